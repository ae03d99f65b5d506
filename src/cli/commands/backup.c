#include "client/backup/backup.h"

#include "base/clock.h"
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/login.h"
#include "cli/output.h"
#include "cli/passphrase.h"
#include "client/backup/path_list.h"

static STATUS read_list(const given_flag *list, backup_options *o) {
    SCOPED(buf) text = {0};
    path_list_kind kind = PATH_LIST_TYPED;
    if (strcmp(list->name, "files-from-verbatim") == 0)
        kind = PATH_LIST_VERBATIM;
    if (strcmp(list->name, "files-from-raw") == 0)
        kind = PATH_LIST_RAW;
    TRY(about_flag(list->name, read_typed_file(list->value, &text)));
    return path_list_read(&text, list->value, kind, o);
}

/* Whatever came second would find standard input empty. */
static STATUS require_one_reader_of_stdin(const invocation *call) {
    size_t readers = flag_count(call, "stdin") && !flag_count(call, "stdin-from-command");
    vec_each (f, &call->flags) {
        bool names_file = starts_with(f->name, "files-from") || strstr(f->name, "exclude-file") ||
                          strcmp(f->name, "from-tar") == 0;
        readers += names_file && strcmp(f->value, "-") == 0;
    }
    return readers > 1 ? failure(ERR_USAGE, "standard input can serve only one flag") : OK;
}

static STATUS read_sources(const invocation *call, backup_options *o) {
    const char *archive = flag_value(call, "from-tar");
    bool from_command = flag_count(call, "stdin-from-command"),
         piped = flag_count(call, "stdin") && !from_command;
    bool listed = flag_count(call, "files-from") || flag_count(call, "files-from-verbatim") ||
                  flag_count(call, "files-from-raw");
    int kinds = (archive != NULL) + from_command + piped + (listed || (call->words.n && !from_command));
    if (kinds != 1 || (from_command && !call->words.n))
        return failure(ERR_USAGE, "say what to back up, with one of: paths or --files-from, --stdin, "
                                  "--stdin-from-command -- COMMAND, --from-tar FILE");
    if (flag_count(call, "from-tar") > 1)
        return failure(ERR_USAGE, "--from-tar takes one archive for each snapshot");
    if (from_command && !call->words_are_fenced)
        return failure(ERR_USAGE, "write -- before the command, so that its flags are not taken for reed's");
    o->kind = archive ? SOURCE_TAR : from_command ? SOURCE_COMMAND : piped ? SOURCE_STDIN : SOURCE_PATHS;
    o->name = flag_value(call, "stdin-filename");
    if (o->name && !from_command && !piped)
        return failure(ERR_USAGE, "--stdin-filename goes with --stdin or --stdin-from-command");
    if (archive)
        strings_add(&o->paths, archive);
    vec_each (word, &call->words)
        strings_add(&o->paths, *word);
    vec_each (f, &call->flags)
        if (starts_with(f->name, "files-from"))
            TRY(read_list(f, o));
    return OK;
}

/* Scripts pass one set of exclusions to all their backups, so those only cost a warning. */
static STATUS check_flags_apply(const invocation *call, source_kind kind) {
    static const char *const source_names[] = {
        [SOURCE_STDIN] = "--stdin", [SOURCE_COMMAND] = "--stdin-from-command", [SOURCE_TAR] = "--from-tar"};
    if (kind == SOURCE_PATHS)
        return OK;
    bool is_stream = kind != SOURCE_TAR;
    vec_each (f, &call->flags) {
        if (starts_with(f->name, "ignore-"))
            return failure(ERR_USAGE, "--%s is for files on disk, and does not go with %s", f->name,
                           source_names[kind]);
        if (is_stream && strcmp(f->name, "as") == 0)
            return failure(ERR_USAGE, "--as does not go with %s; name the file with --stdin-filename",
                           source_names[kind]);
        if (strcmp(f->name, "one-file-system") == 0 || (is_stream && strstr(f->name, "exclude")))
            warning("--%s has no effect with %s", f->name, source_names[kind]);
    }
    return OK;
}

