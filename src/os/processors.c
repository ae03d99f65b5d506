#include "os/processors.h"

#include "base/memory.h"
#include "os/cgroup.h"

#include <sched.h>
#include <unistd.h>

static size_t schedulable_processors(void) {
    cpu_set_t set;
    if (sched_getaffinity(0, sizeof set, &set) == 0)
        return (size_t)CPU_COUNT(&set);
    /* The machine has more processors than a set can hold. */
    long online = sysconf(_SC_NPROCESSORS_ONLN);
    return (size_t)GREATER(online, 1L);
}

size_t processor_count(void) {
    size_t schedulable = schedulable_processors();
    size_t allowed = cgroup_processor_limit("");
    return LESSER(schedulable, allowed);
}
