/* The line on a terminal that shows how far the work has come. A thread of its own draws it, so that its
 * clock runs on while the work waits. */
#pragma once

#include "base/status.h"

/* Returns whether it is shown, which takes a terminal on standard error. */
bool progress_line_start(void);
void progress_line_update(const reed_progress *progress);
void progress_line_stop(void);
