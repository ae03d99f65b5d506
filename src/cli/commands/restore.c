#include "client/restore/restore.h"

#include "base/report.h"
#include "cli/commands.h"
#include "cli/selection.h"

static void report(const invocation *call, const selection *sel, const restore_options *o,
                   const restore_report *r, double seconds) {
    if (!call->json) {
        tell("%s snapshot %s to %s: %s, %s, in %s%s%s", o->dry_run ? "would restore" : "restored",
             short_id(&sel->item->root.id).s, o->target, counted(r->files, "file").s, format_size(r->bytes).s,
             format_seconds(seconds).s, r->skipped ? "; left alone: " : "",
             r->skipped ? counted(r->skipped, "file").s : "");
        if (o->saved_paths)
            tell("%s %s", o->dry_run ? "would delete" : "deleted", counted(r->deleted, "path").s);
        return;
    }
    json_t *result = json_object();
    json_set_id(result, "snapshot_id", &sel->item->root.id);
    json_set_count(result, "files", r->files);
    json_set_count(result, "directories", r->directories);
    json_set_count(result, "bytes", r->bytes);
    json_set_count(result, "skipped", r->skipped);
    json_set_count(result, "deleted", r->deleted);
    json_set_count(result, "failed", r->failed);
    json_set_count(result, "damaged", r->damaged);
    json_set_texts(result, "damaged_files", &r->hurt);
    json_set_flag(result, "dry_run", o->dry_run);
    json_object_set_new(result, "seconds", json_real(seconds));
    say_json(result);
}

static status run(invocation *call) {
    SCOPED(patterns) includes = {0};
    SCOPED(patterns) excludes = {0};
    SCOPED(login) l = {0};
    SCOPED(selection) sel = {0};
    SCOPED(restore_report) r = {0};
    const char *target;
    unsigned overwrite = OVERWRITE_ALWAYS;
    TRY(flag_required(call, "target", &target));
    TRY(flag_choice(call, "overwrite", "always|if-changed|never|if-newer", &overwrite));
    TRY(flag_patterns(call, "include", &includes));
    TRY(flag_patterns(call, "exclude", &excludes));
    TRY(login_open(call, &l));
    double started = clock_seconds();
    TRY(select_snapshot(call, &l.s, call->words.at[0], NULL, &sel));
    restore_options o = {target,
                         includes,
                         excludes,
                         overwrite,
                         flag_count(call, "verify"),
                         flag_count(call, "dry-run"),
                         .whole = !sel.path[1]};
    const summary *about = &sel.item->about;
    o.saved_paths = flag_count(call, "delete") ? &about->paths : NULL;
    o.start_path = sel.path;
    if (!includes.n && !excludes.n)
        o.total_bytes = o.whole || (about->paths.n == 1 && strings_has(&about->paths, sel.path))
                            ? about->bytes
                            : sel.start.e.size;
    TRY(restore_tree(sel.item->v, &sel.start, &o, &r));
    report(call, &sel, &o, &r, clock_seconds() - started);
    if (r.damaged)
        return failure(ERR_DAMAGED,
                       "%s could not be restored whole; the rest was. See: reed check --read-data",
                       counted(r.damaged, "damaged path").s);
    if (includes.n && !r.files && !r.directories && !r.skipped && !r.deleted && !r.failed)
        return failure(ERR_FAILED, "nothing in the snapshot matches --include. See: reed ls %s",
                       call->words.at[0]);
    return r.failed ? failure(ERR_FAILED, "the restore is incomplete: see the %s above",
                              counted(r.failed, "warning").s)
                    : OK;
}

const command restore_command = {
    "restore",
    "SNAPSHOT[:PATH] --target DIR",
    1,
    1,
    "Write a snapshot's files to a directory",
    "SNAPSHOT is an id, the start of one, or latest. /a/b comes back as DIR/a/b; with :/a/b its contents go "
    "straight "
    "into DIR, and patterns start there too. Every chunk is checked. Damage does not stop the restore: the "
    "files that it hurts are named, "
    "and the "
    "exit code is 5. Owners are restored where the user may set them.",
    "reed restore latest --target /tmp/restored\n"
    "reed restore 3f2a91c0:/home/ann/work --target ~/work --overwrite if-changed\n"
    "reed restore latest --host web1 --include '*.conf' --target /tmp/web1",
    FLAGS({"target", 't', "DIR", "Where to write"}, {"include", 0, "PATTERN", "Only what matches"},
          {"iinclude", 0, "PATTERN", "The same, in any letter case"},
          {"include-file", 0, "FILE", "Read such patterns from FILE"},
          {"exclude", 'e', "PATTERN", "Not what matches"},
          {"iexclude", 0, "PATTERN", "The same, in any letter case"},
          {"exclude-file", 0, "FILE", "Read such patterns from FILE"},
          {"overwrite", 0, "WHEN",
           "always (the default), if-changed (by size, time, mode and owner), if-newer or never"},
          {"delete", 0, NULL,
           "Delete what the snapshot lacks, within the paths that it saved; try it with -nv"},
          {"verify", 0, NULL, "Read the files back, and compare them with the snapshot"}, DRY_RUN_FLAG,
          FILTER_FLAGS),
    run};
