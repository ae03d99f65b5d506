#include "cli/promotion.h"

#include "base/operation.h"
#include "base/text.h"
#include "cli/output.h"
#include "cli/rekeying.h"

/* In the order in which they are printed. The sentence follows the name, and the detail follows that. */
static const struct {
    const char *list, *word, *sentence;
} facts[] = {
    [REED_PROMOTION_REMOVED] = {"removals", "removed", "stays removed"},
    [REED_PROMOTION_KEYS_REPLACED] = {"removals", "keys_replaced",
                                      "keeps the new keys, and the old ones stay out"},
    [REED_PROMOTION_ATTRIBUTE_TAKEN] = {"removals", "attribute_taken", "stays without an attribute"},
    [REED_PROMOTION_SUSPENDED] = {"removals", "suspended", "stays suspended until you run"},
    [REED_PROMOTION_MEMBER_KEPT] =
        {"kept", "member_kept", "came after the copy was made, and is added again with the same identity"},
    [REED_PROMOTION_MEMBER_LOST] = {"to_add_again", "member_lost", "must be added again"},
    [REED_PROMOTION_GRANT_LOST] = {"to_add_again", "grant_lost", "must be given an attribute again"},
    [REED_PROMOTION_ACCESS_LOST] = {"to_add_again", "access_lost", "must be added to its vault again"},
    [REED_PROMOTION_REKEYS_LOST] = {"lost_vaults", "rekeys_lost", "has lost later rekeys"},
    [REED_PROMOTION_VAULT_UNDELETED] = {"lost_vaults", "undeleted",
                                        "had been deleted, and is back until you run"},
    [REED_PROMOTION_VAULT_EMPTIED] =
        {"lost_vaults", "emptied", "came after the copy was made, and is made again without its snapshots"},
    [REED_PROMOTION_VAULT_LOST] = {"lost_vaults", "lost", "came after the copy was made, and is lost"},
    [REED_PROMOTION_STILL_DELETED] = {"expiring", "still_deleted",
                                      "has deletions that will expire, so repeat any later undelete or hold"},
};

static void print_note(const reed_promotion_note *note) {
    SCOPED(buf) line = {0};
    bool is_about_vault = note->fact >= REED_PROMOTION_REKEYS_LOST;
    buf_printf(&line, "%s%s %s", is_about_vault ? "vault " : "", note->name, facts[note->fact].sentence);
    if (note->detail)
        buf_printf(&line, " (%s)", note->detail);
    if (note->command)
        buf_printf(&line, ": %s", note->command);
    else if (note->fact == REED_PROMOTION_REKEYS_LOST)
        buf_printf(&line, ", and gets the owner and policies that this machine last saw");
    print_line("%s", buf_string(&line));
}

static void print_findings(const reed_promote_result *result) {
    if (result->mirror_time)
        print_summary("the mirror is as of %s, and lacks any later backup",
                      format_local_time(result->mirror_time->seconds).s);
    print_summary("the copy had roster %u. The newest that was found is roster %u, of %s, from %s",
                  result->copy_roster, result->newest_roster,
                  format_local_time(result->newest_time.seconds).s, result->newest_source);
    if (result->rotated)
        print_summary("the authority had been rotated since, and stays so");
    for (size_t fact = 0; fact < COUNT(facts); fact++)
        for (size_t i = 0; i < result->note_count; i++)
            if (result->notes[i]->fact == fact)
                print_note(result->notes[i]);
}

static void print_next_steps(const reed_promote_result *result, bool dry_run) {
    if (dry_run) {
        print_summary("nothing was changed. A promotion would end at roster %u", result->roster);
        return;
    }
    print_summary(
        "this is now the live repository, at roster %u, with %s. Repeat any change of the members that "
        "came after %s",
        result->roster, counted(result->snapshots, "snapshot").s,
        format_local_time(result->newest_time.seconds).s);
    for (size_t i = 0; i < result->servers.count; i++)
        print_summary(
            "if the machine of server %s is lost, run `reed service remove %s`, and add a new one at "
            "its address",
            result->servers.items[i], result->servers.items[i]);
}

static json_t *document_of(const reed_promote_result *result) {
    json_t *document = json_object();
    if (result->mirror_time)
        json_set_time(document, "mirror_time", result->mirror_time->seconds, 0);
    json_set_count(document, "copy_roster", result->copy_roster);
    json_set_count(document, "newest_roster", result->newest_roster);
    json_set_time(document, "newest_time", result->newest_time.seconds, 0);
    json_set_text(document, "newest_source", result->newest_source);
    json_set_count(document, "roster", result->roster);
    json_set_flag(document, "rotated", result->rotated);
    json_set_public_texts(document, "unreached", result->unreached);
    json_set_public_texts(document, "servers", result->servers);
    json_set_count(document, "snapshots", result->snapshots);
    for (size_t fact = 0; fact < COUNT(facts); fact++)
        json_object_set_new(document, facts[fact].list, json_array());
    for (size_t i = 0; i < result->note_count; i++) {
        const reed_promotion_note *note = result->notes[i];
        json_t *fields = json_append_object(json_object_get(document, facts[note->fact].list));
        json_set_text(fields, "name", note->name);
        json_set_text(fields, "what", facts[note->fact].word);
        if (note->detail)
            json_set_text(fields, "detail", note->detail);
        if (note->command)
            json_set_text(fields, "command", note->command);
    }
    return document;
}

static void report(const invocation *call, const reed_promote_result *result) {
    OWNED(json_t) document = document_of(result);
    if (!call->json)
        print_findings(result);
    report_rekeyed_vaults(call, result->vaults, document);
    if (call->json)
        print_json(TAKE(document));
    else
        print_next_steps(result, flag_count(call, "dry-run"));
    if (result->old_authority_in_store)
        warning("the copy holds an authority of its own, which an older passphrase may open. Delete it with: "
                "reed authority export --remove FILE");
}

status run_promotion(invocation *call, const reed_open_options *login) {
    if (flag_count(call, "data-store") > 1 || flag_count(call, "need"))
        return failure(ERR_USAGE,
                       "a copy is promoted where it lies. Disperse it afterwards, with: reed move");
    SCOPED(strings) seen = {0};
    flag_values(call, "seen", &seen);
    reed_promote_options options = {.struct_size = sizeof options,
                                    .data_store = flag_value(call, "data-store"),
                                    .key_store = flag_value(call, "key-store"),
                                    .catalog = flag_value(call, "catalog"),
                                    .seen = strings_view(&seen),
                                    .single_writer = flag_count(call, "single-writer"),
                                    .dry_run = flag_count(call, "dry-run"),
                                    .despite_unreachable = flag_count(call, "despite-unreachable"),
                                    .despite_original = flag_count(call, "despite-original")};
    AUTO_RESULT reed_promote_result *result = NULL;
    status outcome = reed_promote(call->op, login, &options, &result);
    if (result)
        report(call, result);
    return outcome;
}

status refuse_flags_of_promotion(const invocation *call) {
    each_flag (f, FLAGS(PROMOTION_FLAGS))
        if (flag_count(call, f->name))
            return failure(ERR_USAGE, "--%s goes with --promote", f->name);
    return OK;
}
