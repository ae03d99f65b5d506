/* reed/promotion.h. It takes the two halves of a promotion through its steps:
 *
 * 1. Read the copy, gather, and draft. Nearly every refusal comes here, before anything is written.
 * 2. Mark the copy, and start a new line of its journal, as a recovery does.
 * 3. Enter the rosters.
 * 4. Rekey the vaults.
 * 5. Remove the mark. */
#include "client/admin/promotion/promotion.h"
#include "api/call.h"
#include "api/login.h"
#include "api/result.h"
#include "api/vaults.h"
#include "base/stored_versions.h"
#include "base/text.h"
#include "client/live_addresses.h"
#include "client/requests.h"
#include "server/promotion/copy.h"
#include "server/promotion/mark.h"
#include "server/recovery/recover.h"

typedef struct {
    reed_open_options opening;
    reed_promote_options chosen;
    member_login login;
    mirror_head head; /* all zero unless the copy is a mirror */
    promotion_plan p;
    uint32_t first_roster; /* the copy's, before any run wrote to it */
    bool is_resumed;       /* an earlier run has marked the copy */
    bool is_previewed;
    team_roster *newest; /* of those that were found */
    const char *newest_source;
    recovery found;
    vault_outcomes outcomes;
    size_t damaged; /* vaults and snapshots */
} promotion_run;

static void promotion_run_free(promotion_run *run) {
    vault_outcomes_free(&run->outcomes);
    team_roster_release(&run->newest);
    promotion_plan_free(&run->p);
    member_login_free(&run->login);
}

static STATUS log_in(promotion_run *run) {
    member_login *login = &run->login;
    TRY(member_login_identify(login, &run->opening));
    TRY(member_login_unlock_authority(login, &run->opening));
    bool is_founder = member_login_is_founder(login);
    const digest *id = &login->stores.id;
    if (!digest_equal(id, &login->custody.authority.anchor.repository) ||
        (!is_founder && !digest_equal(id, &login->identity.anchor.repository)))
        return failure(ERR_DENIED, "access denied: your keys are for another repository than the one in %s",
                       login->stores.keys->url);
    run->p.custody = &login->custody;
    run->p.admin = is_founder ? NULL : &login->identity;
    run->p.memory = last_seen_files_of(id);
    return OK;
}

static STATUS require_format_2(const team_roster *roster) {
    if (roster->version >= FORMAT_2)
        return OK;
    return failure(
        ERR_USAGE,
        "a promotion needs format 2, and this copy is in format 1. If the original still lives, run "
        "`reed upgrade` there, and copy it again. If not, use this copy as it is: delete each "
        "machine's state as its error says, and repeat every revocation");
}

/* Whoever can write to a mirror writes its head. They must not thereby send this machine's credentials to a
 * host of their choice. */
static STATUS require_source_gone(promotion_run *run) {
    const repository *stores = &run->login.stores;
    const char *source = run->head.origin;
    if (!*source)
        return OK;
    bool may_contact = !names_a_scheme(source) || !stores->is_url;
    if (!may_contact)
        TRY(address_was_seen_live(&run->p.memory, source, &may_contact));
    if (may_contact)
        return copy_require_source_gone(stores, source);
    warning("this machine has never used the mirror's source, and so does not look whether that is gone: %s",
            source);
    return OK;
}

static bool is_entered_already(const promotion_run *run) {
    const promotion_plan *p = &run->p;
    bool has_news = p->continuation.n || p->branches.n || p->generation > p->live->generation;
    return run->is_resumed && roster_latest_promotion(p->copy.roster) > run->first_roster && !has_news;
}

static STATUS plan(promotion_run *run) {
    return is_entered_already(run) ? promotion_resume(&run->p) : promotion_draft(&run->p);
}

static void note_newest(promotion_run *run) {
    const promotion_plan *p = &run->p;
    team_roster *newest = p->live;
    /* The first branch is the longest. */
    if (p->branches.n)
        newest = p->branches.at[0].head;
    run->newest = roster_keep(newest);
    run->newest_source = roster_pool_find(&p->pool, &newest->hash)->source;
}

