/* How commands show a suspension. */
#pragma once

#include "cli/output.h"

/* NULL gives JSON's null. */
json_t *suspension_json(const reed_suspension *held);
