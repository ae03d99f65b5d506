/* How a copy or an import shows its result. */
#pragma once

#include "cli/command.h"

/* `verb` is "copied" or "imported". It also tells the invocation whether files were lost. */
void print_transfer(invocation *call, const reed_transfer_result *result, const char *verb, bool dry_run);
