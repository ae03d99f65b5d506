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
    return OK;
}