/* A recovery calls it before it writes anything. A dry run ends the recovery here. */
static status preview_and_mark(void *context) {
    promotion_run *run = context;
    repository *stores = &run->login.stores;
    promotion_plan *p = &run->p;
    TRY(copy_read(stores, &p->pool, &p->copy));
    TRY(require_format_2(p->copy.roster));
    TRY(log_in(run));
    run->is_resumed = stores->promoting_from > 0;
    run->first_roster = run->is_resumed ? stores->promoting_from : p->copy.roster->number;
    if (!run->chosen.despite_original)
        TRY(require_source_gone(run));
    TRY(promotion_gather(p));
    TRY(plan(run));
    note_newest(run);
    run->is_previewed = true;
    return run->chosen.dry_run ? ERR_INTERRUPTED : copy_mark_as_promoting(stores, run->first_roster);
}

static STATUS enter_rosters(promotion_run *run) {
    repository *stores = &run->login.stores;
    promotion_plan *p = &run->p;
    TRY(copy_read(stores, &p->pool, &p->copy));
    TRY(promotion_choose_lines(p));
    TRY(plan(run));
    if (is_entered_already(run))
        return OK;
    TRY(copy_endorse(stores, &p->copy, p->draft, &run->damaged));
    TRY(promotion_sign(p));
    return copy_enter_promotion(stores, &p->copy, &p->entry);
}

/* The founder's trust starts at the authority's anchor. After a rotation that may be a roster which nobody
 * has. */
static STATUS move_lost_anchor(promotion_plan *p) {
    trust_anchor *anchor = &p->custody->authority.anchor;
    if (p->generation == 1 || promotion_accounts_for(p, &anchor->hash))
        return OK;
    *anchor = anchor_at(p->draft);
    return custody_save(p->custody);
}

static session_options session_options_for(promotion_run *run) {
    return (session_options){.address = run->login.address,
                             .cache_directory = run->login.cache_directory,
                             .threads = run->opening.threads,
                             .upload_limit = run->opening.upload_limit,
                             .located = &run->login.stores};
}

static STATUS rekey_vaults(promotion_run *run) {
    promotion_plan *p = &run->p;
    session_options options = session_options_for(run);
    options.remembers_nothing = true;
    p->actor.anchor = anchor_at(p->draft);
    SCOPED(session) s = {0};
    TRY(session_open(&s, &options, &p->actor));
    /* Publishing the newest roster again deletes the keyrings that it has replaced. */
    TRY(ask_put_roster(s.storage, &(put_roster_request){.roster = buf_span(&s.roster->bytes)}));
    session_notify_key_managers(&s);

    status rekeyed = promotion_rekey(p, &s, &run->outcomes);
    /* Another run would not mend it. Such a vault takes no new data, so the others need not wait for it. */
    if (rekeyed == ERR_DAMAGED)
        run->damaged++;
    else
        TRY(rekeyed);
    return note_expiring_deletions(p, &s);
}

/* From now on this machine too refuses the lost line. */
static STATUS follow_on_this_machine(promotion_run *run) {
    promotion_plan *p = &run->p;
    session_options options = session_options_for(run);
    p->actor.anchor = p->admin ? p->admin->anchor : p->custody->authority.anchor;
    SCOPED(session) s = {0};
    SCOPED(vaults) all = {0};
    size_t damaged = 0;
    TRY(session_open(&s, &options, &p->actor));
    return vaults_open_quietly(&s, &all, &damaged);
}

static STATUS complete(promotion_run *run) {
    repository *stores = &run->login.stores;
    TRY(enter_rosters(run));
    TRY(move_lost_anchor(&run->p));
    TRY(rekey_vaults(run));
    /* The report is about the vaults as they are now. */
    TRY(copy_read(stores, &run->p.pool, &run->p.copy));
    return copy_make_live(stores);
}

static STATUS promote(promotion_run *run) {
    repository *stores = &run->login.stores;
    status result = repository_recover(stores, preview_and_mark, run, &run->found);
    if (!run->is_previewed)
        return result;
    if (run->chosen.dry_run)
        return OK;
    if (result == OK)
        result = complete(run);
    if (result != OK)
        return failure(result, "%s. The promotion is not finished; run the same command again",
                       status_message());
    if (follow_on_this_machine(run) != OK)
        warning("the copy is promoted, but this machine does not follow yet: %s", status_message());
    return OK;
}

static STATUS take_notes(promotion_run *run, team_roster **at_first) {
    promotion_plan *p = &run->p;
    vec_each (each, &p->pool.all)
        if (!*at_first && (*each)->number == run->first_roster && strcmp((*each)->source, SOURCE_COPY) == 0)
            TRY(roster_pool_get(&p->pool, &(*each)->hash, at_first));
    if (!*at_first)
        *at_first = roster_keep(p->draft);
    if (run->is_resumed)
        TRY(promotion_recall_branches(p, *at_first));
    note_members(p, *at_first, p->draft);
    note_lost_vaults(p, p->draft);
    return OK;
}

