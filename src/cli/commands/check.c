/* reed check and reed repair */
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/output.h"
#include "cli/rekeying.h"
#include "cli/stores.h"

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

static void json_set_claim(json_t *document, const char *key, const reed_sample_claim *claim) {
    if (!claim)
        return;
    json_t *fields = json_object();
    json_set_count(fields, "bytes", claim->bytes);
    json_set_count(fields, "fewest_damaged", claim->fewest_damaged);
    json_set_count(fields, "damage_per_million", claim->damage_per_million);
    json_set_count(fields, "certainty_per_million", claim->certainty_per_million);
    json_set_count(fields, "needed_per_million", claim->needed_per_million);
    json_object_set_new(document, key, fields);
}

static json_t *result_json(const reed_check_result *result) {
    json_t *document = json_object();
    json_set_flag(document, "ok", result->ok);
    json_set_count(document, "snapshots", result->snapshots);
    json_set_count(document, "snapshots_opened", result->snapshots_opened);
    json_set_count(document, "bytes_read", result->bytes_read);
    json_set_count(document, "chunks_verified", result->chunks_verified);
    json_set_count(document, "repaired", result->repaired);
    json_set_count(document, "packages_replaced", result->packages_replaced);
    json_set_count(document, "problem_count", result->problem_count);
    json_set_public_texts(document, "problems", result->problems);
    if (result->keyrings_issued.count)
        json_set_public_texts(document, "keyrings_issued", result->keyrings_issued);
    json_set_dispersal(document, result->dispersal);
    json_set_claim(document, "sample", result->sample);
    json_set_claim(document, "server_sample", result->server_sample);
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
    print_dispersal(result->dispersal);
}

/* Six digits show any number of millionths exactly, so nothing is rounded up. */
static double percent(uint32_t per_million) {
    return per_million / (REED_CHECK_MAX_PER_MILLION / 100.0);
}

/* Leaves out the digits after the first that is not a nine, but keeps tenths of a percent. */
static uint32_t shorten_certainty(uint32_t per_million) {
    uint32_t unit = 1000;
    while (unit > 1 && (per_million < unit || REED_CHECK_MAX_PER_MILLION - per_million <= unit / 10))
        unit /= 10;
    return per_million / unit * unit;
}

static void print_claim(const char *preface, const char *data, const reed_sample_claim *claim,
                        uint32_t drawn) {
    print_summary("%shad %g%% of the %s %s been damaged, this would have found it with %g%% certainty",
                  preface, percent(claim->damage_per_million), format_size(claim->bytes).s, data,
                  percent(shorten_certainty(claim->certainty_per_million)));
    if (claim->needed_per_million > drawn)
        print_summary("a sample of %g%% would give 99.9%%", percent(claim->needed_per_million));
}

static void print_what_is_proved(const reed_check_options *options, const reed_check_result *result) {
    if (result->sample)
        print_claim("", "of data in the vaults that you read", result->sample, options->per_million);
    if (result->server_sample)
        print_claim("on the server's word, or this machine's if there is no server: ", "in the store",
                    result->server_sample, options->per_million);
    if (options->parts > 1 && result->ok)
        print_summary("part %u of %u is the same in every check, and proves nothing about the others",
                      options->part, options->parts);
}

static status check(invocation *call) {
    reed_check_options options;
    TRY(read_check_options(call, &options));
    OWNED(reed_session) session = NULL;
    TRY(open_session(call, &session));
    AUTO_RESULT reed_check_result *result = NULL;
    status outcome = reed_check(call->op, session, &options, &result);
    if (!result)
        return outcome;
    print_result(call, result);
    if (!call->json)
        print_what_is_proved(&options, result);
    return outcome;
}

static void print_repaired(const reed_check_result *result) {
    for (size_t i = 0; i < result->keyrings_issued.count; i++)
        print_summary("issued the keyring of %s again", result->keyrings_issued.items[i]);
    if (result->packages_replaced)
        print_summary("replaced %s by copies of their data",
                      counted(result->packages_replaced, "bad package").s);
    if (result->advice)
        print_summary("repaired %s. %s", counted(result->repaired, "blob").s, result->advice);
    else if (result->repaired)
        print_summary("repaired %s", counted(result->repaired, "blob").s);
}

static json_t *unendorsed_json(reed_unendorsed_list list) {
    json_t *array = json_array();
    for (size_t i = 0; i < list.count; i++) {
        const reed_unendorsed *item = list.items[i];
        json_t *fields = json_append_object(array);
        json_set_text(fields, "kind", item->is_snapshot ? "snapshot" : "key_record");
        json_set_public_id(fields, "id", &item->id);
        json_set_text(fields, "vault", item->vault);
        json_set_count(fields, "epoch", item->epoch);
        json_set_text(fields, "user", item->signer);
        json_set_time(fields, "time", item->signed_at.seconds, 0);
        json_set_time(fields, "right_lost", item->right_lost_at.seconds, 0);
        if (!item->is_snapshot)
            json_set_flag(fields, "deletes_vault", item->deletes_vault);
        if (item->read_policy) {
            json_set_text(fields, "policy", item->read_policy);
            json_set_text(fields, "writers", item->write_policy);
        }
    }
    return array;
}

