/* reed copy */
#include "cli/commands.h"
#include "cli/filter.h"
#include "cli/transfer_view.h"

/* What says who the caller is in the source says nothing about the destination. */
static STATUS open_destination(const invocation *call, reed_session **out) {
    reed_open_options options;
    TRY(read_open_options(call, &options));
    options.repository = flag_value(call, "to-repo");
    options.identity_file = flag_value(call, "to-identity");
    options.authority_file = flag_value(call, "to-authority");
    if (flag_or(call, "to-password-file", "REED_TO_PASSWORD_FILE"))
        options.on_passphrase = supply_passphrase_of_destination;
    status result = reed_open(call->op, &options, out);
    if (result == ERR_PASSPHRASE && !flag_or(call, "to-password-file", "REED_TO_PASSWORD_FILE"))
        return failure(
            result, "in the destination: %s. If it has another passphrase, give that with --to-password-file",
            reed_last_error());
    return result == OK ? OK : failure(result, "in the destination: %s", reed_last_error());
}

static status run(invocation *call) {
    SCOPED(filter_flags) narrowing = {0};
    reed_copy_options options = {.struct_size = sizeof options,
                                 .filter = &narrowing.filter,
                                 .snapshots = strings_view(&call->words),
                                 .folder = flag_value(call, "folder"),
                                 .to_vault = flag_value(call, "to-vault"),
                                 .all = flag_count(call, "all"),
                                 .dry_run = flag_count(call, "dry-run")};
    bool has_other_session = flag_count(call, "to-repo") || flag_count(call, "to-identity");
    if (!has_other_session && !options.to_vault)
        return failure(ERR_USAGE, "say where the copies go, with --to-vault, --to-repo or --to-identity");
    if (options.all == (call->words.n > 0))
        return failure(ERR_USAGE, "either name the snapshots to copy, or give --all");
    if (flag_count(call, "folder") > 1)
        return failure(ERR_USAGE, "a copy takes one --folder. Run the command once for each");
    TRY(read_filter(call, &narrowing));
    OWNED(reed_session) from = NULL;
    OWNED(reed_session) other = NULL;
    TRY(open_session(call, &from));
    if (has_other_session)
        TRY(open_destination(call, &other));
    AUTO_RESULT reed_transfer_result *result = NULL;
    status outcome = reed_copy(call->op, from, other ? other : from, &options, &result);
    if (result)
        print_transfer(call, result, "copied", options.dry_run);
    return outcome;
}

const command copy_command = {
    .name = "copy",
    .arguments = "[SNAPSHOT[:PATH]...]",
    .max_words = MANY,
    .purpose = "Copy snapshots, or one folder of them, to another vault or repository",
    .details = "A copy keeps its original's time, host and tags, and says who made that. Those that are "
               "there already "
               "are left out. The readers of the other vault get no key to anything outside the folder.",
    .examples = "reed copy latest:/home/ann/paper --to-vault review\n"
                "reed copy --all --vault lab --to-repo /mnt/archive --to-vault lab",
    .flags = FLAGS(
        {"all", 0, NULL, "All of one vault's snapshots that pass the filters"},
        {"folder", 0, "PATH", "Only this folder of each. With --all, those without it are passed over"},
        {"to-vault", 0, "NAME", "By default your own, in the other repository"},
        {"to-repo", 0, "REPO", "Another repository; by default that of --to-identity"},
        {"to-identity", 0, "FILE", "Who you are there; by default as without --identity"},
        {"to-authority", 0, "FILE", "Its authority, to act as its founder if that is kept in a file"},
        {"to-password-file", 0, "FILE", "The passphrase there, if it is another (REED_TO_PASSWORD_FILE)"},
        {"dry-run", 'n', NULL, "Only say which would be copied"}, FROM_DELETED_FLAG, FILTER_FLAGS),
    .run = run};
