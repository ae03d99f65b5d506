/* The files that are read here are described in cgroups(7) and proc(5). One that is absent or cannot be
 * understood sets no limit. */
#include "os/cgroup.h"

#include "base/text.h"

#include <stdio.h>

typedef enum { CGROUP_V1, CGROUP_V2 } cgroup_version;

static void read_lines(const char *directory, const char *name, strings *lines) {
    AUTO_FREE char *path = xprintf("%s/%s", directory, name);
    FILE *file = fopen(path, "re");
    if (!file)
        return;
    AUTO_FREE char *line = NULL;
    size_t room = 0;
    while (getline(&line, &room, file) > 0)
        vec_add(lines, xstrndup(line, strcspn(line, "\n")));
    fclose(file);
}

/* The number in that word of the file's first line. It is 0 or less for "max" and -1, which mean no limit. */
static long long read_number(const char *directory, const char *name, size_t word) {
    SCOPED(strings) lines = {0};
    read_lines(directory, name, &lines);
    if (!lines.n)
        return 0;
    char *rest = lines.at[0];
    for (size_t i = 0; i < word; i++)
        strsep(&rest, " ");
    return rest ? strtoll(rest, NULL, 10) : 0;
}

static size_t limit_of_group(const char *directory, cgroup_version version) {
    long long quota, period;
    if (version == CGROUP_V2) {
        quota = read_number(directory, "cpu.max", 0);
        period = read_number(directory, "cpu.max", 1);
    } else {
        quota = read_number(directory, "cpu.cfs_quota_us", 0);
        period = read_number(directory, "cpu.cfs_period_us", 0);
    }
    if (quota <= 0 || period <= 0)
        return SIZE_MAX;
    return (size_t)((quota - 1) / period + 1);
}

/* `group` is empty or starts with a slash. */
static size_t limit_with_parents(const char *mount_point, const char *group, cgroup_version version) {
    AUTO_FREE char *directory = xprintf("%s%s", mount_point, group);
    size_t least = SIZE_MAX;
    for (;;) {
        size_t limit = limit_of_group(directory, version);
        least = LESSER(least, limit);
        char *slash = strrchr(directory + strlen(mount_point), '/');
        if (!slash)
            return least;
        *slash = 0;
    }
}

static bool lists_cpu(const char *names) {
    AUTO_FREE char *enclosed = xprintf(",%s,", names);
    return strstr(enclosed, ",cpu,") != NULL;
}

/* Each line is ID:CONTROLLERS:PATH, and that of version 2 has no controllers. Returns NULL or the path. */
static char *own_group(const char *root, cgroup_version version) {
    SCOPED(strings) lines = {0};
    read_lines(root, "proc/self/cgroup", &lines);
    vec_each (line, &lines) {
        char *rest = *line;
        strsep(&rest, ":");
        const char *controllers = strsep(&rest, ":");
        if (!rest)
            continue;
        bool is_wanted = version == CGROUP_V2 ? *controllers == 0 : lists_cpu(controllers);
        if (is_wanted)
            return xstrdup(rest);
    }
    return NULL;
}

/* The kernel writes a space, a tab, a line break or a backslash in a mount's path as \OOO. */
static void unescape(char *path) {
    char *to = path;
    for (const char *from = path; *from;) {
        if (*from == '\\' && strspn(from + 1, "01234567") >= 3) {
            *to++ = (char)((from[1] - '0') << 6 | (from[2] - '0') << 3 | (from[3] - '0'));
            from += 4;
        } else {
            *to++ = *from++;
        }
    }
    *to = 0;
}

typedef struct {
    cgroup_version version;
    char *top; /* the group that is seen at the mount point */
    char *point;
} cgroup_mount;

/* A line is: ID PARENT DEVICE TOP POINT OPTIONS [TAG...] - TYPE SOURCE OPTIONS. The result points into it.
 * False for a mount that cannot hold a quota of processor time. */
static bool parse_mount(char *line, cgroup_mount *out) {
    char *tail = strstr(line, " - ");
    if (!tail)
        return false;
    *tail = 0;
    tail += strlen(" - ");
    for (int skipped = 0; skipped < 3; skipped++)
        strsep(&line, " ");
    out->top = strsep(&line, " ");
    out->point = strsep(&line, " ");
    const char *type = strsep(&tail, " ");
    strsep(&tail, " ");
    if (!out->point || !tail)
        return false;
    unescape(out->top);
    unescape(out->point);
    if (strcmp(type, "cgroup2") == 0) {
        out->version = CGROUP_V2;
        return true;
    }
    out->version = CGROUP_V1;
    return strcmp(type, "cgroup") == 0 && lists_cpu(tail);
}

/* The rest of `group` below `top`, or NULL if it lies elsewhere. A container often mounts only its own part
 * of the tree, and a group outside the process's cgroup namespace is shown as /../NAME. */
static const char *path_below(const char *group, const char *top) {
    if (strcmp(top, "/") == 0)
        top = "";
    if (!starts_with(group, top))
        return NULL;
    const char *rest = group + strlen(top);
    if ((*rest && *rest != '/') || strcmp(rest, "/..") == 0 || starts_with(rest, "/../"))
        return NULL;
    return rest;
}

static size_t limit_under_mount(const char *root, const cgroup_mount *mount) {
    AUTO_FREE char *group = own_group(root, mount->version);
    if (!group)
        return SIZE_MAX;
    const char *below = path_below(group, mount->top);
    if (!below)
        return SIZE_MAX;
    AUTO_FREE char *mount_point = xprintf("%s%s", root, mount->point);
    return limit_with_parents(mount_point, below, mount->version);
}

size_t cgroup_processor_limit(const char *root) {
    SCOPED(strings) lines = {0};
    read_lines(root, "proc/self/mountinfo", &lines);
    size_t least = SIZE_MAX;
    vec_each (line, &lines) {
        cgroup_mount mount;
        if (!parse_mount(*line, &mount))
            continue;
        size_t limit = limit_under_mount(root, &mount);
        least = LESSER(least, limit);
    }
    return least;
}
