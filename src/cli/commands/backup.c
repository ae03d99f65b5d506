#include "base/clock.h"
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/output.h"
#include "cli/passphrase.h"

#include <unistd.h>

/* The arguments of reed_backup, with the lists that they borrow. */
typedef struct {
    reed_backup_source source;
    reed_backup_options options;
    reed_path_list *path_list;
    reed_patterns *excludes;
    strings markers, tags;
} backup_flags;

static void backup_flags_free(backup_flags *flags) {
    reed_path_list_free(flags->path_list);
    reed_patterns_free(flags->excludes);
    strings_free(&flags->markers);
    strings_free(&flags->tags);
}

static bool has_flag(const invocation *call, const char *name) {
    return flag_count(call, name) > 0;
}

static bool is_path_list(const given_flag *given) {
    return starts_with(given->name, "files-from");
}

static bool has_path_lists(const invocation *call) {
    vec_each (given, &call->flags)
        if (is_path_list(given))
            return true;
    return false;
}

/* --stdin may be given beside --stdin-from-command, and then means nothing. */
static bool saves_stdin(const invocation *call) {
    return has_flag(call, "stdin") && !has_flag(call, "stdin-from-command");
}

/* Whatever came second would find standard input empty. */
static STATUS require_one_reader_of_stdin(const invocation *call) {
    size_t readers = saves_stdin(call) ? 1 : 0;
    vec_each (given, &call->flags) {
        bool names_file = is_path_list(given) || strstr(given->name, "exclude-file") ||
                          strcmp(given->name, "from-tar") == 0;
        if (names_file && strcmp(given->value, "-") == 0)
            readers++;
    }
    return readers > 1 ? failure(ERR_USAGE, "standard input can serve only one flag") : OK;
}

static STATUS read_source_kind(const invocation *call, reed_source_kind *out) {
    bool runs_command = has_flag(call, "stdin-from-command");
    const bool is_given[] = {[REED_SOURCE_PATHS] = has_path_lists(call) || (call->words.n && !runs_command),
                             [REED_SOURCE_STREAM] = saves_stdin(call),
                             [REED_SOURCE_COMMAND] = runs_command,
                             [REED_SOURCE_TAR] = has_flag(call, "from-tar")};
    size_t kinds = 0;
    for (size_t kind = 0; kind < COUNT(is_given); kind++) {
        if (is_given[kind]) {
            *out = (reed_source_kind)kind;
            kinds++;
        }
    }
    if (kinds != 1 || (runs_command && !call->words.n))
        return failure(ERR_USAGE, "say what to back up, with one of: paths or --files-from, --stdin, "
                                  "--stdin-from-command -- COMMAND, --from-tar FILE");
    if (flag_count(call, "from-tar") > 1)
        return failure(ERR_USAGE, "--from-tar takes one archive for each snapshot");
    if (runs_command && !call->words_are_fenced)
        return failure(ERR_USAGE, "write -- before the command, so that its flags are not taken for reed's");
    return OK;
}

static void use_stdin(reed_backup_source *what) {
    what->has_descriptor = true;
    what->descriptor = STDIN_FILENO;
    what->input_name = "standard input";
}

/* The list of paths is still empty afterwards. */
static STATUS read_source(const invocation *call, backup_flags *flags) {
    reed_backup_source *what = &flags->source;
    *what =
        (reed_backup_source){.struct_size = sizeof *what, .file_name = flag_value(call, "stdin-filename")};
    TRY(require_one_reader_of_stdin(call));
    TRY(read_source_kind(call, &what->kind));
    switch (what->kind) {
    case REED_SOURCE_PATHS:
        flags->path_list = reed_path_list_new();
        what->path_list = flags->path_list;
        what->paths = strings_view(&call->words);
        break;
    case REED_SOURCE_STREAM:
        use_stdin(what);
        break;
    case REED_SOURCE_COMMAND:
        what->command = strings_view(&call->words);
        what->adopt_orphans = true;
        break;
    case REED_SOURCE_TAR:
        if (strcmp(flag_value(call, "from-tar"), "-") == 0)
            use_stdin(what);
        else
            what->archive_file = flag_value(call, "from-tar");
        break;
    }
    return OK;
}

