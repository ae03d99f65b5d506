/* reed/keeping.h. */
#include "api/keeping.h"

#include "api/result.h"
#include "api/snapshot.h"
#include "client/read/kept.h"
#include "client/upkeep/keeping.h"
#include "client/vault_deletion.h"

_Static_assert((int)REED_MAX_HOLD_REASON == HOLD_MAX_REASON, "the public limit is that of the journal");

const reed_deletion *result_deletion(void *result, const deletion_mark *mark, const team_roster *roster) {
    if (!mark->is_deleted)
        return NULL;
    reed_deletion *deletion = result_add(result, 1, sizeof *deletion);
    *deletion = (reed_deletion){.by = result_text(result, roster_name(roster, mark->member)),
                                .time.seconds = mark->time,
                                .until.seconds = mark->until,
                                .expired = mark->has_expired};
    return deletion;
}

void result_holds(void *result, const history_item *item, reed_snapshot_info *out) {
    if (item->holds.n == 0)
        return;
    const reed_hold_info **list = result_add(result, item->holds.n, sizeof(void *));
    out->holds = list;
    vec_each (hold, &item->holds) {
        reed_hold_info *copy = result_add(result, 1, sizeof *copy);
        *copy = (reed_hold_info){.by = result_text(result, roster_name(item->v->s->roster, hold->member)),
                                 .by_admin = hold->by_admin,
                                 .time.seconds = hold->time,
                                 .reason = result_text(result, hold->reason)};
        list[out->hold_count++] = copy;
    }
}

static reed_keeping_result *keeping_result_new(const history_choice *chosen) {
    reed_keeping_result *result = result_new(sizeof *result);
    const reed_snapshot_info **list = result_add(result, chosen->n, sizeof(void *));
    result->snapshots = list;
    vec_each (item, chosen)
        list[result->count++] = result_snapshot_info(result, *item);
    return result;
}

/* The snapshots that a call is about. */
typedef struct {
    strings names;
    history_filter filter;
    const char *vault_name;
    history history;
    history_choice chosen;
} named_snapshots;

static void named_snapshots_free(named_snapshots *named) {
    strings_free(&named->names);
    history_filter_free(&named->filter);
    history_free(&named->history);
    free(named->chosen.at);
}

static STATUS read_names(reed_strings names, const reed_filter *filter, named_snapshots *out) {
    TRY(read_strings(names, "snapshots", &out->names));
    return read_history_filter(filter, &out->filter, &out->vault_name);
}

/* An id may be that of any snapshot, and "latest" is the latest of those in `scope_of_latest`. */
static STATUS choose_by_names(session *s, history_scope scope_of_latest, named_snapshots *named) {
    if (named->names.n == 0)
        return failure(ERR_USAGE, "name at least one snapshot");
    named->history.scope = strings_has(&named->names, LATEST_NAME) ? scope_of_latest : ALL_SNAPSHOTS;
    return select_named_snapshots(s, named->vault_name, &named->filter, &named->names, may_inspect,
                                  &named->history, &named->chosen);
}

static STATUS choose_all_deleted(session *s, const reed_undelete_options *options, named_snapshots *named) {
    if (named->names.n || !named->vault_name)
        return failure(ERR_USAGE, "to undelete all of a vault's snapshots, name the vault and no snapshot");
    named->history.scope = DELETED_SNAPSHOTS;
    TRY(load_filtered_history(s, named->vault_name, &named->filter, may_maintain, &named->history));
    vec_each (item, &named->history.items)
        if (!options->has_deleted_after || item->deletion.time >= options->deleted_after)
            vec_add(&named->chosen, item);
    return OK;
}

