/* The walk of a restore, which decides for each entry whether and how it is written. */
#include "base/file.h"
#include "base/operation.h"
#include "client/restore/contents.h"
#include "client/restore/local_copy.h"
#include "client/restore/target_file.h"
#include "os/process.h"

#include <unistd.h>

/* Entries wait in memory for their data. One with more attributes than this waits until the others are done.
 */
#define MAX_QUEUED_XATTR_BYTES (4 * KIB)

typedef struct {
    target *t;
    contents_writer contents;
    target_directory *current;
    size_t max_open_directories;
    buf xattrs;             /* of the current entry, if its ACLs have other numbers here */
    uint32_t withheld_bits; /* of its mode */
    bool has_reported_withheld_bits;
} restore_walk;

static void restore_walk_free(restore_walk *r) {
    contents_writer_free(&r->contents);
    buf_free(&r->xattrs);
}

/* It holds until the next call. */
static entry with_local_owners(restore_walk *r, const entry *saved) {
    entry e = *saved;
    if (!r->t->options->numeric_owner) {
        renumber_owners(&r->t->accounts, &e, &r->xattrs);
        r->withheld_bits = misdirected_set_id_bits(&r->t->accounts, &e);
        e.mode &= ~r->withheld_bits;
    }
    /* They have served, and would only take memory while the entry waits. */
    e.acl_names = (span){0};
    e.skipped = (span){0};
    return e;
}

/* Sets `first` to the path of a restored name of the entry's inode, or leaves it empty. In that case
 * `may_come` says whether an earlier name may still be on its way. */
static STATUS find_first_name(target *t, const entry *e, buf *first, bool *may_come) {
    LOCK(&t->lock);
    bool known;
    TRY(diskmap_get(&t->links, SPAN_OF(e->link), first, &known));
    *may_come = known && !first->n && t->linked_files > 0;
    if (!known)
        return diskmap_put(&t->links, SPAN_OF(e->link), span_text(""));
    return OK;
}

/* The first name must be in place before another can be made for it. */
static STATUS try_link(restore_walk *r, const entry *e, bool replaces, bool *linked) {
    SCOPED(buf) first = {0};
    bool may_come;
    TRY(find_first_name(r->t, e, &first, &may_come));
    while (may_come) {
        TRY(fetcher_drain(r->t->fetch));
        TRY(find_first_name(r->t, e, &first, &may_come));
    }
    if (first.n)
        *linked = target_make_link(r->current, e, buf_string(&first), replaces);
    return OK;
}

static void count_in_dry_run(restore_walk *r, const walk_step *step) {
    AUTO_FREE char *path = xprintf("%s%s", r->t->options->target, step->path);
    struct stat existing;
    if (step->e->type == ENTRY_DIRECTORY) {
        if (step->parent)
            r->t->report->directories++;
    } else if (lstat(path, &existing) == 0 && scope_keeps_existing(r->t->options, step->e, &existing)) {
        r->t->report->skipped++;
    } else {
        file_notice(NOTICE_DETAIL, step->path, "would restore %s", step->path);
        r->t->report->files++;
        r->t->report->bytes += step->e->size - step->e->holes;
    }
}

static void leave_alone(restore_walk *r, const entry *e) {
    r->t->report->skipped++;
    progress_add(e->size);
    if (!restore_keeps_different_files(r->t->options))
        note_first_name(r->current, e, true);
}

static bool is_same_link(int directory, const char *name, const entry *e) {
    char text[ENTRY_MAX_TARGET + 1];
    ssize_t length = readlinkat(directory, name, text, sizeof text);
    return length >= 0 && span_equal((span){(const uint8_t *)text, (size_t)length}, e->target);
}

