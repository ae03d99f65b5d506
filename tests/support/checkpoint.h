/* No command makes a checkpoint before one is due, which takes hundreds of entries. */
#pragma once

#include "base/status.h"

STATUS make_checkpoint(const char *address);
