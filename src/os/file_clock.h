/* The clock that the times of files come from. */
#pragma once

#include <time.h>

/* A file that changes after this call gets no earlier time. The precise clock cannot promise that, since it
 * runs ahead by up to a tick. */
struct timespec file_clock_now(void);