static STATUS read_path_list(const invocation *call, const given_flag *given, reed_path_list *list) {
    reed_path_list_format format = REED_PATH_LIST_PATTERNS;
    if (strcmp(given->name, "files-from-verbatim") == 0)
        format = REED_PATH_LIST_VERBATIM;
    else if (strcmp(given->name, "files-from-raw") == 0)
        format = REED_PATH_LIST_RAW;
    SCOPED(buf) text = {0};
    TRY(about_flag(given->name, read_typed_file(given->value, &text)));
    return reed_path_list_add(call->op, list, (reed_bytes){.data = text.p, .size = text.n}, given->value,
                              format);
}

static void warn_of_flags_without_effect(const invocation *call, reed_source_kind kind) {
    static const char *const source_flags[] = {[REED_SOURCE_STREAM] = "--stdin",
                                               [REED_SOURCE_COMMAND] = "--stdin-from-command",
                                               [REED_SOURCE_TAR] = "--from-tar"};
    if (kind == REED_SOURCE_PATHS)
        return;
    vec_each (given, &call->flags) {
        bool excludes_from_stream = kind != REED_SOURCE_TAR && strstr(given->name, "exclude");
        if (excludes_from_stream || strcmp(given->name, "one-file-system") == 0)
            warning("--%s has no effect with %s", given->name, source_flags[kind]);
    }
}

/* Those that need neither parsing nor a file. */
static void read_plain_options(const invocation *call, backup_flags *flags) {
    flag_values(call, "exclude-if-present", &flags->markers);
    flag_list(call, "tag", &flags->tags);
    flags->options = (reed_backup_options){.struct_size = sizeof flags->options,
                                           .vault = named_vault(call),
                                           .host = flag_value(call, "host"),
                                           .tags = strings_view(&flags->tags),
                                           .has_time = has_flag(call, "time"),
                                           .dry_run = has_flag(call, "dry-run"),
                                           .no_extra_verify = has_flag(call, "no-extra-verify"),
                                           .record_as = flag_value(call, "as"),
                                           .exclude_if_present = strings_view(&flags->markers),
                                           .exclude_caches = has_flag(call, "exclude-caches"),
                                           .one_file_system = has_flag(call, "one-file-system"),
                                           .force = has_flag(call, "force"),
                                           .estimate_total = output_shows_progress(),
                                           .ignore_ctime = has_flag(call, "ignore-ctime"),
                                           .ignore_inode = has_flag(call, "ignore-inode")};
}

static STATUS read_time(const invocation *call, reed_backup_options *options) {
    const char *text = flag_value(call, "time");
    if (!text)
        return OK;
    options->has_utc_offset = true;
    return about_flag("time", parse_time_and_offset(text, &options->time.seconds, &options->utc_offset));
}

static STATUS read_backup_flags(const invocation *call, backup_flags *flags) {
    reed_backup_options *options = &flags->options;
    TRY(read_source(call, flags));
    read_plain_options(call, flags);
    TRY(reed_backup_validate(&flags->source, options));
    warn_of_flags_without_effect(call, flags->source.kind);
    vec_each (given, &call->flags)
        if (is_path_list(given))
            TRY(read_path_list(call, given, flags->path_list));
    TRY(read_patterns(call, "exclude", &flags->excludes));
    options->excludes = flags->excludes;
    TRY(flag_size(call, "exclude-larger-than", 1, &options->exclude_larger_than));
    if (has_flag(call, "exclude-larger-than") && options->exclude_larger_than == 0)
        warning("--exclude-larger-than 0 sets no limit");
    return read_time(call, options);
}

static void print_as_json(const reed_backup_result *result, bool dry_run, double seconds) {
    json_t *fields = json_object();
    if (dry_run)
        json_object_set_new(fields, "snapshot_id", json_null());
    else
        json_set_public_id(fields, "snapshot_id", &result->snapshot);
    json_set_text(fields, "vault", result->vault);
    json_set_count(fields, "files", result->files);
    json_set_count(fields, "files_unchanged", result->files_unchanged);
    json_set_count(fields, "directories", result->directories);
    json_set_count(fields, "others", result->others);
    json_set_count(fields, "problems", result->problems);
    json_set_count(fields, "bytes", result->bytes);
    json_set_count(fields, "bytes_read", result->bytes_read);
    json_set_count(fields, "bytes_uploaded", result->bytes_uploaded);
    json_set_count(fields, "metadata_uploaded", result->metadata_uploaded);
    json_set_flag(fields, "dry_run", dry_run);
    json_object_set_new(fields, "seconds", json_real(seconds));
    print_json(fields);
}