static const reed_promotion_note *const *result_notes(void *result, const promotion_plan *p) {
    const reed_promotion_note **items = result_add(result, p->notes.n, sizeof(reed_promotion_note *));
    for (size_t i = 0; i < p->notes.n; i++) {
        const promotion_note *note = &p->notes.at[i];
        reed_promotion_note *item = result_add(result, 1, sizeof *item);
        *item = (reed_promotion_note){.fact = note->fact,
                                      .name = result_text(result, note->name),
                                      .detail = result_text(result, note->detail),
                                      .command = result_text(result, note->command)};
        items[i] = item;
    }
    return items;
}

static void list_vaults_to_rekey(promotion_run *run) {
    vec_each (records, &run->p.copy.vaults) {
        const record *head = chain_head(records);
        if (head->deleted || record_is_current(head, run->p.draft))
            continue;
        vault_outcome *outcome = vec_push(&run->outcomes);
        *outcome = (vault_outcome){.rekey = {.epoch = head->epoch + 1, .new_chain = true}};
        memcpy(outcome->name, head->name, sizeof outcome->name);
    }
}

static STATUS make_result(promotion_run *run, reed_promote_result **out) {
    const promotion_plan *p = &run->p;
    OWNED(team_roster) at_first = NULL;
    SCOPED(strings) servers = {0};
    TRY(take_notes(run, &at_first));
    vec_each (m, &p->draft->members)
        if (m->kind == MEMBER_SERVER && !m->removed)
            strings_add(&servers, m->name);
    if (run->chosen.dry_run)
        list_vaults_to_rekey(run);

    reed_promote_result *result = result_new(sizeof *result);
    *result = (reed_promote_result){
        .copy_roster = run->first_roster,
        .newest_roster = run->newest->number,
        .newest_time = {.seconds = run->newest->time},
        .newest_source = result_text(result, run->newest_source),
        .roster = p->draft->number + (p->generation - p->draft->generation),
        .rotated = p->generation > at_first->generation,
        .old_authority_in_store = custody_has_copy_in_store(p->custody),
        .unreached = result_strings(result, &p->unreached),
        .servers = result_strings(result, &servers),
        .notes = result_notes(result, p),
        .note_count = p->notes.n,
        .vaults = result_rekeyed_vaults(result, &run->outcomes),
        .snapshots = run->found.snapshots,
        .mirror_time = result_time(result, run->head.time),
    };
    *out = result;
    return OK;
}

static STATUS locate_copy(promotion_run *run) {
    const reed_promote_options *chosen = &run->chosen;
    repository *stores = &run->login.stores;
    copy_places named = {
        .data_store = chosen->data_store, .key_store = chosen->key_store, .catalog = chosen->catalog};
    TRY(copy_locate(run->opening.repository, &named, stores, &run->head));
    stores->has_single_writer |= chosen->single_writer;
    store_limit_uploads(stores->data, run->opening.upload_limit);
    store_limit_uploads(stores->keys, run->opening.upload_limit);
    stores->cache_directory = run->opening.cache_directory;
    return OK;
}

reed_status reed_promote(reed_operation *op, const reed_open_options *login_options,
                         const reed_promote_options *options, reed_promote_result **out) {
    REQUIRE_OUTPUT(out);
    API_CALL(op);
    SCOPED(promotion_run) run = {.login.is_recovering = true};
    TRY(READ_OPTIONS(login_options, &run.opening));
    TRY(READ_OPTIONS(options, &run.chosen));
    TRY(check_repository_directory(run.opening.repository, "recover"));
    if (run.opening.threads > REED_MAX_THREADS)
        return failure(ERR_USAGE, "there can be at most %d threads", REED_MAX_THREADS);
    TRY(read_strings(run.chosen.seen, "seen", &run.p.seen_directories));
    run.p.despite_unreachable = run.chosen.despite_unreachable;
    run.p.despite_original = run.chosen.despite_original;

    TRY(locate_copy(&run));
    TRY(promote(&run));
    TRY(make_result(&run, out));
    if (run.damaged || run.p.copy.damaged_vaults || run.found.lost || run.found.unreadable)
        return failure(ERR_DAMAGED, "the copy %s, but it is damaged. See: reed check",
                       run.chosen.dry_run ? "can be promoted" : "is promoted");
    return vault_outcomes_check(&run.outcomes);
}
