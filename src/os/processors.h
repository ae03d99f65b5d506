/* How many threads are worth starting. */
#pragma once

#include <stddef.h>

/* How many the process can keep busy, given its affinity and the quota of its control groups. */
size_t processor_count(void);
