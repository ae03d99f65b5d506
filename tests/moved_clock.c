/* Linked into the tests and their build of reed, this moves the date. If MOVED_CLOCK names a file, the number
 * in it is added to the time, in seconds. The file is read each time, so that services which are running
 * follow. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
int64_t __real_clock_unix(void);
int64_t __wrap_clock_unix(void);

int64_t __wrap_clock_unix(void) {
    const char *path = getenv("MOVED_CLOCK");
    FILE *file = path ? fopen(path, "re") : NULL;
    char seconds[32] = {0};
    if (file) {
        if (!fgets(seconds, sizeof seconds, file))
            seconds[0] = '\0';
        fclose(file);
    }
    return __real_clock_unix() + strtoll(seconds, NULL, 10);
}
/* NOLINTEND(bugprone-reserved-identifier) */
