#include "client/restore/restore.h"

#include "base/clock.h"
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/selection.h"

static const char *signer_of(const selection *sel) {
    return roster_name(sel->item->v->s->roster, sel->item->root.signer);
}

static void report_text(const selection *sel, const restore_options *o, const restore_report *r,
                        double seconds) {
    SCOPED(buf) besides = {0};
    if (r->skipped)
        buf_printf(&besides, "; left alone: %s", counted(r->skipped, "file").s);
    print_summary("%s snapshot %s, signed by %s, to %s: %s, %s, in %s%s",
                  o->dry_run ? "would restore" : "restored", short_id(&sel->item->root.id).s, signer_of(sel),
                  o->target, counted(r->files, "file").s, format_size(r->bytes).s, format_seconds(seconds).s,
                  buf_string(&besides));
    if (o->delete_extra)
        print_summary("%s %s", o->dry_run ? "would delete" : "deleted", counted(r->deleted, "path").s);
}

static void report_json(const selection *sel, const restore_options *o, const restore_report *r,
                        double seconds) {
    json_t *result = json_object();
    json_set_id(result, "snapshot_id", &sel->item->root.id);
    json_set_text(result, "user", signer_of(sel));
    json_set_count(result, "files", r->files);
    json_set_count(result, "directories", r->directories);
    json_set_count(result, "bytes", r->bytes);
    json_set_count(result, "bytes_fetched", r->bytes_fetched);
    json_set_count(result, "skipped", r->skipped);
    json_set_count(result, "deleted", r->deleted);
    json_set_count(result, "not_deleted", r->not_deleted);
    json_set_count(result, "attributes_lost", r->attributes_lost);
    json_set_count(result, "failed", r->failed);
    json_set_count(result, "damaged", r->damaged);
    json_set_texts(result, "damaged_files", &r->hurt);
    json_set_texts(result, "unmatched_patterns", &r->unmatched);
    json_set_flag(result, "dry_run", o->dry_run);
    json_object_set_new(result, "seconds", json_real(seconds));
    print_json(result);
}

/* An empty list of what to include would otherwise mean everything. */
static STATUS read_includes(const invocation *call, patterns *out) {
    TRY(flag_patterns(call, "include", out));
    if (flag_count(call, "include-file") && out->n == 0)
        return failure(ERR_USAGE, "--include-file: %s holds no pattern", flag_value(call, "include-file"));
    return OK;
}

static STATUS read_options(const invocation *call, restore_options *o) {
    unsigned overwrite = OVERWRITE_ALWAYS;
    TRY(flag_required(call, "target", &o->target));
    TRY(flag_choice(call, "overwrite", "always|if-changed|never|if-newer", &overwrite));
    TRY(read_includes(call, &o->includes));
    TRY(flag_patterns(call, "exclude", &o->excludes));
    flag_values(call, "exclude-xattr", &o->excluded_xattrs);
    o->overwrite = overwrite;
    o->delete_extra = flag_count(call, "delete");
    o->no_owner = flag_count(call, "no-owner");
    o->write_devices = flag_count(call, "write-devices");
    o->verify = flag_count(call, "verify");
    o->dry_run = flag_count(call, "dry-run");
    if (o->no_owner && flag_count(call, "numeric-owner"))
        return failure(ERR_USAGE, "give either --numeric-owner or --no-owner");
    if (o->verify && o->dry_run)
        warning("--verify has no effect in a dry run");
    return OK;
}

/* The summary counts the bytes of the whole snapshot, and a file knows its own. */
static uint64_t total_bytes_of(const selection *sel, const restore_options *o) {
    const summary *about = &sel->item->about;
    if (o->includes.n || o->excludes.n)
        return 0;
    bool is_all = !sel->path[1] || (about->paths.n == 1 && strings_has(&about->paths, sel->path));
    return is_all ? about->bytes : sel->start.e.size;
}

static status run(invocation *call) {
    SCOPED(restore_options) o = {0};
    SCOPED(login) l = {0};
    SCOPED(selection) sel = {0};
    SCOPED(restore_report) r = {0};
    TRY(read_options(call, &o));
    TRY(login_open(call, &l));
    double started = clock_seconds();
    TRY(select_snapshot(call, &l.s, call->words.at[0], NULL, &sel));
    o.start_path = sel.path;
    o.saved_paths = &sel.item->about.paths;
    o.total_bytes = total_bytes_of(&sel, &o);
    TRY(restore_tree(sel.item->v, &sel.start, &o, &r));
    (call->json ? report_json : report_text)(&sel, &o, &r, clock_seconds() - started);
    if (r.damaged)
        return failure(ERR_DAMAGED,
                       "%s could not be restored whole; the rest was. See: reed check --read-data",
                       counted(r.damaged, "damaged path").s);
    if (o.includes.n && !r.files && !r.directories && !r.skipped && !r.deleted && !r.failed)
        return failure(ERR_FAILED, "nothing in the snapshot matches --include. See: reed ls %s",
                       call->words.at[0]);
    if (r.failed)
        return failure(ERR_FAILED, "the restore is incomplete: see the %s above",
                       counted(r.failed, "warning").s);
    if (r.attributes_lost)
        return failure(ERR_FAILED, "all files are back, but %s could not be set",
                       counted(r.attributes_lost, "attribute").s);
    return OK;
}

const command restore_command = {
    "restore",
    "SNAPSHOT[:PATH] --target DIR",
    1,
    1,
    "Write a snapshot's files to a directory",
    "SNAPSHOT is an id, the start of one, or latest. /a/b comes back as DIR/a/b; with :/a/b its contents go "
    "straight into DIR, and patterns start there too. Only what was saved and is selected changes: the "
    "directories above it are created if absent, and otherwise left as they are. Every chunk is checked. "
    "Damage does not stop the restore: the files that it hurts are named, and the exit code is 5. Owners are "
    "restored where the user may set them.",
    "reed restore latest --target /tmp/restored\n"
    "reed restore 3f2a91c0:/home/ann/work --target ~/work --overwrite if-changed\n"
    "reed restore latest --host web1 --include '*.conf' --target /tmp/web1",
    FLAGS(
        {"target", 't', "DIR", "Where to write"}, {"include", 0, "PATTERN", "Only what matches"},
        {"iinclude", 0, "PATTERN", "The same, in any letter case"},
        {"include-file", 0, "FILE", "Read such patterns from FILE"},
        {"exclude", 'e', "PATTERN", "Not what matches"},
        {"iexclude", 0, "PATTERN", "The same, in any letter case"},
        {"exclude-file", 0, "FILE", "Read such patterns from FILE"},
        {"overwrite", 0, "WHEN",
         "always (the default), if-changed (by size, time, mode and owner), if-newer or never"},
        {"delete", 0, NULL,
         "Delete what the snapshot lacks, in directories that it lists whole; try it with -nv"},
        {"numeric-owner", 0, NULL, "Set owners by number, which is all that this format records"},
        {"no-owner", 0, NULL, "Do not set owners"},
        {"exclude-xattr", 0, "PATTERN", "Do not set extended attributes with such names, as in 'security.*'"},
        {"write-devices", 0, NULL, "Write a file onto the block device that has its name"},
        {"verify", 0, NULL, "Read the files back, and compare them with the snapshot"}, DRY_RUN_FLAG,
        FILTER_FLAGS),
    run};