reed_status reed_undelete(reed_operation *op, reed_session *opened, reed_strings names,
                          const reed_undelete_options *options, reed_keeping_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    reed_undelete_options wanted;
    SCOPED(named_snapshots) named = {0};
    TRY(READ_OPTIONS(options, &wanted));
    TRY(read_names(names, wanted.filter, &named));
    if (wanted.has_deleted_after && !wanted.all)
        return failure(ERR_USAGE, "a time of deletion narrows only the undeleting of all snapshots");
    session *s = session_of(opened);
    TRY(session_refresh(s));
    TRY(wanted.all ? choose_all_deleted(s, &wanted, &named) : choose_by_names(s, DELETED_SNAPSHOTS, &named));
    TRY(snapshots_undelete(&named.chosen));
    *out = keeping_result_new(&named.chosen);
    return OK;
}

reed_status reed_vault_undelete(reed_operation *op, reed_session *opened, const char *name,
                                reed_vault_undelete_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(name);
    API_SESSION_CALL(op, opened);
    session *s = session_of(opened);
    SCOPED(vault) v = {0};
    AUTO_FREE kept_totals_list all = {0};
    TRY(session_refresh(s));
    TRY(vault_open_even_if_deleted(s, name, &v));
    bool was_deleted = v.deletion.is_deleted;
    TRY(vault_undelete(&v));
    TRY(kept_totals_fetch(s, false, &all));

    *out = result_new(sizeof **out);
    (*out)->was_deleted = was_deleted;
    vec_each (totals, &all)
        if (digest_equal(&totals->vault, &v.id))
            (*out)->deleted_snapshots = totals->deleted;
    return OK;
}

static STATUS choose_and_release(session *s, named_snapshots *named) {
    status result = choose_by_names(s, LIVE_WITH_HOLDS, named);
    bool has_vault =
        named->vault_name && named->history.vaults.n == 1 && named->history.vaults.at[0].records.n;
    if (result == ERR_NOT_FOUND && has_vault)
        return release_by_whole_ids(&named->history.vaults.at[0], &named->names);
    TRY(result);
    return snapshots_release(&named->chosen);
}

reed_status reed_hold(reed_operation *op, reed_session *opened, reed_strings names,
                      const reed_hold_options *options, reed_keeping_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    reed_hold_options wanted;
    SCOPED(named_snapshots) named = {0};
    TRY(READ_OPTIONS(options, &wanted));
    TRY(read_names(names, wanted.filter, &named));
    if (wanted.release && wanted.reason)
        return failure(ERR_USAGE, "a release takes no reason");
    session *s = session_of(opened);
    TRY(session_refresh(s));
    if (wanted.release) {
        TRY(choose_and_release(s, &named));
    } else {
        TRY(choose_by_names(s, LIVE_WITH_HOLDS, &named));
        TRY(snapshots_hold(&named.chosen, wanted.reason ? wanted.reason : ""));
    }
    *out = keeping_result_new(&named.chosen);
    return OK;
}

static const reed_kept_vault *result_kept_vault(void *result, const kept_totals *totals,
                                                const team_roster *roster) {
    reed_kept_vault *copy = result_add(result, 1, sizeof *copy);
    *copy = (reed_kept_vault){.name = result_text(result, totals->name),
                              .deletion = result_deletion(result, &totals->deletion, roster),
                              .deleted_snapshots = totals->deleted,
                              .expired_snapshots = totals->expired,
                              .held_snapshots = totals->held,
                              .next_expiry = result_time(result, totals->next_expiry),
                              .bytes = totals->bytes};
    return copy;
}

reed_status reed_get_kept(reed_operation *op, reed_session *opened, const reed_kept_options *options,
                          reed_kept_result **out) {
    REQUIRE_OUTPUT(out);
    API_SESSION_CALL(op, opened);
    reed_kept_options wanted;
    AUTO_FREE kept_totals_list all = {0};
    TRY(READ_OPTIONS(options, &wanted));
    TRY(kept_totals_fetch(session_of(opened), wanted.with_sizes, &all));

    reed_kept_result *result = result_new(sizeof *result);
    const reed_kept_vault **list = result_add(result, all.n, sizeof(void *));
    result->vaults = list;
    vec_each (totals, &all)
        if (!wanted.vault || strcmp(wanted.vault, totals->name) == 0)
            list[result->count++] = result_kept_vault(result, totals, session_of(opened)->roster);
    *out = result;
    return OK;
}
