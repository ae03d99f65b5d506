#include "client/admin/amendment.h"

#include "base/clock.h"
#include "base/operation.h"
#include "client/identity_file.h"
#include "client/read/history.h"
#include "net/remote.h"

#include <unistd.h>

enum { MOST_RACES = 16, PINS_KEPT = 100000 };

void enrollees_free(enrollees *list) {
    vec_each (n, list) {
        identity_free(&n->id);
        free(n->file);
    }
    free(list->at);
}

void amendment_free(amendment *a) {
    vaults_free(&a->vaults);
    team_roster_release(&a->draft);
    a->draft = NULL;
    keyring_free(&a->secrets);
}

/* A draft that is never published leaves keys for its versions behind. By equal steps, the next draft
 * would reach the same version, perhaps to shut out one who has such a key. */
void amendment_renew_attribute(amendment *a, const char *attribute) {
    uint16_t step;
    random_bytes(&step, sizeof step);
    roster_advance_attribute(a->draft, attribute);
    roster_skip_versions(a->draft, attribute, step);
}

void amendment_retire(amendment *a, uint32_t retired) {
    member *m = &a->draft->members.at[retired];
    m->removed = a->draft->number;
    vec_each (attribute, &m->attributes)
        amendment_renew_attribute(a, *attribute);
}

void amendment_replace(amendment *a, uint32_t retired, const identity *keys) {
    amendment_retire(a, retired);
    member *m = roster_append(a->draft, &a->draft->members.at[retired]);
    const member *old = &a->draft->members.at[retired];
    m->kind = old->kind;
    memcpy(m->name, old->name, sizeof m->name);
    m->sign_key = keys->sign.public;
    m->box_key = keys->box.public;
    vec_each (attribute, &old->attributes)
        strings_add(&m->attributes, *attribute);
}

status amendment_new_oprf_secret(amendment *a) {
    return oprf_generate(a->draft->settings.oprf, &a->secrets.oprf_secret, &a->draft->oprf_public);
}

static STATUS pin_vault(amendment *a, const team_roster *before, vault *v, digests *pins) {
    SCOPED(history) h = {0};
    if (!vault_head(v)->deleted)
        TRY(history_add(&h, v));
    a->damaged += h.damaged;
    vec_each (item, &h.items)
        if (roster_demotes(before, a->draft, item->root.signer) || roster_endorses(before, &item->root.id))
            vec_add(pins, item->root.id);
    vec_each (r, &v->records)
        if (roster_demotes(before, a->draft, r->signer) || roster_endorses(before, &r->hash))
            vec_add(pins, r->hash);
    return OK;
}

/* What is not pinned now counts as forged for ever. So the pins of snapshots that seem gone are dropped only
 * when their room is needed. */
static STATUS pin_signatures(amendment *a, const team_roster *before) {
    bool anyone = false;
    AUTO_FREE digests pins = {0};
    vec_each (m, &before->members)
        anyone |= !member_is_service(m) && roster_demotes(before, a->draft, m->entry);
    if (!anyone)
        return OK;
    vec_each (v, &a->vaults)
        TRY(pin_vault(a, before, v, &pins));
    if (a->damaged && !a->despite_damage)
        return failure(
            ERR_DAMAGED,
            "nothing was changed, because of the damage above: if the member who loses rights signed "
            "any of it, it could never be opened again, even from a good copy. Put it back first, or "
            "go on with --despite-damage");
    if (before->endorsed.n > PINS_KEPT)
        a->draft->endorsed.n = 0;
    vec_each (hash, &pins)
        vec_add(&a->draft->endorsed, *hash);
    return OK;
}

/* Also all that the roster before names, since a vault may be made under it at this very moment. */
static void find_keys_in_use(const amendment *a, const team_roster *before, keys_in_use *use) {
    vec_add(&use->generations, before->generation);
    vec_each (attribute, &before->attributes)
        if (roster_version(a->draft, attribute->name) != attribute->version)
            vec_add(&use->labels, label_of_attribute(attribute->name, attribute->version));
    vec_each (m, &a->draft->members)
        if (m->removed == a->draft->number)
            vec_add(&use->labels, label_of_member(a->draft, m->id, m->entry));
    vec_each (v, &a->vaults) {
        const record *head = vault_head(v);
        SCOPED(abe_tree) tree = {0};
        if (head->deleted || record_is_current(head, a->draft))
            continue;
        vec_add(&use->generations, head->generation);
        record_abe_tree(head, a->draft, &tree);
        vec_each (leaf, &tree)
            if (leaf->attribute)
                strings_add(&use->labels, leaf->attribute);
    }
    strings_sort_unique(&use->labels);
}

static bool needs_keyring(const member *m, const team_roster *before, const team_roster *draft) {
    const member *was = roster_entry(before, m->entry);
    if (m->removed || member_is_service(m))
        return false;
    bool changed = !was || was->attributes.n != m->attributes.n;
    for (size_t i = 0; !changed && i < m->attributes.n; i++)
        changed = !member_has(was, m->attributes.at[i]) ||
                  roster_version(before, m->attributes.at[i]) != roster_version(draft, m->attributes.at[i]);
    return changed;
}

static STATUS issue_keyrings(amendment *a, const team_roster *before, buf *all) {
    SCOPED(keys_in_use) use = {0};
    SCOPED(buf) sealed = {0};
    team_roster *draft = a->draft;
    bool everyone = draft->generation != before->generation ||
                    !roster_count(draft, MEMBER_KEYD) != !roster_count(before, MEMBER_KEYD);
    find_keys_in_use(a, before, &use);
    vec_each (m, &draft->members) {
        TRY(check_cancelled());
        if (needs_keyring(m, before, draft) || (everyone && !m->removed && !member_is_service(m))) {
            TRY(authority_issue(&a->held->authority, draft, m, &a->secrets, &use, &sealed));
            buf_blob(all, buf_span(&sealed));
        }
    }
    return OK;
}

