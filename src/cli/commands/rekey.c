#include "base/clock.h"
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/rekeying.h"

static void print_as_json(const reed_rekey_options *options, const reed_rekey_result *rekey) {
    json_t *document = json_object();
    json_set_text(document, "vault", rekey->vault);
    json_set_flag(document, "lazy", options->lazy);
    json_set_flag(document, "dry_run", options->dry_run);
    json_set_public_texts(document, "gained", rekey->gained);
    json_set_public_texts(document, "lost", rekey->lost);
    json_set_rekey(document, rekey);
    print_json(document);
}

static void print_names(const char *verb, reed_strings names) {
    AUTO_FREE char *all = join_public(names);
    print_summary("%s access: %s", verb, names.count ? all : "nobody");
}

static void print_as_text(const reed_rekey_options *options, const reed_rekey_result *rekey, double seconds) {
    print_names("gains", rekey->gained);
    print_names("loses", rekey->lost);
    if (rekey->reverted)
        print_summary("%s back to what vault %s has kept", options->dry_run ? "would go" : "went",
                      rekey->vault);
    if (options->dry_run && rekey->resumed)
        print_summary("would finish the data rekey of vault %s, at epoch %u", rekey->vault, rekey->epoch);
    else if (options->dry_run)
        print_summary("would move vault %s to epoch %u", rekey->vault, rekey->epoch);
    else if (options->lazy && !rekey->reverted)
        print_summary("vault %s is at epoch %u. What it holds already stays under the older keys",
                      rekey->vault, rekey->epoch);
    else
        print_summary("vault %s is at epoch %u; re-encrypted %s, %s, in %s", rekey->vault, rekey->epoch,
                      counted(rekey->objects, "object").s, format_size(rekey->bytes).s,
                      format_seconds(seconds).s);
    print_wrapped(rekey, options->dry_run);
}

static STATUS confirm(invocation *call) {
    static const char *const others[] = {"policy", "writers",   "owner",   "lazy",
                                         "data",   "new-chain", "dry-run", "revert"};
    for (size_t i = 0; i < COUNT(others); i++)
        if (flag_count(call, others[i]))
            return failure(ERR_USAGE, "--confirm makes no new key, so it cannot go with --%s", others[i]);
    const char *name = call->words.at[0];
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_fallbacks *deleted = NULL;
    TRY(open_session(call, &session));
    TRY(reed_vault_confirm(call->op, session, name, &deleted));

    if (call->json) {
        json_t *document = json_object();
        json_set_text(document, "vault", name);
        json_set_fallbacks(document, "confirmed", deleted);
        print_json(document);
    } else if (deleted->erased_snapshots) {
        print_summary("verified vault %s, and deleted %s and all other old ciphertext", name,
                      counted(deleted->erased_snapshots, "erased snapshot").s);
    } else if (deleted->key_states || deleted->objects || deleted->packages || deleted->retirements) {
        print_summary("verified vault %s, and deleted its old ciphertext: %s, %s and %s", name,
                      counted(deleted->key_states, "key state").s, counted(deleted->objects, "object").s,
                      counted(deleted->packages + deleted->retirements, "package").s);
    } else {
        print_summary("vault %s keeps nothing that was replaced", name);
    }
    return OK;
}

static status run(invocation *call) {
    if (flag_count(call, "confirm"))
        return confirm(call);
    SCOPED(given_policies) policies = {0};
    TRY(read_policies(call, &policies));
    reed_rekey_options options = {.struct_size = sizeof options,
                                  .readers = policies.readers,
                                  .writers = policies.writers,
                                  .owner = flag_value(call, "owner"),
                                  .lazy = flag_count(call, "lazy"),
                                  .new_chain = flag_count(call, "new-chain"),
                                  .dry_run = flag_count(call, "dry-run"),
                                  .data = flag_count(call, "data"),
                                  .revert = flag_count(call, "revert")};
    OWNED(reed_session) session = NULL;
    TRY(open_session(call, &session));
    double started = clock_seconds();
    AUTO_RESULT reed_rekey_result *rekey = NULL;
    status outcome = reed_rekey(call->op, session, call->words.at[0], &options, &rekey);
    if (!rekey)
        return outcome;

    if (call->json)
        print_as_json(&options, rekey);
    else
        print_as_text(&options, rekey, clock_seconds() - started);
    if (rekey->caller_knows_key)
        warning("you made this key, so it does not shut you out. To do that, have %s run: reed rekey %s",
                rekey->new_owner, rekey->vault);
    return outcome;
}

const command rekey_command = {
    .name = "rekey",
    .arguments = "VAULT",
    .min_words = 1,
    .max_words = 1,
    .purpose = "Replace a vault's key, and change who may read or write it",
    .details =
        "It re-encrypts the vault's metadata and deletes the old ciphertext, so that no old key opens "
        "anything. The data itself is not touched, and others go on working meanwhile. If it is cut short, "
        "repeat it. What is not given stays as it is. To take a policy back, name only the owner.\n\n"
        "Whoever kept a cache of the vault, such as the thief of a laptop, can still open the data that it "
        "names if they get at the store. --data ends that: it moves all the data under the new key, and then "
        "prunes. The vault stops sharing that data with others, so see first what it takes with --dry-run. "
        "It cannot help where the store was copied already, or where another vault holds the same data. If "
        "it is cut short, repeating it goes on from there.\n\n"
        "The server cannot tell a rekey from garbage. So under serve --keep-deleted or a hold, what anyone "
        "but an "
        "admin replaces stays in the store until the period or the hold ends. An admin can verify the vault "
        "and "
        "delete that sooner with --confirm, or go back to it with --revert.",
    .examples = "reed rekey lab\n"
                "reed rekey lab --policy 'dept:lab or di' --lazy\n"
                "reed rekey lab --owner bo\n"
                "reed rekey lab --data --dry-run\n"
                "reed rekey lab --confirm",
    .flags =
        FLAGS(READERS_FLAG, WRITERS_FLAG, OWNER_FLAG, LAZY_FLAG, DATA_FLAG,
              {"new-chain", 0, NULL, "Start a fresh chain of keys, if the owner's may have leaked"},
              {"confirm", 0, NULL, "As an admin, verify what others have replaced, and delete the old"},
              {"revert", 0, NULL, "As an admin, first go back to what others have replaced"}, DRY_RUN_FLAG),
    .run = run,
};
