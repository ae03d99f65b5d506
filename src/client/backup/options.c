#include "client/backup/options.h"

void backup_options_free(backup_options *options) {
    strings_free(&options->paths);
    strings_free(&options->matched_paths);
    strings_free(&options->command);
    strings_free(&options->markers);
    strings_free(&options->tags);
    patterns_free(&options->excludes);
}

/* Scripts pass one set of exclusions to all their backups, so those are no error where they have no effect.
 */
status backup_options_check(const backup_options *options) {
    static const char *const source_flags[] = {[REED_SOURCE_STREAM] = "--stdin",
                                               [REED_SOURCE_COMMAND] = "--stdin-from-command",
                                               [REED_SOURCE_TAR] = "--from-tar"};
    const change_detection *changes = &options->changes;
    bool is_one_file = options->kind == REED_SOURCE_STREAM || options->kind == REED_SOURCE_COMMAND;
    if (options->file_name && !is_one_file)
        return failure(ERR_USAGE, "--stdin-filename goes with --stdin or --stdin-from-command");
    if (options->kind != REED_SOURCE_PATHS && (changes->ignore_ctime || changes->ignore_inode))
        return failure(ERR_USAGE, "--%s is for files on disk, and does not go with %s",
                       changes->ignore_inode ? "ignore-inode" : "ignore-ctime", source_flags[options->kind]);
    if (options->record_as && is_one_file)
        return failure(ERR_USAGE, "--as does not go with %s; name the file with --stdin-filename",
                       source_flags[options->kind]);
    if (options->record_as && options->record_as[0] != '/')
        return failure(ERR_USAGE, "--as takes a path that starts with /, and not \"%s\"", options->record_as);
    if (options->job && (!*options->job || strlen(options->job) > SNAPSHOT_MAX_TEXT))
        return failure(ERR_USAGE, "a job's name has 1 to %d bytes", SNAPSHOT_MAX_TEXT);
    if (llabs(options->zone.utc_offset) > SNAPSHOT_MAX_UTC_OFFSET)
        return failure(ERR_USAGE, "an offset from UTC must be less than a day");
    return OK;
}
