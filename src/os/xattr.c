#include "os/xattr.h"

#include "base/text.h"
#include "os/handle.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <sys/xattr.h>

_Static_assert(XATTR_MAX_NAME == XATTR_NAME_MAX && XATTR_MAX_VALUE == XATTR_SIZE_MAX, "the kernel's limits");

/* These system calls take no directory, so a name in one is reached through /proc. If a path has to be made,
 * it is left in `made` for the caller to free. */
static const char *path_of(xattr_file file, char **made) {
    if (file.directory == AT_FDCWD)
        return file.name;
    *made = xprintf("%s/%s", handle_path(file.directory).s, file.name);
    return *made;
}

static ssize_t list_names(xattr_file file, char *out, size_t size) {
    AUTO_FREE char *made = NULL;
    ssize_t length;
    if (file.fd >= 0)
        length = flistxattr(file.fd, out, size);
    else
        length = llistxattr(path_of(file, &made), out, size);
    /* File systems have several ways to say that there are none. CIFS says ENODATA. */
    if (length < 0 && (errno == ENOTSUP || errno == ENODATA || errno == ENOSYS))
        return 0;
    return length;
}

bool xattr_list(xattr_file file, strings *names) {
    ssize_t length = list_names(file, NULL, 0);
    if (length <= 0)
        return length == 0;
    /* The list may have grown meanwhile, so there is room for the longest. */
    AUTO_FREE char *list = xrealloc(NULL, XATTR_LIST_MAX + 1);
    length = list_names(file, list, XATTR_LIST_MAX);
    if (length < 0)
        return false;
    list[length] = 0;
    for (const char *name = list; name < list + length; name += strlen(name) + 1)
        strings_add(names, name);
    return true;
}

ssize_t xattr_get(xattr_file file, const char *name, void *value, size_t size) {
    if (file.fd >= 0)
        return fgetxattr(file.fd, name, value, size);
    AUTO_FREE char *made = NULL;
    return lgetxattr(path_of(file, &made), name, value, size);
}

bool xattr_set(xattr_file file, const char *name, span value) {
    if (file.fd >= 0)
        return fsetxattr(file.fd, name, value.p, value.n, 0) == 0;
    AUTO_FREE char *made = NULL;
    return lsetxattr(path_of(file, &made), name, value.p, value.n, 0) == 0;
}

bool xattr_remove(int fd, const char *name) {
    return fremovexattr(fd, name) == 0;
}

int xattr_absent_error(void) {
    return ENODATA;
}

/* The "system" namespace holds the ACLs, which a file's owner may set. */
bool xattr_needs_privilege(const char *name) {
    return !starts_with(name, "user.") && !starts_with(name, "system.");
}
