#include "client/backup/backup.h"

#include "api/patterns.h"
#include "api/result.h"
#include "api/session.h"
#include "client/backup/sources/files/path_list.h"

enum { NANOSECONDS_IN_SECOND = 1000000000 };

reed_path_list *reed_path_list_new(void) {
    return xcalloc(1, sizeof(reed_path_list));
}

void reed_path_list_free(reed_path_list *list) {
    if (!list)
        return;
    path_list_free(list);
    free(list);
}

reed_status reed_path_list_add(reed_operation *op, reed_path_list *list, reed_bytes contents,
                               const char *name, reed_path_list_format format) {
    REQUIRE_ARGUMENT(list);
    REQUIRE_ARGUMENT(name);
    if (contents.size)
        REQUIRE_ARGUMENT(contents.data);
    if ((unsigned)format > REED_PATH_LIST_RAW)
        return failure(ERR_USAGE, "there is no such format for a list of paths");
    API_CALL(op);
    SCOPED(buf) text = {0};
    buf_put(&text, contents.data, contents.size);
    return path_list_add(list, &text, name, format);
}

/* The arguments of reed_backup. The patterns are borrowed, as are all single texts. */
typedef struct {
    backup_options options;
    const char *vault_name;
} backup_arguments;

static void backup_arguments_free(backup_arguments *arguments) {
    arguments->options.excludes = (patterns){0};
    backup_options_free(&arguments->options);
}

static size_t count_inputs(const reed_backup_source *given) {
    const bool is_given[] = {given->read != NULL, given->has_descriptor, given->archive_file != NULL};
    size_t count = 0;
    for (size_t i = 0; i < COUNT(is_given); i++)
        if (is_given[i])
            count++;
    return count;
}

static STATUS check_source_fields(const reed_backup_source *given) {
    bool has_paths = given->paths.count || given->path_list;
    bool has_command = given->command.count > 0;
    size_t inputs = count_inputs(given);
    if (given->has_descriptor && given->descriptor < 0)
        return failure(ERR_USAGE, "the source's descriptor is negative");
    switch (given->kind) {
    case REED_SOURCE_PATHS:
        if (!has_paths || has_command || inputs)
            return failure(ERR_USAGE,
                           "a source of paths takes paths or a list of them, and nothing else to read");
        return OK;
    case REED_SOURCE_STREAM:
        if (inputs != 1 || given->archive_file || has_paths || has_command)
            return failure(ERR_USAGE, "a stream takes a callback or a descriptor, and nothing else to read");
        return OK;
    case REED_SOURCE_COMMAND:
        if (!has_command || has_paths || inputs)
            return failure(ERR_USAGE, "a command takes a program to run, and nothing else to read");
        return OK;
    case REED_SOURCE_TAR:
        if (inputs != 1 || has_paths || has_command)
            return failure(ERR_USAGE,
                           "an archive takes a callback, a descriptor or a file, and nothing else to read");
        return OK;
    }
    return failure(ERR_USAGE, "there is no such kind of source");
}

static STATUS read_source(const reed_backup_source *source_given, backup_options *out) {
    reed_backup_source given;
    TRY(READ_OPTIONS(source_given, &given));
    TRY(check_source_fields(&given));
    TRY(read_strings(given.paths, "paths", &out->paths));
    if (given.path_list) {
        TRY(read_strings(strings_view(&given.path_list->named), "paths", &out->paths));
        TRY(read_strings(strings_view(&given.path_list->matched), "paths", &out->matched_paths));
    }
    TRY(read_strings(given.command, "the command's words", &out->command));
    out->kind = given.kind;
    out->input = (byte_input){.name = given.input_name ? given.input_name : "the input",
                              .read = given.read,
                              .context = given.read_context,
                              .fd = given.has_descriptor ? given.descriptor : -1};
    out->archive_file = given.archive_file;
    out->adopt_orphans = given.adopt_orphans;
    out->file_name = given.file_name;
    return OK;
}

static STATUS read_arguments(const reed_backup_source *source_given, const reed_backup_options *options_given,
                             backup_arguments *out) {
    reed_backup_options given;
    TRY(READ_OPTIONS(options_given, &given));
    if (given.has_time && given.time.nanoseconds >= NANOSECONDS_IN_SECOND)
        return failure(ERR_USAGE, "the nanoseconds of a time must be less than a second");
    out->vault_name = given.vault;
    out->options =
        (backup_options){.record_as = given.record_as,
                         .excludes = patterns_of(given.excludes),
                         .size_limit = given.exclude_larger_than,
                         .exclude_caches = given.exclude_caches,
                         .one_file_system = given.one_file_system,
                         .changes = {.force = given.force,
                                     .ignore_ctime = given.ignore_ctime,
                                     .ignore_inode = given.ignore_inode},
                         .estimate_total = given.estimate_total,
                         .host = given.host,
                         .has_time = given.has_time,
                         .time = {.seconds = given.time.seconds, .nanoseconds = given.time.nanoseconds},
                         .job = given.job,
                         .dry_run = given.dry_run,
                         .no_extra_verify = given.no_extra_verify};
    if (given.has_utc_offset)
        out->options.zone = (time_zone){.is_known = true, .utc_offset = given.utc_offset};
    TRY(read_strings(given.exclude_if_present, "markers", &out->options.markers));
    TRY(read_strings(given.tags, "tags", &out->options.tags));
    strings_remove(&out->options.tags, "");
    return read_source(source_given, &out->options);
}

reed_status reed_backup_validate(const reed_backup_source *what, const reed_backup_options *options) {
    REQUIRE_ARGUMENT(what);
    SCOPED(backup_arguments) arguments = {0};
    TRY(read_arguments(what, options, &arguments));
    return backup_options_check(&arguments.options);
}

static reed_backup_result *backup_result_new(const backup_report *report, const char *vault_name) {
    reed_backup_result *result = result_new(sizeof *result);
    *result = (reed_backup_result){.snapshot = public_id(&report->snapshot),
                                   .vault = result_text(result, vault_name),
                                   .incomplete = report->problems > 0,
                                   .problems = report->problems,
                                   .files = report->files,
                                   .directories = report->directories,
                                   .others = report->others,
                                   .files_unchanged = report->unchanged,
                                   .bytes = report->bytes,
                                   .bytes_read = report->bytes_read,
                                   .bytes_uploaded = report->bytes_uploaded,
                                   .metadata_uploaded = report->metadata_uploaded};
    return result;
}

reed_status reed_backup(reed_operation *op, reed_session *opened, const reed_backup_source *what,
                        const reed_backup_options *options, reed_backup_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(what);
    API_SESSION_CALL(op, opened);
    session *s = session_of(opened);
    SCOPED(backup_arguments) arguments = {0};
    TRY(read_arguments(what, options, &arguments));
    /* The default vault's name may lie in the roster, which the backup can replace. */
    AUTO_FREE char *vault_name = xstrdup(arguments.vault_name ? arguments.vault_name : default_vault_name(s));
    backup_report report = {0};
    TRY(backup_run(s, vault_name, &arguments.options, &report));
    *out = backup_result_new(&report, vault_name);
    return OK;
}
