/* reed undelete */
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/filter.h"
#include "cli/output.h"

static bool has_filter(const invocation *call) {
    static const flag filters[] = {FILTER_FLAGS};
    for (size_t i = 0; i < COUNT(filters); i++)
        if (flag_count(call, filters[i].name))
            return true;
    return false;
}

/* The options borrow `flags`. */
static STATUS read_options(const invocation *call, filter_flags *flags, reed_undelete_options *out) {
    TRY(read_filter(call, flags));
    const char *deleted_after = flag_value(call, "deleted-after");
    *out = (reed_undelete_options){.struct_size = sizeof *out,
                                   .filter = &flags->filter,
                                   .all = flag_count(call, "all") || deleted_after,
                                   .has_deleted_after = deleted_after != NULL};
    if (deleted_after)
        TRY(about_flag("deleted-after", parse_time_limit(deleted_after, &out->deleted_after)));
    if (call->words.n && out->all)
        return failure(ERR_USAGE,
                       "give either snapshots to undelete or --all or --deleted-after, and not both");
    if (call->words.n == 0 && !named_vault(call))
        return failure(ERR_USAGE,
                       "name the snapshots to undelete, or a vault with --vault. See: reed snapshots "
                       "--deleted");
    if (call->words.n == 0 && !out->all && has_filter(call))
        return failure(ERR_USAGE, "filters choose among snapshots, so name some or add --all");
    return OK;
}

/* `vault` and `snapshots` may each be NULL. */
static json_t *outcome_json(const invocation *call, const reed_vault_undelete_result *vault,
                            const reed_keeping_result *snapshots) {
    json_t *document = json_object();
    json_t *ids = json_array();
    json_object_set_new(document, "vault",
                        vault && vault->was_deleted ? json_text(named_vault(call)) : json_null());
    for (size_t i = 0; snapshots && i < snapshots->count; i++)
        if (snapshots->snapshots[i]->deletion)
            json_array_append_new(ids, json_text(hex_of(SPAN_OF(snapshots->snapshots[i]->id.bytes)).s));
    json_object_set_new(document, "snapshots", ids);
    return document;
}

static void print_snapshots(const reed_keeping_result *result) {
    size_t undeleted = 0;
    for (size_t i = 0; i < result->count; i++) {
        if (result->snapshots[i]->deletion)
            undeleted++;
        else
            print_summary("snapshot %s is not deleted", short_public_id(&result->snapshots[i]->id).s);
    }
    print_summary("undeleted %s", counted(undeleted, "snapshot").s);
}

static STATUS explain_live_vault(const char *name, uint64_t deleted_snapshots) {
    if (deleted_snapshots == 0)
        return failure(ERR_FAILED, "vault %s is not deleted, and keeps no deleted snapshot", name);
    return failure(ERR_FAILED, "vault %s is not deleted. To bring back its %s, add --all", name,
                   counted(deleted_snapshots, "deleted snapshot").s);
}

static status run(invocation *call) {
    SCOPED(filter_flags) flags = {0};
    reed_undelete_options options;
    TRY(read_options(call, &flags, &options));
    const char *name = named_vault(call);
    bool undeletes_snapshots = call->words.n || options.all;

    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_vault_undelete_result *vault = NULL;
    AUTO_RESULT reed_keeping_result *snapshots = NULL;
    TRY(open_session(call, &session));
    if (call->words.n == 0)
        TRY(reed_vault_undelete(call->op, session, name, &vault));
    if (vault && !vault->was_deleted && !undeletes_snapshots)
        return explain_live_vault(name, vault->deleted_snapshots);
    if (vault && vault->was_deleted && !call->json)
        print_summary("undeleted vault %s", name);
    if (undeletes_snapshots)
        TRY(reed_undelete(call->op, session, strings_view(&call->words), &options, &snapshots));

    if (call->json)
        print_json(outcome_json(call, vault, snapshots));
    else if (snapshots)
        print_snapshots(snapshots);
    if (vault && !snapshots && vault->deleted_snapshots)
        notice(NOTICE_INFO, "it still has %s from before. To bring back all: reed undelete --vault %s --all",
               counted(vault->deleted_snapshots, "deleted snapshot").s, name);
    return OK;
}

const command undelete_command = {
    .name = "undelete",
    .arguments = "SNAPSHOT... | --vault NAME",
    .max_words = MANY,
    .purpose = "Bring back forgotten snapshots or a deleted vault",
    .details =
        "It works for as long as the server's --keep-deleted says. Whoever may forget in a vault may "
        "undelete "
        "its snapshots, and its owner or an admin the vault. A vault comes back with the snapshots that it "
        "had when it was deleted. To see what is kept, run reed snapshots --deleted and reed vault list "
        "--deleted.",
    .examples = "reed undelete 3f2a91c0\n"
                "reed undelete --vault lab\n"
                "reed undelete --vault lab --deleted-after yesterday",
    .flags = FLAGS({"all", 0, NULL, "With --vault: also every snapshot that was forgotten in it"},
                   {"deleted-after", 0, "TIME", "The same, but only those forgotten at or after this time"},
                   FILTER_FLAGS),
    .run = run,
};