static STATUS read_options(const invocation *call, backup_options *o) {
    TRY(require_one_reader_of_stdin(call));
    TRY(read_sources(call, o));
    TRY(check_flags_apply(call, o->kind));
    TRY(flag_patterns(call, "exclude", &o->excludes));
    TRY(flag_size(call, "exclude-larger-than", 1, &o->size_limit));
    if (flag_count(call, "exclude-larger-than") && o->size_limit == 0)
        warning("--exclude-larger-than 0 sets no limit");
    TRY(flag_time(call, "time", &o->time.seconds));
    flag_values(call, "exclude-if-present", &o->markers);
    flag_list(call, "tag", &o->tags);
    strings_remove(&o->tags, "");
    o->has_time = flag_count(call, "time");
    o->host = flag_value(call, "host");
    o->as = flag_value(call, "as");
    if (o->as && *o->as != '/')
        return failure(ERR_USAGE, "--as takes a path that starts with /, and not \"%s\"", o->as);
    o->ignore_inode = flag_count(call, "ignore-inode");
    o->ignore_ctime = flag_count(call, "ignore-ctime");
    o->no_extra_verify = flag_count(call, "no-extra-verify");
    o->exclude_caches = flag_count(call, "exclude-caches");
    o->one_file_system = flag_count(call, "one-file-system");
    o->force = flag_count(call, "force");
    o->dry_run = flag_count(call, "dry-run");
    o->estimate = output_shows_progress();
    return OK;
}

static void report_json(const backup_report *r, const char *vault_name, bool dry_run, double seconds) {
    json_t *result = json_object();
    if (dry_run)
        json_object_set_new(result, "snapshot_id", json_null());
    else
        json_set_id(result, "snapshot_id", &r->snapshot);
    json_set_text(result, "vault", vault_name);
    json_set_count(result, "files", r->files);
    json_set_count(result, "files_unchanged", r->unchanged);
    json_set_count(result, "directories", r->directories);
    json_set_count(result, "others", r->others);
    json_set_count(result, "problems", r->problems);
    json_set_count(result, "bytes", r->bytes);
    json_set_count(result, "bytes_read", r->bytes_read);
    json_set_count(result, "bytes_uploaded", r->bytes_uploaded);
    json_set_count(result, "metadata_uploaded", r->metadata_uploaded);
    json_set_flag(result, "dry_run", dry_run);
    json_object_set_new(result, "seconds", json_real(seconds));
    print_json(result);
}

static status run(invocation *call) {
    SCOPED(backup_options) options = {0};
    SCOPED(login) l = {0};
    backup_report r = {0};
    TRY(read_options(call, &options));
    TRY(login_open(call, &l));
    passphrases_forget();
    double started = clock_seconds();
    AUTO_FREE char *vault_name = xstrdup(chosen_vault(call, &l.s));
    TRY(backup_run(&l.s, vault_name, &options, &r));
    double seconds = clock_seconds() - started;
    call->incomplete = r.problems > 0;
    if (call->json)
        report_json(&r, vault_name, options.dry_run, seconds);
    else if (options.dry_run)
        print_summary("would save %s, %s, and upload up to %s", counted(r.files, "file").s,
                      format_size(r.bytes).s, format_size(r.bytes_uploaded).s);
    else
        print_summary("snapshot %s saved in vault %s: %s, %s; read %s, uploaded %s, in %s",
                      short_id(&r.snapshot).s, vault_name, counted(r.files, "file").s, format_size(r.bytes).s,
                      format_size(r.bytes_read).s, format_size(r.bytes_uploaded + r.metadata_uploaded).s,
                      format_seconds(seconds).s);
    if (r.problems)
        warning("the snapshot is incomplete: see the %s above", counted(r.problems, "warning").s);
    return OK;
}

const command backup_command = {
    "backup",
    "PATH...",
    0,
    MANY,
    "Save files as a new snapshot",
    "Paths are stored absolute. A file is read only if it has changed since an earlier backup. A block "
    "device "
    "that is named is saved as a file with its contents. Patterns are restic's: * and ? within a name, ** "
    "for "
    "any depth, a leading / to anchor, and a leading ! to take a match back. The exit code is 3 if the "
    "snapshot "
    "was made but a file was skipped or changed while it was read, or a source that was named is left out.",
    "reed backup ~/work /etc --exclude '*.o' --exclude-caches --tag nightly\n"
    "reed backup --stdin-from-command --stdin-filename shop.sql -- pg_dump shop\n"
    "reed backup --from-tar release.tar.xz",
    FLAGS(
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
        {"time", 0, "TIME", "Record this time, such as '2026-03-01 14:30'"},
        {"force", 'f', NULL, "Read every file, changed or not"},
        {"ignore-ctime", 0, NULL, "Take a file for unchanged even if its time of change differs"},
        {"ignore-inode", 0, NULL, "The same, even if its inode differs too"},
        {"no-extra-verify", 0, NULL, "Do not expand and compare each compressed chunk before it is uploaded"},
        DRY_RUN_FLAG),
    run};
