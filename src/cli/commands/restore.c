#include "base/clock.h"
#include "cli/commands.h"
#include "cli/filter.h"
#include "cli/output.h"

typedef struct {
    const char *target;
    reed_restore_options options; /* it borrows the lists below */
    reed_patterns *includes, *excludes;
    strings excluded_xattrs;
} restore_flags;

static void restore_flags_free(restore_flags *flags) {
    reed_patterns_free(flags->includes);
    reed_patterns_free(flags->excludes);
    strings_free(&flags->excluded_xattrs);
}

/* Leaves NULL, which includes everything, if no flag asks for less. */
static STATUS read_includes(const invocation *call, reed_patterns **out) {
    OWNED(reed_patterns) includes = NULL;
    TRY(read_patterns(call, "include", &includes));
    if (reed_patterns_count(includes))
        *out = TAKE(includes);
    else if (flag_count(call, "include-file"))
        return failure(ERR_USAGE, "--include-file: %s holds no pattern", flag_value(call, "include-file"));
    return OK;
}

static STATUS read_restore_flags(const invocation *call, restore_flags *flags) {
    TRY(flag_required(call, "target", &flags->target));
    /* The choices are in the order of reed_overwrite. */
    unsigned overwrite = REED_OVERWRITE_ALWAYS;
    TRY(flag_choice(call, "overwrite", "always|if-changed|never|if-newer", &overwrite));
    TRY(read_includes(call, &flags->includes));
    TRY(read_patterns(call, "exclude", &flags->excludes));
    flag_values(call, "exclude-xattr", &flags->excluded_xattrs);
    if (flag_count(call, "no-owner") && flag_count(call, "numeric-owner"))
        return failure(ERR_USAGE, "give either --numeric-owner or --no-owner");
    flags->options = (reed_restore_options){.struct_size = sizeof flags->options,
                                            .includes = flags->includes,
                                            .excludes = flags->excludes,
                                            .excluded_xattrs = strings_view(&flags->excluded_xattrs),
                                            .overwrite = (reed_overwrite)overwrite,
                                            .delete_extra = flag_count(call, "delete"),
                                            .no_owner = flag_count(call, "no-owner"),
                                            .numeric_owner = flag_count(call, "numeric-owner"),
                                            .no_inode_flags = flag_count(call, "no-inode-flags"),
                                            .write_devices = flag_count(call, "write-devices"),
                                            .verify = flag_count(call, "verify"),
                                            .dry_run = flag_count(call, "dry-run")};
    return OK;
}

static void print_as_text(const restore_flags *flags, const reed_snapshot_info *info,
                          const reed_restore_result *result, double seconds) {
    bool dry_run = flags->options.dry_run;
    SCOPED(buf) besides = {0};
    if (result->left_alone)
        buf_printf(&besides, "; left alone: %s", counted(result->left_alone, "file").s);
    print_summary("%s snapshot %s, signed by %s, to %s: %s, %s, in %s%s",
                  dry_run ? "would restore" : "restored", short_public_id(&info->id).s, info->signer,
                  flags->target, counted(result->files, "file").s, format_size(result->bytes).s,
                  format_seconds(seconds).s, buf_string(&besides));
    if (flags->options.delete_extra)
        print_summary("%s %s", dry_run ? "would delete" : "deleted", counted(result->deleted, "path").s);
}

static void print_as_json(const restore_flags *flags, const reed_snapshot_info *info,
                          const reed_restore_result *result, double seconds) {
    json_t *fields = json_object();
    json_set_public_id(fields, "snapshot_id", &info->id);
    json_set_text(fields, "user", info->user);
    json_set_count(fields, "files", result->files);
    json_set_count(fields, "directories", result->directories);
    json_set_count(fields, "bytes", result->bytes);
    json_set_count(fields, "bytes_fetched", result->bytes_fetched);
    json_set_count(fields, "skipped", result->left_alone);
    json_set_count(fields, "deleted", result->deleted);
    json_set_count(fields, "not_deleted", result->not_deleted);
    json_set_count(fields, "attributes_lost", result->attributes_lost);
    json_set_count(fields, "failed", result->failed);
    json_set_count(fields, "damaged", result->damaged);
    json_set_public_texts(fields, "damaged_files", result->damaged_paths);
    json_set_public_texts(fields, "unmatched_patterns", result->unmatched_patterns);
    json_set_flag(fields, "dry_run", flags->options.dry_run);
    json_object_set_new(fields, "seconds", json_real(seconds));
    print_json(fields);
}

static status run(invocation *call) {
    SCOPED(restore_flags) flags = {0};
    TRY(read_restore_flags(call, &flags));
    OWNED(reed_session) opened = NULL;
    TRY(open_session(call, &opened));

    double started = clock_seconds();
    const char *word = call->words.at[0];
    OWNED(reed_snapshot) chosen = NULL;
    AUTO_FREE char *path = NULL;
    TRY(open_snapshot(call, opened, word, NULL, &chosen, &path));
    AUTO_RESULT reed_snapshot_info *info = NULL;
    TRY(reed_snapshot_get_info(call->op, chosen, &info));
    AUTO_RESULT reed_restore_result *result = NULL;
    status outcome = reed_restore(call->op, chosen, path, flags.target, &flags.options, &result);
    if (!result)
        return outcome;

    double seconds = clock_seconds() - started;
    if (call->json)
        print_as_json(&flags, info, result, seconds);
    else
        print_as_text(&flags, info, result, seconds);
    if (result->selected_nothing)
        return failure(outcome, "%s. See: reed ls %s", reed_last_error(), word);
    return outcome;
}

const command restore_command = {
    .name = "restore",
    .arguments = "SNAPSHOT[:PATH] --target DIR",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Write a snapshot's files to a directory",
    .details =
        "SNAPSHOT is an id, the start of one, or latest. /a/b comes back as DIR/a/b; with :/a/b its contents "
        "go straight into DIR, and patterns start there too. Only what was saved and is selected changes: "
        "the "
        "directories above it are created if absent, and otherwise left as they are. Every chunk is checked. "
        "Damage does not stop the restore: the files that it hurts are named, and the exit code is 5. Owners "
        "are restored by name, and inode flags last, where the user may set them.",
    .examples = "reed restore latest --target /tmp/restored\n"
                "reed restore 3f2a91c0:/home/ann/work --target ~/work --overwrite if-changed\n"
                "reed restore latest --host web1 --include '*.conf' --target /tmp/web1",
    .flags = FLAGS(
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
        {"numeric-owner", 0, NULL, "Set owners by their saved numbers, and not by name"},
        {"no-owner", 0, NULL, "Do not set owners"},
        {"no-inode-flags", 0, NULL, "Neither set nor clear the flags of chattr, such as +i"},
        {"exclude-xattr", 0, "PATTERN", "Do not set extended attributes with such names, as in 'security.*'"},
        {"write-devices", 0, NULL, "Write a file onto the block device that has its name"},
        {"verify", 0, NULL, "Read the files back, and compare them with the snapshot"}, DRY_RUN_FLAG,
        FROM_DELETED_FLAG, FILTER_FLAGS),
    .run = run,
};
