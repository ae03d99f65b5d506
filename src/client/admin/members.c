#include "client/admin/members.h"

#include "base/operation.h"
#include "client/identity_file.h"
#include "net/socket.h"

#include <stdio.h>

typedef struct {
    const char *name, *address, *heir;
    const strings *attributes;
    member_kind kind;
} wish;

static STATUS find_member(const amendment *a, const char *name, bool is_service, member **out) {
    *out = roster_find(a->draft, name);
    if (*out && member_is_service(*out) == is_service)
        return OK;
    return failure(ERR_NOT_FOUND, "there is no %s called %s. See: reed %s list",
                   is_service ? "service" : "member", name, is_service ? "service" : "user");
}

static STATUS give_attributes(amendment *a, member *m, const strings *attributes) {
    team_roster *draft = a->draft;
    a->grants = attributes->n > 0;
    if (attributes->n && m->kind != MEMBER_USER)
        return failure(ERR_USAGE, "%s is write-only, and so has no attributes", m->name);
    vec_each (attribute, attributes) {
        TRY(check_attribute(*attribute));
        strings_add(&m->attributes, *attribute);
        if (!roster_version(draft, *attribute))
            roster_advance_attribute(draft, *attribute);
    }
    strings_sort_unique(&m->attributes);
    return m->attributes.n > MAX_ATTRIBUTES_EACH
               ? failure(ERR_USAGE, "a member has at most %d attributes", MAX_ATTRIBUTES_EACH)
               : OK;
}

static const record *find_vault(const amendment *a, const char *name) {
    vec_each (v, &a->vaults)
        if (!vault_head(v)->deleted && strcmp(vault_head(v)->name, name) == 0)
            return vault_head(v);
    return NULL;
}

/* A key that was retired may be in a thief's hands. */
static STATUS check_keys_are_new(const team_roster *r, const identity *id) {
    vec_each (m, &r->members)
        if (sign_public_equal(&m->sign_key, &id->sign.public))
            return failure(ERR_FAILED,
                           "this public key is or was that of %s; make another with: reed identity new",
                           m->name);
    return OK;
}

/* Anyone can name a host as a writer of their vault, so among several it takes the admin's word. */
static STATUS find_vault_of_host(const amendment *a, const member *host, const record **out) {
    vec_each (v, &a->vaults) {
        const record *head = vault_head(v);
        if (head->deleted || !may_write(head, host))
            continue;
        if (*out)
            return failure(ERR_USAGE, "%s may write to vault %s and to vault %s; name its own with --vault",
                           host->name, (*out)->name, head->name);
        *out = head;
    }
    return OK;
}

static STATUS choose_default_vault(const amendment *a, const member *m, identity *id) {
    const record *chosen = find_vault(a, id->vault), *namesake = find_vault(a, id->name);
    if (!*id->vault && m->kind == MEMBER_HOST)
        TRY(find_vault_of_host(a, m, &chosen));
    if (chosen) {
        vault_bind(chosen, a->draft, id);
    } else if (!*id->vault && m->kind == MEMBER_USER && namesake && namesake->owner != m->id) {
        snprintf(id->vault, sizeof id->vault, "%.50s-%u", m->name, m->id);
        notice(NOTICE_INFO, "vault %s is someone else's, so this member's is %s", id->name, id->vault);
    }
    return OK;
}

static STATUS enrol(amendment *a, identity *id, member_kind kind, member **out) {
    TRY(check_name(id->name, kind >= MEMBER_SERVER ? "service" : "member"));
    if (roster_find(a->draft, id->name))
        return failure(ERR_EXISTS, "there is a member or service called %s already", id->name);
    TRY(check_keys_are_new(a->draft, id));
    member *m = *out = roster_append(a->draft, NULL);
    memcpy(m->name, id->name, sizeof m->name);
    m->kind = kind;
    m->sign_key = id->sign.public;
    m->box_key = id->box.public;
    return member_is_service(m) ? OK : choose_default_vault(a, m, id);
}

/* An earlier run enrolled the host, and did not get to its vault. */
static bool awaits_its_vault(const amendment *a, const enrollee *n) {
    SCOPED(identity) there = {0};
    const member *m = roster_find(a->draft, n->id.name);
    const record *head = find_vault(a, n->id.vault);
    return m && m->kind == MEMBER_HOST && !(head && may_write(head, m)) &&
           identity_load(n->file, &there) == OK && sign_public_equal(&there.sign.public, &m->sign_key) &&
           strcmp(there.vault, n->id.vault) == 0;
}

static status add(amendment *a, const void *context) {
    const wish *w = context;
    a->needless = w->kind == MEMBER_HOST;
    vec_each (n, a->arrivals)
        a->needless = a->needless && awaits_its_vault(a, n);
    if (a->needless)
        return OK;
    vec_each (n, a->arrivals) {
        member *m;
        TRY(enrol(a, &n->id, w->kind, &m));
        TRY(give_attributes(a, m, w->attributes));
    }
    return OK;
}

