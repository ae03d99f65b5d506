#include "support/stand_ins.h"

#include "base/stored_versions.h"
#include "client/fallbacks.h"
#include "client/read/history.h"
#include "client/rekey.h"
#include "client/upkeep/dead_bytes.h"
#include "client/upkeep/prune.h"
#include "support/check.h"

static const history_item *find_item(session *by, const digest *id, history *h) {
    h->scope = ALL_SNAPSHOTS;
    assert_ok(history_load(by, "lab", may_inspect, h));
    assert_ok(history_require_undamaged(h));
    vec_each (item, &h->items)
        if (digest_equal(&item->root.id, id))
            return item;
    return NULL;
}

snapshot root_of(session *by, const digest *id) {
    SCOPED(history) h = {0};
    const history_item *item = find_item(by, id, &h);
    assert_non_null(item);
    return item ? item->root : (snapshot){0};
}

snapshot_state state_of_snapshot(session *by, const digest *id) {
    SCOPED(history) h = {0};
    const history_item *item = find_item(by, id, &h);
    if (!item)
        return SNAPSHOT_UNLISTED;
    return item->deletion.is_deleted ? SNAPSHOT_DELETED : SNAPSHOT_LIVE;
}

snapshot stand_in_for(const snapshot *original, const snapshot *donor) {
    snapshot made = *original;
    made.version = FORMAT_2;
    made.summary = donor->summary;
    made.stands_in = true;
    made.original = snapshot_first_arrival(original);
    return made;
}

status send_stand_in(session *by, snapshot *root, const digest *original, original_fate fate) {
    SCOPED(vault) v = {0};
    vault_info info;
    TRY(session_refresh(by));
    TRY(vault_open(by, "lab", &v));
    TRY(vault_get_info(&v, NULL, &info));
    return vault_commit_in_place(&v, root, &(run_token){0}, info.damage, original, fate);
}

digest replace_snapshot(session *by, const digest *original, const digest *donor, original_fate fate) {
    snapshot old = root_of(by, original), contents = root_of(by, donor);
    snapshot made = stand_in_for(&old, &contents);
    assert_ok(send_stand_in(by, &made, original, fate));
    return made.id;
}

void finish_erase(session *by) {
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) report = {0};
    bool is_complete;
    assert_ok(vault_open(by, "lab", &v));
    assert_ok(retire_all_dead_bytes(&v, &(replacement_report){0}));
    assert_ok(purge_vault(&v, &is_complete));
    assert_true(is_complete);
    assert_ok(vault_rekey(&v, &(vault_change){0}, &report));
    assert_ok(rekey_conclude(&v, false, &report));
}
