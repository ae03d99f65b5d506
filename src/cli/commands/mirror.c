/* reed mirror */
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/pruning.h"
#include "cli/report.h"

static void json_set_fraction(json_t *document, const char *key, reed_mirror_fraction fraction) {
    json_t *fields = json_object();
    json_set_count(fields, "deleted", fraction.deleted);
    json_set_count(fields, "of", fraction.of);
    json_object_set_new(document, key, fields);
}

static json_t *mirror_json(const reed_mirror_result *result) {
    json_t *document = json_object();
    json_set_text(document, "address", result->address);
    json_set_count(document, "entry", result->entry);
    if (result->entry)
        json_set_time(document, "time", result->time.seconds, 0);
    json_set_flag(document, "changed", result->changed);
    json_set_flag(document, "stopped", result->stopped);
    json_set_count(document, "files_copied", result->files_copied);
    json_set_count(document, "bytes_copied", result->bytes_copied);
    json_set_count(document, "files_removed", result->files_removed);
    json_set_count(document, "bytes_removed", result->bytes_removed);
    json_set_count(document, "files_set_aside", result->files_set_aside);
    json_set_count(document, "files_damaged", result->files_damaged);
    json_set_fraction(document, "snapshots", result->snapshots);
    json_set_fraction(document, "vaults", result->vaults);
    json_set_fraction(document, "data", result->data);
    return document;
}

static STATUS drop(const invocation *call, const reed_open_options *login) {
    const char *address = call->words.at[0];
    if (flag_count(call, "verify") || flag_count(call, "max-deleted"))
        return failure(ERR_USAGE, "--drop copies nothing, so it does not go with --verify or --max-deleted");
    TRY(reed_mirror_drop(call->op, login, address));
    json_t *document = json_object();
    json_set_text(document, "dropped", address);
    print_json_or_summary(call, document, "reed status no longer lists %s. Its files are as they were",
                          address);
    return OK;
}

static STATUS read_max_deleted(const invocation *call, reed_mirror_options *options) {
    const char *text = flag_value(call, "max-deleted");
    uint64_t per_million = 0;
    if (text && !parse_percent(text, &per_million))
        return failure(ERR_USAGE, "--max-deleted takes a fraction from 0%% to 100%%, and not \"%s\"", text);
    options->has_max_deleted = text != NULL;
    options->max_deleted = (uint32_t)per_million;
    return OK;
}

static status run(invocation *call) {
    reed_open_options login;
    TRY(read_open_options(call, &login));
    if (flag_count(call, "drop"))
        return drop(call, &login);
    reed_mirror_options options = {.struct_size = sizeof options, .verify = flag_count(call, "verify") > 0};
    TRY(read_max_deleted(call, &options));

    AUTO_RESULT reed_mirror_result *result = NULL;
    status outcome = reed_mirror(call->op, &login, call->words.at[0], &options, &result);
    if (result && call->json)
        print_json(mirror_json(result));
    else if (result && result->entry)
        print_summary("copied %s (%s) and removed %s (%s); the mirror is as of %s",
                      counted(result->files_copied, "file").s, format_size(result->bytes_copied).s,
                      counted(result->files_removed, "file").s, format_size(result->bytes_removed).s,
                      format_local_time(result->time.seconds).s);
    return outcome;
}

const command mirror_command = {
    .name = "mirror",
    .arguments = "STORE",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Make or update a second copy of the repository",
    .details =
        "STORE is a directory, or an s3: or sftp: URL, and is empty at first. It takes the repository's "
        "directory "
        "or store as --repo, and no identity or passphrase. Backups, prunes and rekeys go on meanwhile. "
        "After exit "
        "code 0, the mirror by itself restores all that the repository had at one moment. To read it, give "
        "it as "
        "--repo.\n\n"
        "The mirror follows deletions. But if the repository has lost too many of the mirror's snapshots or "
        "vaults, or too much of its data, the mirror stays as it was. Damage in the repository gives exit "
        "code 5.",
    .examples = "reed -r /srv/backup mirror sftp:backup@offsite.example.com:reed\n"
                "reed -r /mnt/mirror restore latest --target /tmp/rehearsal\n"
                "reed mirror /mnt/mirror --max-deleted 60%\n"
                "reed mirror /mnt/old-disk --drop",
    .flags = FLAGS(
        {"max-deleted", 0, "PERCENT", "Stop if a larger fraction than this would go; by default 25%"},
        {"verify", 0, NULL, "Also read all that the mirror holds, and replace what is missing or damaged"},
        {"drop", 0, NULL, "Copy nothing, and take this mirror out of reed status"}),
    .run = run,
};
