/* What has no contents to write: symbolic links, special files, and further names of a file. */
#include "base/file.h"
#include "client/restore/flags.h"
#include "client/restore/target_file.h"
#include "os/device.h"

#include <errno.h>
#include <unistd.h>

static int create_special(int at, const char *name, const entry *e) {
    if (e->type == ENTRY_SYMLINK)
        return symlinkat((const char *)e->target.p, at, name);
    return mknodat(at, name, entry_format(e->type) | S_IRUSR | S_IWUSR, device_number(e->major, e->minor));
}

void target_make_special(target_directory *parent, const entry *e, bool replaces) {
    target *t = parent->t;
    SCOPED(node) n = {0};
    char temporary[TEMPORARY_NAME_SIZE];
    node_set(&n, e, NULL);
    choose_temporary_name(temporary);
    const char *name = replaces ? temporary : (const char *)n.e.name.p;
    if (create_special(parent->fd, name, &n.e) != 0) {
        report_not_created(parent, n.e.name);
        return;
    }
    restored_item item = {.t = t, .parent = parent, .e = &n.e, .fd = -1, .name = name};
    set_attributes(&item, needs_owner(t, parent, e) ? SET_ALL : SET_ALL & ~SET_OWNER);
    if (replaces && !move_into_place(parent, temporary, n.e.name))
        return;
    t->report->files++;
    note_first_name(parent, e, true);
}

/* Nothing but the snapshot's word says that two entries are one file, so each must be what it claims. */
static bool looks_like_entry(int at, const char *name, const entry *e) {
    struct stat st;
    if (fstatat(at, name, &st, AT_SYMLINK_NOFOLLOW) != 0 || entry_type_of(st.st_mode) != e->type)
        return false;
    if (e->type == ENTRY_FILE && (uint64_t)st.st_size != e->size)
        return false;
    bool has_other_set_id_bits = st.st_mode & ~e->mode & (S_ISUID | S_ISGID);
    return !has_other_set_id_bits;
}

bool target_make_link(target_directory *parent, const entry *e, const char *first, bool replaces) {
    SCOPED(node) n = {0};
    char temporary[TEMPORARY_NAME_SIZE];
    node_set(&n, e, NULL);
    choose_temporary_name(temporary);
    const char *name = replaces ? temporary : (const char *)n.e.name.p;
    const char *first_name;
    AUTO_CLOSE int from = open_parent_beneath(&parent->t->root, first, &first_name);
    if (from < 0 || !looks_like_entry(from, first_name, e))
        return false;
    SCOPED(lifted_protection) lifted = {0};
    bool linked = linkat(from, first_name, parent->fd, name, 0) == 0;
    if (!linked && errno == EPERM && lift_protection_at(&lifted, parent->t, from, first_name, first))
        linked = linkat(from, first_name, parent->fd, name, 0) == 0;
    if (!linked)
        return false;
    if (!replaces) {
        parent->t->report->files++;
        return true;
    }
    if (move_into_place(parent, temporary, n.e.name))
        parent->t->report->files++;
    /* A rename between two names of one file leaves both. */
    unlinkat(parent->fd, temporary, 0);
    return true;
}
