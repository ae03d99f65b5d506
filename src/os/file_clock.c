#include "os/file_clock.h"

struct timespec file_clock_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    return now;
}