/* The identity was written before its vault was made. */
static STATUS bind_new_vault(const vault *v, const char *file) {
    SCOPED(identity) host = {0};
    TRY(identity_load(file, &host));
    vault_bind(vault_head(v), v->s->roster, &host);
    return identity_save(&host, host.has_keys || host.locked_seed.n, file, FILE_REPLACE);
}

static STATUS admit_host(session *s, const enrollee *host) {
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) report = {0};
    const char *name = host->id.vault;
    vault_change change = {.added_writer = host->id.name, .lazy = true};
    status result = vault_open(s, name, &v);
    if (result == ERR_NOT_FOUND) {
        const member *namesake = roster_find(s->roster, name);
        change.owner = namesake && namesake->kind == MEMBER_USER ? name : NULL;
        result = vault_create(s, name, &change, &v);
    } else if (result == OK) {
        result = vault_rekey(&v, &change, &report);
    }
    TRY(result);
    return digest_equal(&v.id, &host->id.vault_id) ? OK : bind_new_vault(&v, host->file);
}

status members_add(amendment *a, member_kind kind, const strings *attributes) {
    TRY(amend(a, add, &(wish){.attributes = attributes, .kind = kind}));
    for (size_t i = 0; kind == MEMBER_HOST && i < a->arrivals->n; i++)
        TRY(admit_host(a->s, &a->arrivals->at[i]));
    return OK;
}

static status grant(amendment *a, const void *context) {
    const wish *w = context;
    member *m;
    TRY(find_member(a, w->name, false, &m));
    size_t before = m->attributes.n;
    TRY(give_attributes(a, m, w->attributes));
    a->needless = m->attributes.n == before;
    return OK;
}

status member_grant(amendment *a, const char *name, const strings *attributes) {
    return amend(a, grant, &(wish){name, .attributes = attributes});
}

static const member *last_entry_called(const team_roster *r, const char *name) {
    for (size_t i = r->members.n; i--;)
        if (!member_is_service(&r->members.at[i]) && strcmp(r->members.at[i].name, name) == 0)
            return &r->members.at[i];
    return NULL;
}

/* An attribute that nobody has ever lost cannot be the rest of an earlier run. */
static STATUS take_attributes(amendment *a, member *m, const strings *attributes) {
    a->needless = true;
    vec_each (attribute, attributes) {
        TRY(check_attribute(*attribute));
        if (strings_has(&m->attributes, *attribute)) {
            strings_remove(&m->attributes, *attribute);
            amendment_renew_attribute(a, *attribute);
            a->needless = false;
        } else if (roster_version(a->draft, *attribute) < 2) {
            return failure(ERR_USAGE, "%s does not have the attribute %s. See: reed user list", m->name,
                           *attribute);
        } else {
            notice(NOTICE_INFO, "%s does not have %s any more", m->name, *attribute);
        }
    }
    return OK;
}

static STATUS check_an_admin_stays(const amendment *a) {
    if (member_is_admin(&a->draft->members.at[a->s->self->entry]))
        return OK;
    vec_each (m, &a->draft->members)
        if (member_is_admin(m))
            return failure(ERR_FAILED,
                           "an admin cannot revoke themselves, because the vaults must be rekeyed "
                           "by one who stays; ask %s",
                           m->name);
    return failure(ERR_FAILED,
                   "the last admin cannot be revoked. First make another: reed user grant NAME role:admin");
}

static status revoke(amendment *a, const void *context) {
    const wish *w = context;
    member *m;
    const member *heir = w->heir ? roster_find(a->draft, w->heir) : NULL;
    if (w->heir && (!heir || heir->kind != MEMBER_USER || strcmp(w->heir, w->name) == 0))
        return failure(ERR_USAGE, "--transfer-to needs a user who stays, and %s is none", w->heir);
    status found = find_member(a, w->name, false, &m);
    a->needless = found != OK && last_entry_called(a->draft, w->name);
    if (a->needless)
        notice(NOTICE_INFO, "%s is revoked already", w->name);
    if (found != OK)
        return a->needless ? OK : found;
    if (w->attributes->n)
        TRY(take_attributes(a, m, w->attributes));
    else
        amendment_retire(a, m->entry);
    return check_an_admin_stays(a);
}

static STATUS settle_after(amendment *a, const member *m, const strings *lost, rekey_options how,
                           vault_outcomes *out) {
    SCOPED(strings) attributes = {0};
    vec_each (attribute, &m->attributes)
        strings_add(&attributes, *attribute);
    vec_each (attribute, lost)
        strings_add(&attributes, *attribute);
    member former = {m->entry, m->id, .kind = m->kind, .attributes = attributes};
    how.former = &former;
    TRY(amendment_settle(a, &how, out));
    if (!a->dry_run && member_is_admin(&former) && !member_is_admin(m))
        warning("whoever had the keys of admin %s may also have the authority, and with it the way to every "
                "vault. "
                "Replace it with: reed authority rotate",
                m->name);
    return OK;
}