static STATUS send_keyrings(amendment *a, span all) {
    SCOPED(buf) fields = {0};
    for (reader in = reader_of(all); in.n; fields.n = 0) {
        buf_var(&fields, a->draft->number);
        while (in.n && fields.n < MIB)
            buf_blob(&fields, rd_blob(&in, SIZE_MAX));
        a->keys_sent = true;
        TRY(service_ask(a->s->storage, OP_PUT_KEYRINGS, &fields, NULL));
    }
    return OK;
}

/* Only an identity of the same name that opens nothing, or is about to, may be overwritten. */
static STATUS check_file_is_free(const amendment *a, const enrollee *n) {
    SCOPED(identity) there = {0};
    if (access(n->file, F_OK) != 0)
        return OK;
    if (identity_load(n->file, &there) == OK && strcmp(there.name, n->id.name) == 0 && there.anchored &&
        digest_equal(&there.anchor.repository, &a->draft->repository) &&
        !sign_public_equal(&there.sign.public, &a->s->me.sign.public) &&
        (!roster_find_key(a->draft, &there.sign.public) ||
         (sign_public_equal(&there.sign.public, &n->id.sign.public) &&
          (n->id.has_keys || !(there.has_keys || there.locked_seed.n)))))
        return OK;
    return failure(ERR_FAILED, "%s is there already, and may hold keys; choose another file", n->file);
}

/* The servers if there are any, and otherwise the way that the admin came. */
static char *address_for_members(const amendment *a) {
    buf address = {0};
    if (address_is_remote(a->s->options.address))
        return xstrdup(a->s->options.address);
    vec_each (m, &a->draft->members)
        if (!m->removed && m->kind == MEMBER_SERVER)
            buf_printf(&address, "%s%s", address.n ? "," : REMOTE_SCHEME, m->address);
    return address.n ? buf_string(&address) : xstrdup(a->s->repo.directory);
}

static STATUS write_identities(const amendment *a) {
    AUTO_FREE char *address = address_for_members(a);
    vec_each (n, a->arrivals) {
        const member *m = roster_find(a->draft, n->id.name);
        n->id.anchor = anchor_at(a->draft);
        n->id.anchored = true;
        identity_set_address(&n->id, member_is_service(m) ? m->address : address);
        TRY(identity_save(&n->id, n->id.has_keys, n->file, FILE_REPLACE));
    }
    return OK;
}

/* Keys are on disk before the roster that needs them is published. A keyring works with or without that
 * roster, so it leaves only when nothing else can fail. */
static STATUS publish(amendment *a, const team_roster *before) {
    const authority *held = &a->held->authority;
    SCOPED(sign_pair) root;
    SCOPED(sign_pair) previous_root;
    SCOPED(buf) keyrings = {0};
    SCOPED(buf) fields = {0};
    for (size_t i = 0; a->arrivals && i < a->arrivals->n; i++)
        TRY(check_file_is_free(a, &a->arrivals->at[i]));
    TRY(pin_signatures(a, before));
    TRY(authority_store_secrets(held, a->draft, &a->secrets));
    TRY(issue_keyrings(a, before, &keyrings));
    authority_root(held, a->draft->generation, &root);
    authority_root(held, before->generation, &previous_root);
    TRY(roster_sign(a->draft, &a->s->me.sign, &root, &previous_root));
    if (a->arrivals)
        TRY(write_identities(a));
    if (a->draft->generation != before->generation)
        TRY(custody_save(a->held));
    TRY(send_keyrings(a, buf_span(&keyrings)));
    buf_blob(&fields, buf_span(&a->draft->bytes));
    return service_ask(a->s->storage, OP_PUT_ROSTER, &fields, NULL);
}

static STATUS attempt(amendment *a, status (*edit)(amendment *a, const void *context), const void *context) {
    session *s = a->s;
    amendment_free(a);
    a->damaged = 0;
    TRY(session_refresh(s));
    if (!member_is_admin(s->self))
        return failure(ERR_DENIED, "access denied: %s is not an admin", s->self->name);
    TRY(vaults_open(s, true, &a->vaults, &a->damaged));
    OWNED(team_roster) before = roster_keep(s->roster);
    TRY(authority_open_secrets(&a->held->authority, before, &a->secrets));
    TRY(roster_draft(before, &a->draft));
    a->draft->signer = s->self->entry;
    TRY(edit(a, context));
    return a->needless || a->dry_run ? OK : publish(a, before);
}

status amend(amendment *a, status (*edit)(amendment *a, const void *context), const void *context) {
    backoff pause = {.patience = retry_patience()};
    status result = attempt(a, edit, context);
    for (int race = 0; race < MOST_RACES && result == ERR_STALE && backoff_wait(&pause); race++)
        result = attempt(a, edit, context);
    if (result != OK && a->keys_sent && a->grants)
        warning(
            "keys for the new attributes may have reached the store, and work even though the roster does "
            "not show them. Repeat the command; if they are not wanted after all, revoke them afterwards");
    if (result != OK || a->dry_run)
        return result;
    TRY(a->next_seed ? session_become(a->s, a->next_seed) : session_refresh(a->s));
    session_notify_key_managers(a->s);
    return OK;
}
