#include "api/result.h"
#include "api/snapshot.h"
#include "client/upkeep/retag.h"

static STATUS read_tag_change(const reed_tag_change *change_given, tag_change *out) {
    reed_tag_change given;
    TRY(READ_OPTIONS(change_given, &given));
    if (given.remove_all && given.remove.count)
        return failure(ERR_USAGE, "a change of tags removes either all of them or those that it names");
    out->remove_all = given.remove_all;
    TRY(read_strings(given.add, "tags to add", &out->added));
    TRY(read_strings(given.remove, "tags to remove", &out->removed));
    strings_remove(&out->added, "");
    return OK;
}

static STATUS retag_all(const history_choice *chosen, const tag_change *change, reed_tag_result *result) {
    const reed_tagged_snapshot **list = result_add(result, chosen->n, sizeof(const reed_tagged_snapshot *));
    result->snapshots = list;
    for (size_t i = 0; i < chosen->n; i++) {
        history_item *item = chosen->at[i];
        digest id;
        TRY(snapshot_retag(item, change, &id));
        reed_tagged_snapshot *done = result_add(result, 1, sizeof *done);
        *done = (reed_tagged_snapshot){.old_snapshot = public_id(&item->root.id),
                                       .snapshot = public_id(&id),
                                       .changed = !digest_equal(&id, &item->root.id),
                                       .tags = result_strings(result, &item->summary.tags)};
        list[i] = done;
        result->count++;
    }
    return OK;
}

reed_status reed_tag(reed_operation *op, reed_session *opened, reed_strings names, const reed_filter *filter,
                     const reed_tag_change *change, reed_tag_result **out) {
    REQUIRE_OUTPUT(out);
    REQUIRE_ARGUMENT(change);
    API_SESSION_CALL(op, opened);
    SCOPED(tag_change) wanted = {0};
    SCOPED(strings) name_list = {0};
    SCOPED(history_filter) narrowing = {0};
    const char *vault_name;
    TRY(read_tag_change(change, &wanted));
    TRY(read_strings(names, "snapshots", &name_list));
    TRY(read_history_filter(filter, &narrowing, &vault_name));
    if (narrowing.only_deleted)
        return failure(ERR_USAGE, "the tags of a deleted snapshot cannot be changed");
    if (name_list.n == 0)
        return failure(ERR_USAGE, "name the snapshots whose tags are to change");

    SCOPED(history) h = {.scope = LIVE_WITH_HOLDS};
    AUTO_FREE history_choice chosen = {0};
    TRY(select_named_snapshots(session_of(opened), vault_name, &narrowing, &name_list, may_read, &h,
                               &chosen));
    TRY(retag_prepare(&chosen));
    *out = result_new(sizeof **out);
    return retag_all(&chosen, &wanted, *out);
}
