#include "os/process.h"

#include "base/file.h"

#include <fcntl.h>
#include <malloc.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

void process_harden(void) {
    setrlimit(RLIMIT_CORE, &(struct rlimit){.rlim_cur = 0, .rlim_max = 0});
#ifndef REED_SANITIZED
    /* This also stops a core dump to a pipe, which ignores the limit. The leak checker cannot work under it.
     */
    prctl(PR_SET_DUMPABLE, 0);
    /* Large buffers go back to the system when they are freed, so memory follows the work at hand. */
    mallopt(M_MMAP_THRESHOLD, (int)MIB);
    mallopt(M_TRIM_THRESHOLD, 4 * (int)MIB);
#endif
}

mode_t process_umask(void) {
    static const char label[] = "\nUmask:";
    enum { OCTAL = 8 };
    /* It is on the second line, after the name of the program. */
    char start[256] = {0};
    AUTO_CLOSE int fd = open("/proc/thread-self/status", O_RDONLY | O_CLOEXEC);
    if (fd < 0 || read_fully(fd, start, sizeof start - 1, -1) < 0)
        return ACCESSPERMS;
    const char *line = strstr(start, label);
    if (!line)
        return ACCESSPERMS;
    char *end;
    unsigned long mask = strtoul(line + strlen(label), &end, OCTAL);
    return *end == '\n' ? (mode_t)mask : ACCESSPERMS;
}

bool process_is_in_group(gid_t group) {
    return group == getegid() || group_member(group);
}

size_t process_descriptor_budget(void) {
    enum { SHARE = 4, IF_UNKNOWN = 64 };
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0)
        return IF_UNKNOWN;
    return (size_t)files.rlim_cur / SHARE;
}
