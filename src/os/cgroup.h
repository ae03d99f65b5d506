/* The processor time that Linux's control groups allow this process, as in a container or a systemd unit. */
#pragma once

#include <stddef.h>

/* The tightest quota of its groups and their parents, in processors and rounded up; SIZE_MAX if there is
 * none. `root` is put before every path, and is "" except in tests. */
size_t cgroup_processor_limit(const char *root);
