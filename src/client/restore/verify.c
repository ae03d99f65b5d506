/* Reading the restored files back, and comparing them with the snapshot. */
#include "base/file.h"
#include "base/operation.h"
#include "client/restore/local_copy.h"
#include "client/restore/target.h"

#include <unistd.h>

#define READ_FLAGS (O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)

/* A link in the file's place is followed only to a device that the restore was allowed to write. */
static int open_restored(const target *t, const char *path) {
    const char *name;
    AUTO_CLOSE int parent = open_parent_beneath(&t->root, path, &name);
    struct stat st;
    if (parent < 0)
        return -1;
    bool is_device = t->options->write_devices && fstatat(parent, name, &st, 0) == 0 && S_ISBLK(st.st_mode);
    return openat(parent, name, is_device ? READ_FLAGS : READ_FLAGS | O_NOFOLLOW);
}

static STATUS verify_file(target *t, const walk_step *step) {
    const restore_options *options = t->options;
    AUTO_CLOSE int fd = open_restored(t, step->path);
    struct stat st;
    if (fd < 0 || fstat(fd, &st) != 0) {
        (void)status_set_errno_message("cannot verify %s", step->path);
        file_notice(NOTICE_WARNING, step->path, "%s", status_message());
        t->report->failed++;
        return OK;
    }
    SCOPED(local_copy) restored = {.fd = fd};
    bool same = S_ISBLK(st.st_mode) || (S_ISREG(st.st_mode) && (uint64_t)st.st_size == step->e->size);
    if (same)
        TRY(local_copy_matches(&restored, step, &same));
    if (same)
        return OK;
    /* Under --overwrite never or if-newer it is someone's own file, and rightly differs. */
    if (restore_keeps_different_files(options) && st.st_mtim.tv_sec != step->e->mtime.seconds)
        return OK;
    const char *advice =
        options->overwrite == REED_OVERWRITE_ALWAYS ? "" : "; --overwrite always writes it again";
    return failure(ERR_DAMAGED, "what is on disk differs from the snapshot%s", advice);
}

static status visit(void *context, walk_step *step) {
    target *t = context;
    bool selected = scope_selects(&t->scope, step);
    TRY(check_cancelled());
    if (!selected || step->e->type != ENTRY_FILE)
        return OK;
    return verify_file(t, step);
}

static status damaged(void *context, const char *path) {
    report_damage(context, path, status_message());
    return OK;
}

status restore_verify(target *t, vault *v, const node *start) {
    SCOPED(object_reader) objects = {.v = v, .mode = PREFETCH_ALL};
    tree_visitor visitor = {.visit = visit, .damaged = damaged, .context = t};
    progress_begin("verifying", t->options->total_bytes, true);
    status result = walk_from_start(&objects, start, &visitor);
    progress_end();
    return result;
}