static void print_unendorsed(const char *verb, reed_unendorsed_list list) {
    for (size_t i = 0; i < list.count; i++) {
        const reed_unendorsed *item = list.items[i];
        AUTO_FREE char *what = item->is_snapshot ? xprintf("snapshot %s", short_public_id(&item->id).s)
                                                 : xprintf("key record %u", item->epoch);
        print_line("%s %s of vault %s, dated %s and signed by %s, who lost that right on %s", verb, what,
                   item->vault, format_local_time(item->signed_at.seconds).s, item->signer,
                   format_local_time(item->right_lost_at.seconds).s);
        if (item->deletes_vault)
            print_line("  it deletes the vault");
        else if (item->read_policy)
            print_line("  readers: %s; writers: %s", item->read_policy, item->write_policy);
    }
}

static void print_accepted(const invocation *call, const reed_accept_result *result) {
    OWNED(json_t) document = json_object();
    json_object_set_new(document, "accepted", unendorsed_json(result->accepted));
    json_object_set_new(document, "remaining", unendorsed_json(result->remaining));
    if (!call->json)
        print_unendorsed(flag_count(call, "dry-run") ? "would accept" : "accepted", result->accepted);
    report_rekeyed_vaults(call, result->vaults, document);
    if (call->json) {
        print_json(TAKE(document));
        return;
    }
    print_unendorsed("not named:", result->remaining);
    if (result->remaining.count)
        print_summary(
            "a vault stands only for its key records. To accept those snapshots too, name their ids");
}

static STATUS accept_named(const invocation *call) {
    if (call->words.n == 0)
        return failure(ERR_USAGE, "--accept needs the snapshots or vaults to accept. See: reed check");
    OWNED(reed_session) session = NULL;
    TRY(open_admin_session(call, &session));
    reed_accept_options options = {.struct_size = sizeof options, .dry_run = flag_count(call, "dry-run") > 0};
    AUTO_RESULT reed_accept_result *result = NULL;
    status outcome = reed_accept(call->op, session, strings_view(&call->words), &options, &result);
    if (result)
        print_accepted(call, result);
    return outcome;
}

static status repair(invocation *call) {
    if (flag_count(call, "accept"))
        return accept_named(call);
    if (call->words.n || flag_count(call, "dry-run"))
        return failure(ERR_USAGE, "repair takes arguments and --dry-run only with --accept");
    reed_open_options login;
    TRY(read_open_options(call, &login));
    AUTO_RESULT reed_check_result *result = NULL;
    reed_repair_options options = {.struct_size = sizeof options,
                                   .quick = flag_count(call, "quick") > 0,
                                   .despite_loss = flag_count(call, "despite-loss") > 0};
    status outcome = reed_repair_with_login(call->op, &login, &options, &result);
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
               "after, and verifies both copies of their key files. An operator needs no key for that. For "
               "an admin or an operator it also reads the journal and all other key files. In vaults that "
               "you can read it also opens all metadata, and verifies the chunks that it reads against their "
               "fingerprints. After a random share it says how likely that was to find damage. The exit code "
               "is 5 if there is damage.",
    .examples = "reed check\n"
                "reed check --read-data\n"
                "reed check --read-data-subset 5%\n"
                "reed check --read-data-subset 3/7",
    .flags = FLAGS(
        {"read-data", 0, NULL, "Also read all data"},
        {"read-data-subset", 0, "PART", "Read a random share such as 5%, or N/T for the Nth of T parts"}),
    .run = check,
};

const command repair_command = {
    .name = "repair",
    .arguments = "[SNAPSHOT|VAULT...]",
    .max_words = MANY,
    .purpose = "Set damage aside, and save what is whole",
    .details =
        "It reads all data. Run by an admin or an operator, it refills the stores of a dispersal that are "
        "empty or behind. A key file or an entry of the journal is put back from its other copy. What is "
        "whole in a damaged container is saved in a new one, and the old one moves to damaged/ in the data "
        "store. The next backup that has the lost data uploads it again, which heals the old snapshots too "
        "if it is compressed to the same bytes. If an admin runs it and a keyring is lost, it asks for the "
        "authority and issues that again. With --accept it does something else: an admin with the authority "
        "vouches for snapshots, or for a vault's key records, that count as forged only because their signer "
        "was revoked. A revoked member could have signed them later, so look first with --dry-run.",
    .examples = "reed repair && reed backup ~/work\n"
                "reed repair --accept --dry-run lab 4f1c09aa",
    .flags = FLAGS({"quick", 0, NULL, "Read only what is missing somewhere, as for a store that was away"},
                   {"despite-loss", 0, NULL, "Give up what only a lost store of a dispersal could restore"},
                   {"accept", 0, NULL, "Vouch for the snapshots and vaults that are named"},
                   {"dry-run", 'n', NULL, "With --accept, only say what would be accepted"}),
    .run = repair,
};
