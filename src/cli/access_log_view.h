/* What `audit --reads` prints. */
#pragma once

#include "cli/command.h"

STATUS print_access_log(invocation *call);
