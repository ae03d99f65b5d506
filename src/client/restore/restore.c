/* The stages of a restore: finding the start, deleting, writing and verifying, and judging the result. */
#include "client/restore/restore.h"

#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/restore/target.h"
#include "os/file_clock.h"
#include "os/process.h"

#include <unistd.h>

void restore_report_free(restore_report *report) {
    strings_free(&report->damaged_paths);
    strings_free(&report->unmatched);
}

static void target_free(target *t) {
    restore_scope_free(&t->scope);
    target_root_free(&t->root);
    free(t->own.at);
    bitset_free(&t->entered);
    diskmap_free(&t->links);
    strings_free(&t->losses);
    account_cache_free(&t->accounts);
}

static STATUS restore_into_directory(vault *v, const node *start, const restore_options *options,
                                     restore_report *report) {
    struct timespec now = file_clock_now();
    SCOPED(target) t = {.options = options,
                        .report = report,
                        .scope = restore_scope_new(options),
                        .root = target_root_open(options->target, options->start_path),
                        .privileged = geteuid() == 0,
                        .uid = geteuid(),
                        .gid = getegid(),
                        .masked_bits = process_umask(),
                        .started = {.seconds = now.tv_sec, .nanoseconds = (uint32_t)now.tv_nsec}};
    own_directories_find(v->s, &t.own);
    /* Deleting comes first, since it makes room, and changes the time of a directory. */
    if (options->delete_extra)
        TRY(restore_delete_extra(&t, v, start));
    TRY(restore_write_tree(&t, v, start));
    scope_report_unmatched(&t.scope, report);
    if (options->delete_extra && !t.met_saved_directory && !report->deleted)
        warning("--delete has no effect, because no directory of this restore was backed up as a whole");
    if (options->verify && !options->dry_run && !report->damaged)
        return restore_verify(&t, v, start);
    return OK;
}

/* The file is restored under the device's name, into the directory that holds the device. */
static STATUS restore_onto_device(vault *v, const node *file, const restore_options *options,
                                  restore_report *report) {
    AUTO_FREE char *device = realpath(options->target, NULL);
    if (!device)
        return failure_errno("cannot open %s", options->target);
    AUTO_FREE char *directory = path_parent(device);
    restore_options into_directory = *options;
    into_directory.target = directory;
    node renamed = *file;
    renamed.e.name = span_text(strrchr(device, '/') + 1);
    return restore_into_directory(v, &renamed, &into_directory, report);
}

static STATUS restore_tree(vault *v, const node *start, const restore_options *options,
                           restore_report *report) {
    struct stat st;
    if (start->e.type == ENTRY_FILE && stat(options->target, &st) == 0 && S_ISBLK(st.st_mode))
        return restore_onto_device(v, start, options, report);
    return restore_into_directory(v, start, options, report);
}

/* The summary counts the bytes of the whole snapshot, and a file knows its own. Nothing else is known. */
static uint64_t expected_bytes(const summary *whole, const node *start, const restore_options *options) {
    if (options->includes.n || options->excludes.n)
        return 0;
    bool starts_at_only_path = whole->paths.n == 1 && strings_has(&whole->paths, options->start_path);
    if (restore_starts_at_root(options) || starts_at_only_path)
        return whole->bytes;
    return start->e.size;
}

static STATUS find_start(const history_item *item, const char *path, node *start) {
    SCOPED(object_reader) objects = {.v = item->v};
    return tree_resolve(&objects, &item->summary.root, path, start);
}

/* The saved paths do not tell, where they were too many and only their common directory is recorded. */
static STATUS look_at_parent(const history_item *item, restore_options *options) {
    if (!options->delete_extra || restore_starts_at_root(options))
        return OK;
    AUTO_FREE char *path = path_parent(options->start_path);
    SCOPED(node) parent = {0};
    TRY(find_start(item, path, &parent));
    options->parent_was_not_saved = parent.e.marks & DIRECTORY_NOT_SAVED;
    return OK;
}

status restore_snapshot(const history_item *item, const restore_options *options, restore_report *report) {
    if (options->verify && options->dry_run)
        warning("--verify has no effect in a dry run");
    SCOPED(node) start = {0};
    TRY(find_start(item, options->start_path, &start));
    restore_options completed = *options;
    completed.saved_paths = &item->summary.paths;
    completed.total_bytes = expected_bytes(&item->summary, &start, options);
    completed.records_inode_flags = !(item->summary.unrecorded & UNRECORDED_INODE_FLAGS);
    TRY(look_at_parent(item, &completed));
    return restore_tree(item->v, &start, &completed, report);
}

bool restore_selected_nothing(const restore_options *options, const restore_report *report) {
    uint64_t paths_met = report->files + report->directories + report->skipped + report->deleted +
                         report->failed + report->damaged;
    return options->includes.n && paths_met == 0;
}

status restore_outcome(const restore_options *options, const restore_report *report) {
    if (report->damaged)
        return failure(ERR_DAMAGED,
                       "%s could not be restored whole; the rest was. See: reed check --read-data",
                       counted(report->damaged, "damaged path").s);
    if (restore_selected_nothing(options, report))
        return failure(ERR_FAILED, "nothing in the snapshot matches --include");
    if (report->failed)
        return failure(ERR_FAILED, "the restore is incomplete: see the %s above",
                       counted(report->failed, "warning").s);
    if (report->attributes_lost)
        return failure(ERR_FAILED, "all files are back, but %s could not be set",
                       counted(report->attributes_lost, "attribute").s);
    return OK;
}
