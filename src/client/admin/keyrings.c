#include "client/admin/keyrings.h"

#include "base/operation.h"
#include "client/fallbacks.h"
#include "client/requests.h"

#define KEYRING_BATCH_BYTES MIB

/* Another member may be making a vault under the old roster at this very moment, so all the keys that the
 * draft supersedes count as being in use. */
static void add_superseded_keys(const team_roster *before, const team_roster *draft, keys_in_use *use) {
    vec_add(&use->generations, before->generation);
    vec_each (attribute, &before->attributes)
        if (roster_attribute_version(draft, attribute->name) != attribute->version)
            vec_add(&use->labels, label_of_attribute(attribute->name, attribute->version));
    vec_each (m, &draft->members)
        if (m->removed == draft->number)
            vec_add(&use->labels, label_of_member(draft, m->id, m->slot));
}

static void add_keys_of_vault(const record *head, const team_roster *draft, keys_in_use *use) {
    SCOPED(abe_tree) tree = {0};
    vec_add(&use->generations, head->generation);
    record_abe_tree(head, draft, &tree);
    vec_each (leaf, &tree)
        if (leaf->attribute)
            strings_add(&use->labels, leaf->attribute);
}

static void add_keys_of_admins(const record *r, keys_in_use *use) {
    vec_add(&use->generations, r->generation);
    vec_add(&use->labels, label_of_attribute(ADMIN_ATTRIBUTE, r->admin_version));
}

/* Only an admin goes back to one of those states. A promotion has no server to ask which are kept. */
static STATUS add_keys_of_fallbacks(const vault *v, keys_in_use *use) {
    if (!v->s) {
        vec_each (r, &v->records)
            add_keys_of_admins(r, use);
        return OK;
    }
    fallback_summary kept;
    TRY(fallbacks_get(v, &kept));
    for (size_t i = 0; i < kept.state_count && kept.states[i] <= v->records.n; i++)
        add_keys_of_admins(&v->records.at[kept.states[i] - 1], use);
    return OK;
}

/* Whether any earlier state of the vault takes other keys of an admin than the draft gives. */
static bool has_state_for_older_admins(const vault *v, const team_roster *draft) {
    const record *first = &v->records.at[0];
    return v->records.n > 1 && (first->generation != draft->generation ||
                                first->admin_version != roster_attribute_version(draft, ADMIN_ATTRIBUTE));
}

/* Until a vault is rekeyed, its remaining readers need the old keys that open it. */
static STATUS find_keys_in_use(const roster_change *change, const team_roster *before, keys_in_use *use) {
    add_superseded_keys(before, change->draft, use);
    vec_each (v, &change->vaults) {
        const record *head = vault_head(v);
        if (head->deleted)
            continue;
        if (!record_is_current(head, change->draft))
            add_keys_of_vault(head, change->draft, use);
        if (has_state_for_older_admins(v, change->draft))
            TRY(add_keys_of_fallbacks(v, use));
    }
    strings_sort_unique(&use->labels);
    return OK;
}

/* Members hold the OPRF's secret only while there is no key manager. */
static bool affects_every_keyring(const team_roster *before, const team_roster *draft) {
    bool had_key_manager = roster_count(before, MEMBER_KEYD) > 0;
    bool has_key_manager = roster_count(draft, MEMBER_KEYD) > 0;
    bool has_new_secret = !span_equal(buf_span(&draft->oprf_public), buf_span(&before->oprf_public));
    return draft->generation != before->generation || had_key_manager != has_key_manager ||
           (has_new_secret && !has_key_manager);
}

static bool has_other_keys_than_before(const member *m, const team_roster *before, const team_roster *draft) {
    const member *was = roster_slot(before, m->slot);
    if (!was || was->attributes.n != m->attributes.n)
        return true;
    vec_each (attribute, &m->attributes) {
        bool is_renewed =
            roster_attribute_version(before, *attribute) != roster_attribute_version(draft, *attribute);
        if (is_renewed || !member_has(was, *attribute))
            return true;
    }
    return false;
}

static bool is_to_be_replaced(const roster_change *change, const member *m) {
    vec_each (hash, &change->keyrings_to_replace)
        if (digest_equal(hash, &m->keys_hash))
            return true;
    return false;
}

status keyrings_issue(roster_change *change, const team_roster *before, buf *sealed_keyrings) {
    team_roster *draft = change->draft;
    bool for_everyone = change->issues_every_keyring || affects_every_keyring(before, draft);
    SCOPED(keys_in_use) use = {0};
    SCOPED(buf) sealed = {0};
    TRY(find_keys_in_use(change, before, &use));
    vec_each (m, &draft->members) {
        TRY(check_cancelled());
        if (m->removed || member_is_service(m))
            continue;
        if (!for_everyone && !is_to_be_replaced(change, m) && !has_other_keys_than_before(m, before, draft))
            continue;
        TRY(authority_issue(&change->custody->authority, draft, m, &change->secrets, &use, &sealed));
        buf_blob(sealed_keyrings, buf_span(&sealed));
    }
    return OK;
}

status keyrings_send(roster_change *change, span sealed_keyrings) {
    SCOPED(request_batch) batch = {0};
    reader in = reader_of(sealed_keyrings);
    while (in.n) {
        request_batch_start_keyrings(&batch, change->draft->number);
        while (in.n && request_batch_bytes(&batch) < KEYRING_BATCH_BYTES)
            request_batch_add_keyring(&batch, rd_blob(&in, SIZE_MAX));
        change->keyrings_sent = true;
        TRY(request_batch_send(change->s->storage, &batch));
    }
    return OK;
}
