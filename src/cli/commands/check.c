/* reed check and reed repair */
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/output.h"

/* Reads "5%" or "3/7". False if the text is neither. */
static bool parse_subset(const char *text, reed_check_options *options) {
    char *rest = NULL;
    double number = strtod(text, &rest);
    rest += strspn(rest, " ");
    if (strcmp(rest, "%") == 0 && number > 0 && number <= 100) {
        double per_million = number * (REED_CHECK_MAX_PER_MILLION / 100.0);
        options->per_million = (uint32_t)GREATER(per_million, 1);
        return true;
    }
    uint64_t parts = 0;
    if (*rest != '/' || parse_count(rest + 1, UINT32_MAX, &parts) != OK)
        return false;
    bool is_in_range = number >= 1 && number <= (double)parts;
    if (!is_in_range || number != (uint32_t)number)
        return false;
    options->part = (uint32_t)number;
    options->parts = (uint32_t)parts;
    return true;
}

static STATUS read_check_options(const invocation *call, reed_check_options *options) {
    *options =
        (reed_check_options){.struct_size = sizeof *options, .read_data = flag_count(call, "read-data") > 0};
    const char *subset = flag_value(call, "read-data-subset");
    if (!subset)
        return OK;
    if (options->read_data)
        return failure(ERR_USAGE, "give either --read-data or --read-data-subset");
    options->read_data = true;
    if (!parse_subset(subset, options))
        return failure(
            ERR_USAGE,
            "--read-data-subset takes a share such as 5%%, or N/T for the Nth of T parts, and not \"%s\"",
            subset);
    return OK;
}

static json_t *result_json(const reed_check_result *result) {
    json_t *document = json_object();
    json_set_flag(document, "ok", result->ok);
    json_set_count(document, "snapshots", result->snapshots);
    json_set_count(document, "snapshots_opened", result->snapshots_opened);
    json_set_count(document, "bytes_read", result->bytes_read);
    json_set_count(document, "chunks_verified", result->chunks_verified);
    json_set_count(document, "repaired", result->repaired);
    json_set_count(document, "problem_count", result->problem_count);
    json_set_public_texts(document, "problems", result->problems);
    json_t *list = json_array();
    for (size_t i = 0; i < result->damaged_snapshot_count; i++) {
        const reed_damaged_snapshot *damaged = result->damaged_snapshots[i];
        json_t *fields = json_append_object(list);
        json_set_public_id(fields, "snapshot_id", &damaged->id);
        json_set_text(fields, "vault", damaged->vault);
        json_set_count(fields, "file_count", damaged->file_count);
        json_set_public_texts(fields, "files", damaged->files);
        if (damaged->beyond_healing)
            json_set_flag(fields, "beyond_healing", true);
    }
    json_object_set_new(document, "damaged_snapshots", list);
    return document;
}

static void print_damaged_snapshot(const reed_damaged_snapshot *damaged) {
    print_line("snapshot %s of vault %s is damaged%s", short_public_id(&damaged->id).s, damaged->vault,
               damaged->file_count ? ":" : "; a check by one of its readers names the files");
    for (size_t i = 0; i < damaged->files.count; i++)
        print_line("  %s", damaged->files.items[i]);
    if (damaged->root_is_lost)
        print_line(
            "  No backup heals that. Put the lost file of the store back and run reed recover, or forget it");
    else if (damaged->beyond_healing)
        print_line("  No backup can mend this snapshot. Restore what you need of it, and forget it");
    if (damaged->file_count > damaged->files.count)
        print_line("  and %" PRIu64 " more", damaged->file_count - damaged->files.count);
}

static void print_result(const invocation *call, const reed_check_result *result) {
    if (call->json) {
        print_json(result_json(result));
        return;
    }
    for (size_t i = 0; i < result->problems.count; i++)
        print_line("%s", result->problems.items[i]);
    if (result->problem_count > result->problems.count)
        print_line("and %" PRIu64 " more", result->problem_count - result->problems.count);
    for (size_t i = 0; i < result->damaged_snapshot_count; i++)
        print_damaged_snapshot(result->damaged_snapshots[i]);
    print_summary("checked %s, %" PRIu64 " of them with their keys; read %s and verified %s%s",
                  counted(result->snapshots, "snapshot").s, result->snapshots_opened,
                  format_size(result->bytes_read).s, counted(result->chunks_verified, "chunk").s,
                  result->ok ? "; no damage was found" : "");
}

static status check(invocation *call) {
    reed_check_options options;
    TRY(read_check_options(call, &options));
    OWNED(reed_session) session = NULL;
    TRY(open_session(call, &session));
    AUTO_RESULT reed_check_result *result = NULL;
    status outcome = reed_check(call->op, session, &options, &result);
    if (result)
        print_result(call, result);
    return outcome;
}

static void print_repaired(const reed_check_result *result) {
    if (result->advice)
        print_summary("repaired %s. %s", counted(result->repaired, "blob").s, result->advice);
    else if (result->repaired)
        print_summary("repaired %s", counted(result->repaired, "blob").s);
}

static status repair(invocation *call) {
    OWNED(reed_session) session = NULL;
    TRY(open_session(call, &session));
    AUTO_RESULT reed_check_result *result = NULL;
    status outcome = reed_repair(call->op, session, NULL, &result);
    if (!result)
        return outcome;
    print_result(call, result);
    if (!call->json)
        print_repaired(result);
    return outcome;
}

const command check_command = {
    .name = "check",
    .arguments = "",
    .purpose = "Look for damage, and name the snapshots and files that it hurts",
    .details = "It checks that all that the snapshots refer to is there, in the vaults that you read or look "
               "after. An operator needs no key for that. In vaults that you can read it also opens all "
               "metadata, and verifies the chunks that it reads against their fingerprints. The exit code is "
               "5 if there is damage.",
    .examples = "reed check\n"
                "reed check --read-data\n"
                "reed check --read-data-subset 3/7",
    .flags = FLAGS(
        {"read-data", 0, NULL, "Also read all data"},
        {"read-data-subset", 0, "PART", "Read a random share such as 5%, or N/T for the Nth of T parts"}),
    .run = check,
};

const command repair_command = {
    .name = "repair",
    .arguments = "",
    .purpose = "Set damage aside, and save what is whole",
    .details = "It reads all data. What is whole in a damaged container is saved in a new one, and the old "
               "one moves to damaged/ in the data store. The next backup that has the lost data uploads it "
               "again, which heals the old snapshots too if it is compressed to the same bytes.",
    .examples = "reed repair && reed backup ~/work",
    .run = repair,
};