status member_revoke(amendment *a, const char *name, const strings *attributes, rekey_options how,
                     vault_outcomes *out) {
    TRY(amend(a, revoke, &(wish){name, .heir = how.heir, .attributes = attributes}));
    return settle_after(a, last_entry_called(a->draft, name), attributes, how, out);
}

static status replace(amendment *a, const void *context) {
    (void)context;
    identity *id = &a->arrivals->at[0].id;
    member *m;
    TRY(find_member(a, id->name, false, &m));
    /* With --public-key, a run that is repeated brings the keys that the first one entered. */
    a->needless = m->entry != m->id && sign_public_equal(&m->sign_key, &id->sign.public);
    if (a->needless) {
        notice(NOTICE_INFO, "%s has these keys already", m->name);
        return OK;
    }
    TRY(check_keys_are_new(a->draft, id));
    bool own = m->entry == a->s->self->entry;
    a->next_seed = own ? &id->seed : NULL;
    if (own && !id->has_keys)
        return failure(ERR_USAGE, "an admin who replaces their own keys cannot use --public-key");
    TRY(choose_default_vault(a, m, id));
    amendment_replace(a, m->entry, id);
    return OK;
}

status member_replace(amendment *a, bool lazy, vault_outcomes *out) {
    TRY(amend(a, replace, NULL));
    const member *now = roster_find(a->draft, a->arrivals->at[0].id.name), *old = now - 1;
    while (old->id != now->id)
        old--;
    return settle_after(a, old, &(strings){0}, (rekey_options){lazy}, out);
}

static status place_service(amendment *a, const void *context) {
    const wish *w = context;
    member *m;
    TRY(check_address(w->address));
    TRY(w->name ? find_member(a, w->name, true, &m) : enrol(a, &a->arrivals->at[0].id, w->kind, &m));
    free(m->address);
    m->address = xstrdup(w->address);
    if (w->kind != MEMBER_KEYD || roster_count(a->draft, MEMBER_KEYD) > 1)
        return OK;
    notice(NOTICE_INFO,
           "the first key manager gets a new secret, since members knew the old one. New data will not "
           "deduplicate against other vaults' older data");
    return amendment_new_oprf_secret(a);
}

status service_add(amendment *a, member_kind kind, const char *address) {
    return amend(a, place_service, &(wish){.address = address, .kind = kind});
}

status service_set_address(amendment *a, const char *name, const char *address) {
    return amend(a, place_service, &(wish){name, address});
}

static status remove_service(amendment *a, const void *name) {
    member *m;
    TRY(find_member(a, name, true, &m));
    if (m->kind == MEMBER_SERVER && !a->s->server && roster_count(a->draft, MEMBER_SERVER) == 1)
        return failure(ERR_FAILED,
                       "%s is the last server; to remove it, give the repository's directory as --repo",
                       m->name);
    amendment_retire(a, m->entry);
    if (m->kind == MEMBER_KEYD)
        notice(
            NOTICE_INFO, "%s",
            roster_count(a->draft, MEMBER_KEYD)
                ? "if its keys may have leaked, replace the secret that it knew with: reed authority rotate"
                : "without a key manager, members hold the secret themselves, and nothing limits their "
                  "guesses");
    return OK;
}

status service_remove(amendment *a, const char *name) {
    return amend(a, remove_service, name);
}

typedef struct {
    identity *founder;
} rotation;

static void founder_of(const authority *held, uint32_t generation, identity *out) {
    SCOPED(secret_key) seed;
    authority_founder(held, generation, &seed);
    identity_set_seed(out, &seed);
}

/* The founder's keys come from the authority, so whoever had the old one had those too. */
static status rotate(amendment *a, const void *context) {
    identity *founder = ((const rotation *)context)->founder;
    founder_of(&a->held->authority, a->draft->generation, founder);
    const member *m = roster_find_key(a->draft, &founder->sign.public);
    authority_advance(&a->held->authority, a->draft);
    founder_of(&a->held->authority, a->draft->generation, founder);
    a->next_seed = m && m->entry == a->s->self->entry ? &founder->seed : NULL;
    if (m)
        amendment_replace(a, m->entry, founder);
    return amendment_new_oprf_secret(a);
}

status authority_rotate(amendment *a, bool lazy, vault_outcomes *out) {
    SCOPED(identity) founder = {0};
    status result = amend(a, rotate, &(rotation){&founder});
    a->next_seed = NULL;
    TRY(result);
    /* The founder's trust starts here, and whoever has the old root could forge all that follows from that.
     */
    a->held->authority.anchor = anchor_at(a->s->roster);
    TRY(custody_save(a->held));
    return amendment_settle(a, &(rekey_options){lazy}, out);
}
