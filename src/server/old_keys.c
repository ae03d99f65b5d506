#include "server/old_keys.h"

#include "base/idmap.h"

blob_name state_blob_of(const record *r) {
    return layout_state(&r->vault, r->epoch, &r->state_hash);
}

status delete_old_states(const repository *repo, const record *published) {
    SCOPED(strings) names = {0};
    blob_name in_use = state_blob_of(published);
    TRY(store_names(repo->keys, layout_prefix(BLOB_STATE, &published->vault).s, &names));
    vec_each (name, &names) {
        bool is_for_later = layout_leading_number(*name) > published->epoch;
        if (!is_for_later && strcmp(*name, in_use.s) != 0)
            TRY(store_remove(repo->keys, *name));
    }
    return OK;
}

status delete_old_keyrings(const repository *repo, const team_roster *published) {
    SCOPED(idmap) in_use = {0};
    vec_each (m, &published->members)
        if (!m->removed)
            idmap_put(&in_use, &m->keys_hash, m);

    SCOPED(strings) names = {0};
    TRY(store_names(repo->keys, layout_prefix(BLOB_KEYRING, NULL).s, &names));
    vec_each (name, &names) {
        digest hash;
        bool is_for_later = layout_leading_number(*name) > published->number;
        bool is_in_use = layout_trailing_hash(*name, &hash) && idmap_get(&in_use, &hash);
        if (!is_for_later && !is_in_use)
            TRY(store_remove(repo->keys, *name));
    }
    return OK;
}