static void print_as_text(const reed_backup_result *result, bool dry_run, double seconds) {
    phrase files = counted(result->files, "file");
    phrase size = format_size(result->bytes);
    if (dry_run) {
        print_summary("would save %s, %s, and upload up to %s", files.s, size.s,
                      format_size(result->bytes_uploaded).s);
        return;
    }
    phrase uploaded = format_size(result->bytes_uploaded + result->metadata_uploaded);
    print_summary("snapshot %s saved in vault %s: %s, %s; read %s, uploaded %s, in %s",
                  short_public_id(&result->snapshot).s, result->vault, files.s, size.s,
                  format_size(result->bytes_read).s, uploaded.s, format_seconds(seconds).s);
}

static status run(invocation *call) {
    SCOPED(backup_flags) flags = {0};
    OWNED(reed_session) opened = NULL;
    TRY(read_backup_flags(call, &flags));
    TRY(open_session(call, &opened));
    passphrases_forget();

    AUTO_RESULT reed_backup_result *result = NULL;
    double started = clock_seconds();
    TRY(reed_backup(call->op, opened, &flags.source, &flags.options, &result));
    double seconds = clock_seconds() - started;

    if (call->json)
        print_as_json(result, flags.options.dry_run, seconds);
    else
        print_as_text(result, flags.options.dry_run, seconds);
    call->incomplete = result->incomplete;
    if (result->incomplete)
        warning("the snapshot is incomplete: see the %s above", counted(result->problems, "warning").s);
    return OK;
}

const command backup_command = {
    .name = "backup",
    .arguments = "PATH...",
    .min_words = 0,
    .max_words = MANY,
    .purpose = "Save files as a new snapshot",
    .details = "Paths are stored absolute. A file is read only if it has changed since an earlier backup. A "
               "block device that is named is saved as a file with its contents. Patterns are restic's: * "
               "and ? within a name, ** for any depth, a leading / to anchor, and a leading ! to take a "
               "match back. The exit code is 3 if the snapshot was made but a file was skipped or changed "
               "while it was read, or a source that was named is left out.",
    .examples = "reed backup ~/work /etc --exclude '*.o' --exclude-caches --tag nightly\n"
                "reed backup --stdin-from-command --stdin-filename shop.sql -- pg_dump shop\n"
                "reed backup --from-tar release.tar.xz",
    .flags = FLAGS(
        {"exclude", 'e', "PATTERN", "Leave out what matches"},
        {"iexclude", 0, "PATTERN", "The same, in any letter case"},
        {"exclude-file", 0, "FILE", "Read such patterns from FILE, one a line"},
        {"iexclude-file", 0, "FILE", "The same, in any letter case"},
        {"exclude-caches", 0, NULL, "Leave out what is in a directory with a CACHEDIR.TAG"},
        {"exclude-if-present", 0, "NAME[:HEADER]",
         "Leave out what is in a directory that holds NAME, if that starts with HEADER"},
        {"exclude-larger-than", 0, "SIZE", "Leave out larger files"},
        {"files-from", 0, "FILE",
         "Read paths from FILE, one a line, with wildcards, ~, $NAME and # comments"},
        {"files-from-verbatim", 0, "FILE", "The same, with every line taken as it is"},
        {"files-from-raw", 0, "FILE", "The same, separated by NUL, as from find -print0"},
        {"one-file-system", 'x', NULL, "Do not enter other file systems"},
        {"stdin", 0, NULL, "Save standard input as one file"},
        {"stdin-from-command", 0, NULL, "Save a command's output, unless the command fails"},
        {"stdin-filename", 0, "NAME", "The name of that file; by default stdin"},
        {"from-tar", 0, "FILE",
         "Save a tar archive, compressed or not, as a tree of files; - is standard input"},
        {"as", 0, "PATH", "Record the one source, or the archive's root, under PATH"},
        {"tag", 0, "TAG[,TAG]", "Tag the snapshot"},
        {"host", 'H', "HOST", "Record this name and not the machine's"},
        {"time", 0, "TIME", "Record this time, such as '2026-03-01 14:30', and the zone if it has an offset"},
        {"force", 'f', NULL, "Read every file, changed or not"},
        {"ignore-ctime", 0, NULL, "Take a file for unchanged even if its time of change differs"},
        {"ignore-inode", 0, NULL, "The same, even if its inode differs too"},
        {"no-extra-verify", 0, NULL, "Do not expand and compare each compressed chunk before it is uploaded"},
        DRY_RUN_FLAG),
    .run = run};
