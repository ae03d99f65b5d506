#include "client/upkeep/keeping.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/requests.h"

typedef status batch_sender(const vault *v, id_list ids, const hold_request *pattern);

/* One request takes a run of items that are of the same vault. */
static STATUS send_in_batches(const history_choice *chosen, batch_sender *send, const hold_request *pattern) {
    for (size_t next = 0; next < chosen->n;) {
        const vault *v = chosen->at[next]->v;
        AUTO_FREE digests ids = {0};
        for (; next < chosen->n && chosen->at[next]->v == v && ids.n < KEEPING_MAX_SNAPSHOTS; next++)
            vec_add(&ids, chosen->at[next]->root.id);
        TRY(check_cancelled());
        TRY(send(v, ID_LIST(ids), pattern));
    }
    return OK;
}

static status send_undelete(const vault *v, id_list ids, const hold_request *pattern) {
    (void)pattern;
    return ask_undelete(v->s->storage, &(undelete_request){.vault = v->id, .snapshots = ids});
}

status snapshots_undelete(const history_choice *chosen) {
    AUTO_FREE history_choice deleted = {0};
    vec_each (each, chosen) {
        const history_item *item = *each;
        const char *vault_name = vault_head(item->v)->name;
        if (!may_maintain(vault_head(item->v), item->v->s->self))
            return failure(ERR_DENIED, "access denied: undeleting takes the right to forget in vault %s",
                           vault_name);
        if (item->deletion.has_expired)
            return failure(ERR_NOT_FOUND, "snapshot %s was deleted, and expired at %s",
                           short_id(&item->root.id).s, format_local_time(item->deletion.until).s);
        if (item->v->deletion.is_deleted)
            return failure(
                ERR_FAILED,
                "snapshot %s is in vault %s, which was deleted. Its owner or an admin brings that back "
                "with: reed undelete --vault %s",
                short_id(&item->root.id).s, vault_name, vault_name);
        if (item->deletion.is_deleted)
            vec_add(&deleted, *each);
    }
    return send_in_batches(&deleted, send_undelete, NULL);
}

static status send_hold(const vault *v, id_list ids, const hold_request *pattern) {
    hold_request request = *pattern;
    request.vault = v->id;
    request.snapshots = ids;
    status result = ask_hold(v->s->storage, &request);
    if (result == ERR_USAGE)
        return failure(ERR_USAGE, "the server is too old for holds. Upgrade it");
    return result;
}

static STATUS require_right_to_hold(const history_choice *chosen) {
    vec_each (item, chosen) {
        const vault *v = (*item)->v;
        if (!may_govern(vault_head(v), v->s->self))
            return failure(ERR_DENIED,
                           "access denied: only its owner or an admin may hold or release snapshots of "
                           "vault %s",
                           vault_head(v)->name);
    }
    return OK;
}

status snapshots_hold(const history_choice *chosen, const char *reason) {
    TRY(hold_reason_check(span_text(reason)));
    TRY(require_right_to_hold(chosen));
    return send_in_batches(chosen, send_hold, &(hold_request){.reason = span_text(reason)});
}

status snapshots_release(const history_choice *chosen) {
    TRY(require_right_to_hold(chosen));
    return send_in_batches(chosen, send_hold, &(hold_request){.releases = true, .reason = span_text("")});
}

status release_by_whole_ids(const vault *v, const strings *names) {
    AUTO_FREE digests ids = {0};
    vec_each (name, names)
        if (ids.n == KEEPING_MAX_SNAPSHOTS || !hex_decode(*name, vec_push(&ids), sizeof(digest)))
            return ERR_NOT_FOUND;
    return send_hold(v, ID_LIST(ids), &(hold_request){.releases = true, .reason = span_text("")});
}

status require_not_held(const history_item *item) {
    if (item->holds.n == 0)
        return OK;
    const snapshot_hold *hold = &item->holds.at[0];
    phrase id = short_id(&item->root.id);
    return failure(ERR_DENIED, "snapshot %s is held by %s%s%s. To end that, run: reed hold --release %s",
                   id.s, roster_name(item->v->s->roster, hold->member), *hold->reason ? ": " : "",
                   hold->reason, id.s);
}