/* A backup of /bin/sh and /usr/bin/sh may have saved one file twice, which is no clash. */
static STATUS compare_with_restored(restore_walk *r, const walk_step *step, const char *name,
                                    const struct stat *existing) {
    const entry *e = step->e;
    bool same = entry_type_of(existing->st_mode) == e->type;
    if (same && e->type == ENTRY_SYMLINK)
        same = is_same_link(r->current->fd, name, e);
    if (same && e->type == ENTRY_FILE) {
        AUTO_CLOSE int fd = openat(r->current->fd, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
        SCOPED(local_copy) restored = {.fd = fd};
        TRY(local_copy_matches(&restored, step, &same));
        same = same && (uint64_t)existing->st_size == e->size;
    }
    if (same)
        r->t->report->skipped++;
    else
        report_refusal(r->t, r->current, e->name,
                       "a link makes it the same path as another file that was just restored");
    return OK;
}

static void report_withheld_bits(restore_walk *r, const walk_step *step) {
    bool is_of_user = r->withheld_bits & S_ISUID;
    span name = is_of_user ? step->e->user : step->e->group;
    AUTO_FREE char *shown = target_display_path(r->t, step->path);
    AUTO_FREE char *loss =
        xprintf("%s loses a set-id bit, because there is no %s %.*s here, and another has its number", shown,
                is_of_user ? "user" : "group", (int)name.n, name.p);
    if (r->has_reported_withheld_bits)
        file_notice(NOTICE_DETAIL, step->path, "%s", loss);
    else
        file_notice(NOTICE_WARNING, step->path, "%s. --numeric-owner keeps the bit; -v names any others",
                    loss);
    r->has_reported_withheld_bits = true;
}

/* `existing` is what has the entry's name, or NULL. */
static STATUS write_entry(restore_walk *r, const walk_step *step, const char *name,
                          const struct stat *existing) {
    const entry *e = step->e;
    bool replaces = existing != NULL;
    bool onto_device = replaces && e->type == ENTRY_FILE && is_block_device(r->current, name, existing);
    file_notice(NOTICE_DETAIL, step->path, "restoring %s", step->path);
    if (r->withheld_bits)
        report_withheld_bits(r, step);
    target_directory_unprotect(r->current);
    bool linked = false;
    if (entry_is_linked(e) && !onto_device)
        TRY(try_link(r, e, replaces, &linked));
    if (linked)
        return OK;
    if (e->type == ENTRY_FILE)
        return contents_restore(&r->contents, r->current, step, existing);
    target_make_special(r->current, e, replaces);
    return OK;
}

static STATUS restore_entry(restore_walk *r, const walk_step *step) {
    const entry *e = step->e;
    if (!target_directory_make(r->current))
        return OK;
    AUTO_FREE char *name = xstrndup(e->name.p, e->name.n);
    struct stat existing;
    switch (target_look_up(r->current, name, &existing)) {
    case NAME_FREE:
        return write_entry(r, step, name, NULL);
    case NAME_RESTORED:
        return compare_with_restored(r, step, name, &existing);
    case NAME_CLASHES:
        report_clash(r->t, r->current, e->name);
        return OK;
    case NAME_TAKEN:
        break;
    }
    if (!scope_keeps_existing(r->t->options, e, &existing))
        return write_entry(r, step, name, &existing);
    leave_alone(r, e);
    return OK;
}

static STATUS enter_directory(restore_walk *r, walk_step *step, bool selected) {
    if (r->t->open_directories > r->max_open_directories)
        TRY(fetcher_drain(r->t->fetch));
    target_directory *d = target_directory_new(r->t, r->current, step->e);
    d->selected = selected;
    d->saved = scope_directory_was_saved(&r->t->scope, step);
    d->follows_link = scope_follows_link(&r->t->scope, step);
    if (selected && !target_directory_make(d)) {
        target_directory_unref(d);
        step->descend = false;
        return OK;
    }
    r->current = d;
    return OK;
}

static STATUS take_step(restore_walk *r, walk_step *step) {
    bool selected = scope_selects(&r->t->scope, step);
    TRY(latch_status(&r->t->fatal));
    TRY(check_cancelled());
    if (step->descend && !r->t->met_saved_directory)
        r->t->met_saved_directory = scope_directory_was_saved(&r->t->scope, step);
    if (r->t->options->dry_run) {
        if (selected)
            count_in_dry_run(r, step);
        return OK;
    }
    if (step->e->xattrs.n > MAX_QUEUED_XATTR_BYTES)
        TRY(fetcher_drain(r->t->fetch));
    if (step->e->type != ENTRY_DIRECTORY)
        return selected ? restore_entry(r, step) : OK;
    /* The directory that the restore starts at is the target, which is open already. */
    if (!step->descend || !step->parent)
        return OK;
    return enter_directory(r, step, selected);
}

static status visit(void *context, walk_step *step) {
    restore_walk *r = context;
    entry e = with_local_owners(r, step->e);
    walk_step local = *step;
    local.e = &e;
    status result = take_step(r, &local);
    step->descend = local.descend;
    return result;
}

static void leave_directory(restore_walk *r) {
    target_directory *left = r->current;
    r->current = left->parent;
    target_directory_unref(left);
}

static status leave(void *context, const walk_step *step) {
    restore_walk *r = context;
    if (step->parent && !r->t->options->dry_run)
        leave_directory(r);
    return OK;
}

static status damaged(void *context, const char *path) {
    const restore_walk *r = context;
    report_damage(r->t, path, status_message());
    return OK;
}

/* A target that the restore makes for one directory of the snapshot becomes that directory. */
static STATUS open_target(restore_walk *r, const node *start) {
    const restore_options *options = r->t->options;
    bool existed = r->t->root.fd >= 0;
    if (!existed) {
        TRY(make_directories(options->target, 0777));
        target_root_free(&r->t->root);
        r->t->root = target_root_open(options->target, options->start_path);
    }
    if (r->t->root.fd < 0)
        return failure_errno("cannot open %s", options->target);
    r->max_open_directories = process_descriptor_budget();
    entry top = with_local_owners(r, &start->e);
    r->current = target_directory_new(r->t, NULL, &top);
    bool is_one_directory = !restore_starts_at_root(options) && start->e.type == ENTRY_DIRECTORY;
    return target_directory_open_root(r->current, !existed && is_one_directory);
}

static STATUS walk(restore_walk *r, vault *v, const node *start) {
    const restore_options *options = r->t->options;
    SCOPED(object_reader) objects = {.v = v, .mode = options->dry_run ? PREFETCH_DIRECTORIES : PREFETCH_ALL};
    OWNED(fetcher) fetch = fetcher_new(v, false, contents_deliver, r->t);
    r->t->fetch = fetch;
    if (!options->dry_run && !options->verify)
        TRY(fetcher_trust_raw_packages(fetch));
    objects.reads_all = !options->dry_run && options->total_bytes;
    if (objects.reads_all)
        fetcher_expect(fetch, options->total_bytes);
    tree_visitor visitor = {.visit = visit, .leave = leave, .damaged = damaged, .context = r};
    TRY(walk_from_start(&objects, start, &visitor));
    return fetcher_drain(fetch);
}

status restore_write_tree(target *t, vault *v, const node *start) {
    SCOPED(restore_walk) r = {.t = t, .contents = {.t = t, .s = v->s}};
    status result = OK;
    if (!t->options->dry_run)
        result = open_target(&r, start);
    progress_begin("restoring", t->options->total_bytes, true);
    if (result == OK)
        result = walk(&r, v, start);
    latch_note(&t->fatal, result);
    while (r.current)
        leave_directory(&r);
    progress_end();
    return latch_status(&t->fatal);
}
