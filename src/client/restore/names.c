/* Finding out what has a name in the target, so that a restore never overwrites its own work. That can
 * happen in two ways: the file system takes two names for one, or a link makes two paths lead to one place.
 *
 * In a directory that the restore has made, every name is created exclusively, which shows any clash. In one
 * that was there before, a name that exists may be an old file or an earlier name's, and inode numbers cannot
 * tell, since FUSE file systems give each spelling its own. */
#include "base/file.h"
#include "base/text.h"
#include "client/restore/target.h"
#include "crypto/sha256.h"
#include "os/directory.h"

/* A directory that has kept this many pairs of names apart is taken to keep all of them apart. */
enum { MAX_LOOKALIKES_CHECKED = 64 };

void target_wait_for_files(target *t) {
    latch_note(&t->fatal, fetcher_drain(t->fetch));
}

digest fold_name(span name) {
    SCOPED(buf) folded = {0};
    text_fold(name, &folded);
    while (folded.n && (folded.p[folded.n - 1] == '.' || folded.p[folded.n - 1] == ' '))
        folded.n--;
    return sha256(buf_span(&folded));
}

/* Counts the name, and returns how many of its lookalikes came before it. */
static size_t count_name(target_directory *d, const digest *folded) {
    size_t earlier = (uintptr_t)idmap_get(&d->folded_names, folded);
    idmap_put(&d->folded_names, folded,
              (void *)(uintptr_t)(earlier + 1)); /* NOLINT(performance-no-int-to-ptr) */
    return earlier;
}

/* Whether the directory lists this very name, beside as many lookalikes as were restored. */
static bool lists_apart(const target_directory *d, const char *name, const digest *folded,
                        size_t lookalikes) {
    SCOPED(strings) listed = {0};
    AUTO_CLOSE int fd = openat(d->fd, ".", DIRECTORY_FLAGS);
    if (fd < 0 || !directory_names(fd, &listed) || !strings_has(&listed, name))
        return false;
    size_t alike = 0;
    vec_each (other, &listed) {
        digest other_folded = fold_name(span_text(*other));
        if (digest_equal(&other_folded, folded))
            alike++;
    }
    return alike > lookalikes;
}

bool target_note_directory(target *t, const struct stat *st) {
    bool seen = false;
    latch_note(&t->fatal,
               bitset_add(&t->entered, (int64_t)st->st_dev, (int64_t)(st->st_ino & INT64_MAX), &seen));
    return seen;
}

static bool was_written_by_restore(target *t, const struct stat *st) {
    timestamp changed = {.seconds = st->st_ctim.tv_sec, .nanoseconds = (uint32_t)st->st_ctim.tv_nsec};
    if (!S_ISDIR(st->st_mode))
        return timestamp_compare(changed, t->started) >= 0;
    bool seen = false;
    latch_note(&t->fatal,
               bitset_has(&t->entered, (int64_t)st->st_dev, (int64_t)(st->st_ino & INT64_MAX), &seen));
    return seen;
}

name_state target_look_up(target_directory *d, const char *name, struct stat *existing) {
    if (d->is_new)
        return NAME_FREE;
    digest folded = fold_name(span_text(name));
    size_t lookalikes = count_name(d, &folded);
    bool in_doubt = lookalikes && d->lookalikes_checked < MAX_LOOKALIKES_CHECKED;
    if (in_doubt)
        target_wait_for_files(d->t);
    /* After any other error than ENOENT, the attempt to create the name reports the cause. */
    if (fstatat(d->fd, name, existing, AT_SYMLINK_NOFOLLOW) != 0)
        return NAME_FREE;
    if (in_doubt && !lists_apart(d, name, &folded, lookalikes))
        return NAME_CLASHES;
    if (in_doubt)
        d->lookalikes_checked++;
    if (d->revisited && was_written_by_restore(d->t, existing))
        return NAME_RESTORED;
    return NAME_TAKEN;
}
