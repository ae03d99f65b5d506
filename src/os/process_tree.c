#include "os/process_tree.h"

#include "base/file.h"
#include "os/directory.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <unistd.h>

/* False for a name in /proc that is not a living process. */
static bool read_process(int proc, const char *name, process_info *out) {
    out->pid = (pid_t)strtol(name, NULL, 10);
    if (out->pid <= 0)
        return false;
    char line[256] = {0};
    AUTO_FREE char *path = xprintf("%s/stat", name);
    AUTO_CLOSE int fd = openat(proc, path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || read_fully(fd, line, sizeof line - 1, -1) <= 0)
        return false;
    /* The line is "PID (NAME) STATE PARENT ...", and the name may hold any character. */
    const char *after_name = strrchr(line, ')');
    if (!after_name || strlen(after_name) < strlen(") S 1"))
        return false;
    bool is_zombie = after_name[strlen(") ")] == 'Z';
    if (is_zombie)
        return false;
    out->parent = (pid_t)strtol(after_name + strlen(") S "), NULL, 10);
    out->session = getsid(out->pid);
    return true;
}

void list_processes(process_list *out) {
    SCOPED(strings) names = {0};
    AUTO_CLOSE int proc = open("/proc", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (proc < 0 || !directory_names(proc, &names))
        return;
    vec_each (name, &names) {
        process_info found;
        if (read_process(proc, *name, &found))
            vec_add(out, found);
    }
}

void adopt_orphans(bool on) {
    prctl(PR_SET_CHILD_SUBREAPER, (unsigned long)on);
}
