#include "os/accounts.h"

#include "base/bytes.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <unistd.h>

/* The record of a group lists its members, so it can be large. */
#define FIRST_RECORD_BYTES (4 * KIB)
#define MAX_RECORD_BYTES (64 * MIB)

bool find_user_id(const char *name, uint32_t *id) {
    SCOPED(buf) storage = {0};
    struct passwd record, *found = NULL;
    for (size_t size = FIRST_RECORD_BYTES; size <= MAX_RECORD_BYTES; size *= 2)
        if (getpwnam_r(name, &record, (char *)buf_room(&storage, size), size, &found) != ERANGE)
            break;
    if (found)
        *id = found->pw_uid;
    return found != NULL;
}

bool find_group_id(const char *name, uint32_t *id) {
    SCOPED(buf) storage = {0};
    struct group record, *found = NULL;
    for (size_t size = FIRST_RECORD_BYTES; size <= MAX_RECORD_BYTES; size *= 2)
        if (getgrnam_r(name, &record, (char *)buf_room(&storage, size), size, &found) != ERANGE)
            break;
    if (found)
        *id = found->gr_gid;
    return found != NULL;
}

char *find_user_name(uint32_t id) {
    SCOPED(buf) storage = {0};
    struct passwd record, *found = NULL;
    for (size_t size = FIRST_RECORD_BYTES; size <= MAX_RECORD_BYTES; size *= 2)
        if (getpwuid_r(id, &record, (char *)buf_room(&storage, size), size, &found) != ERANGE)
            break;
    return found ? xstrdup(found->pw_name) : NULL;
}

char *find_group_name(uint32_t id) {
    SCOPED(buf) storage = {0};
    struct group record, *found = NULL;
    for (size_t size = FIRST_RECORD_BYTES; size <= MAX_RECORD_BYTES; size *= 2)
        if (getgrgid_r(id, &record, (char *)buf_room(&storage, size), size, &found) != ERANGE)
            break;
    return found ? xstrdup(found->gr_name) : NULL;
}

char *own_user_name(void) {
    return find_user_name(getuid());
}
