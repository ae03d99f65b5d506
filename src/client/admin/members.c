#include "client/admin/members.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/admin/own_identity.h"
#include "client/admin/suspend.h"
#include "client/data_rekey.h"
#include "client/identity_file.h"
#include "os/atomic_file.h"

#include <stdio.h>

/* Each edit uses those that it needs. */
typedef struct {
    const char *name;
    const char *new_owner;
    const strings *attributes;
    member_kind kind;
    int64_t expires;
} edit_args;

bool slot_is_of_revoked_member(const team_roster *roster, const member *slot) {
    return slot->removed && roster->members.at[slot->id].latest == slot->slot;
}

static STATUS find_member(const team_roster *draft, const char *name, member **out) {
    *out = roster_find(draft, name);
    if (!*out || member_is_service(*out))
        return failure(ERR_NOT_FOUND, "there is no member called %s. See: reed user list", name);
    return OK;
}

static STATUS give_attributes(roster_change *change, member *m, const strings *attributes) {
    change->grants_attributes = attributes->n > 0;
    if (attributes->n && m->kind != MEMBER_USER)
        return failure(ERR_USAGE, "%s is %s, and so has no attributes", m->name,
                       member_is_guest(m) ? "a guest" : "write-only");
    vec_each (attribute, attributes) {
        TRY(check_attribute(*attribute));
        strings_add(&m->attributes, *attribute);
        if (!roster_attribute_version(change->draft, *attribute))
            draft_enter_attribute(change->draft, *attribute);
    }
    strings_sort_unique(&m->attributes);
    if (m->attributes.n > MAX_ATTRIBUTES_EACH)
        return failure(ERR_USAGE, "a member has at most %d attributes", MAX_ATTRIBUTES_EACH);
    return OK;
}

/* The newest record of the vault with that name, or NULL. */
static const record *find_vault(const roster_change *change, const char *name) {
    vec_each (v, &change->vaults)
        if (!vault_head(v)->deleted && strcmp(vault_head(v)->name, name) == 0)
            return vault_head(v);
    return NULL;
}

/* Anyone can name a host as a writer of their vault. So if there are several, the admin has to choose. */
static STATUS find_vault_of_host(const roster_change *change, const member *host, const record **out) {
    *out = NULL;
    vec_each (v, &change->vaults) {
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

/* A user's default vault has their name, unless someone else has taken that. */
static void avoid_foreign_namesake(const roster_change *change, const member *user, identity *id) {
    const record *namesake = find_vault(change, id->name);
    if (!namesake || namesake->owner == user->id)
        return;
    snprintf(id->vault, sizeof id->vault, "%.50s-%u", user->name, user->id);
    notice(NOTICE_INFO, "vault %s is someone else's, so this member's is %s", id->name, id->vault);
}

static STATUS choose_default_vault(const roster_change *change, const member *m, identity *id) {
    const record *chosen = NULL;
    if (*id->vault)
        chosen = find_vault(change, id->vault);
    else if (m->kind == MEMBER_HOST)
        TRY(find_vault_of_host(change, m, &chosen));
    else if (m->kind == MEMBER_USER)
        avoid_foreign_namesake(change, m, id);
    if (chosen)
        vault_bind(chosen, change->draft, id);
    return OK;
}

/* Whether an earlier run enrolled the host, and was cut short before the host could write to its vault. */
static bool awaits_its_vault(const roster_change *change, const enrollee *host) {
    const member *m = roster_find(change->draft, host->id.name);
    if (!m || m->kind != MEMBER_HOST)
        return false;
    const record *head = find_vault(change, host->id.vault);
    if (head && may_write(head, m))
        return false;
    SCOPED(identity) written = {0};
    if (identity_load(host->file, &written) != OK)
        return false;
    return sign_public_equal(&written.sign.public, &m->sign_key) &&
           strcmp(written.vault, host->id.vault) == 0;
}

static bool all_await_their_vaults(const roster_change *change) {
    vec_each (host, change->enrollees)
        if (!awaits_its_vault(change, host))
            return false;
    return true;
}

static status edit_add(roster_change *change, const void *context) {
    const edit_args *args = context;
    if (args->kind == MEMBER_GUEST)
        TRY(session_require_format(change->s, FORMAT_2, "a guest"));
    change->already_done = args->kind == MEMBER_HOST && all_await_their_vaults(change);
    if (change->already_done)
        return OK;
    vec_each (each, change->enrollees) {
        member *added;
        TRY(draft_enroll(change->draft, &each->id, args->kind, &added));
        added->expires = args->expires;
        TRY(choose_default_vault(change, added, &each->id));
        TRY(give_attributes(change, added, args->attributes));
    }
    return OK;
}

/* The identity was written before its vault was made, so it lacks the vault's id. */
static STATUS bind_new_vault(const vault *v, const char *identity_file) {
    SCOPED(identity) host = {0};
    TRY(identity_load(identity_file, &host));
    vault_bind(vault_head(v), v->s->roster, &host);
    return identity_save(&host, identity_holds_private_keys(&host), identity_file, FILE_REPLACE);
}

static STATUS let_host_write(session *s, const enrollee *host) {
    const char *vault_name = host->id.vault;
    vault_change change = {.added_writer = host->id.name, .lazy = true};
    SCOPED(vault) v = {0};
    status opened = vault_open(s, vault_name, &v);
    if (opened == ERR_NOT_FOUND) {
        const member *namesake = roster_find(s->roster, vault_name);
        if (namesake && namesake->kind == MEMBER_USER)
            change.owner = vault_name;
        TRY(vault_create(s, vault_name, &change, &v));
    } else {
        TRY(opened);
        SCOPED(rekey_report) report = {0};
        TRY(vault_rekey(&v, &change, &report));
    }
    if (digest_equal(&v.id, &host->id.vault_id))
        return OK;
    return bind_new_vault(&v, host->file);
}

status members_add_check(member_kind kind, const char *default_vault, const strings *attributes) {
    if (kind == MEMBER_HOST && (!default_vault || attributes->n))
        return failure(ERR_USAGE, "--write-only needs --vault, and takes no --attr");
    if (kind == MEMBER_GUEST && attributes->n)
        return failure(ERR_USAGE, "--guest takes no --attr: a guest reads only the vaults that name them");
    vec_each (attribute, attributes)
        TRY(check_attribute(*attribute));
    return OK;
}

status members_add(roster_change *change, member_kind kind, const strings *attributes) {
    TRY(roster_change_apply(change, edit_add, &(edit_args){.attributes = attributes, .kind = kind}));
    if (kind != MEMBER_HOST)
        return OK;
    vec_each (host, change->enrollees)
        TRY(let_host_write(change->s, host));
    return OK;
}

static void warn_if_past(int64_t expires) {
    if (expires && expires <= clock_unix())
        warning("%s has passed, so servers refuse the guest from now on", format_local_time(expires).s);
}

status guests_add(roster_change *change, int64_t expires) {
    edit_args args = {.attributes = &(strings){0}, .kind = MEMBER_GUEST, .expires = expires};
    TRY(roster_change_apply(change, edit_add, &args));
    warn_if_past(expires);
    return OK;
}

static status edit_expiry(roster_change *change, const void *context) {
    const edit_args *args = context;
    member *m;
    TRY(find_member(change->draft, args->name, &m));
    if (!member_is_guest(m))
        return failure(ERR_USAGE, "only a guest expires, and %s is none", m->name);
    change->already_done = m->expires == args->expires;
    m->expires = args->expires;
    return OK;
}

status guest_set_expiry(roster_change *change, const char *name, int64_t expires) {
    TRY(roster_change_apply(change, edit_expiry, &(edit_args){.name = name, .expires = expires}));
    warn_if_past(expires);
    return OK;
}

static status edit_grant(roster_change *change, const void *context) {
    const edit_args *args = context;
    member *m;
    TRY(find_member(change->draft, args->name, &m));
    size_t count_before = m->attributes.n;
    TRY(give_attributes(change, m, args->attributes));
    change->already_done = m->attributes.n == count_before;
    return OK;
}

status member_grant(roster_change *change, const char *name, const strings *attributes) {
    return roster_change_apply(change, edit_grant, &(edit_args){.name = name, .attributes = attributes});
}

/* Active or retired; NULL if there never was such a member. */
static const member *last_slot_called(const team_roster *roster, const char *name) {
    for (size_t count = roster->members.n; count > 0; count--) {
        const member *m = &roster->members.at[count - 1];
        if (!member_is_service(m) && strcmp(m->name, name) == 0)
            return m;
    }
    return NULL;
}

/* If the member lacks an attribute, this may be the repetition of a run that was cut short, and the vaults
 * are still to be rekeyed. That cannot be so if nobody ever lost the attribute, so then it is a mistake. */
static STATUS check_attributes_to_take(const team_roster *roster, const member *m,
                                       const strings *attributes) {
    vec_each (attribute, attributes) {
        TRY(check_attribute(*attribute));
        bool was_ever_renewed = roster_attribute_version(roster, *attribute) > 1;
        if (!member_has(m, *attribute) && !was_ever_renewed)
            return failure(ERR_USAGE, "%s does not have the attribute %s. See: reed user list", m->name,
                           *attribute);
    }
    return OK;
}

static STATUS take_attributes(roster_change *change, member *m, const strings *attributes) {
    TRY(check_attributes_to_take(change->draft, m, attributes));
    change->already_done = true;
    vec_each (attribute, attributes) {
        if (strings_has(&m->attributes, *attribute)) {
            strings_remove(&m->attributes, *attribute);
            draft_renew_attribute(change->draft, *attribute);
            change->already_done = false;
        } else {
            notice(NOTICE_INFO, "%s does not have %s any more", m->name, *attribute);
        }
    }
    return OK;
}

static STATUS check_acting_admin_stays(const roster_change *change) {
    if (member_is_admin(&change->draft->members.at[change->s->self->slot]))
        return OK;
    vec_each (m, &change->draft->members)
        if (member_is_admin(m))
            return failure(ERR_FAILED,
                           "an admin cannot revoke themselves, because the vaults must be rekeyed "
                           "by one who stays; ask %s",
                           m->name);
    return failure(ERR_FAILED,
                   "the last admin cannot be revoked. First make another: reed user grant NAME role:admin");
}

static STATUS check_new_owner(const team_roster *draft, const char *new_owner, const char *leaving) {
    const member *m = roster_find(draft, new_owner);
    if (!m || m->kind != MEMBER_USER || strcmp(new_owner, leaving) == 0)
        return failure(ERR_USAGE, "--transfer-to needs a user who stays, and %s is none", new_owner);
    return OK;
}

/* Without a key manager, the retired slot's keyring has the OPRF secret. With that and the store, its holder
 * could go on testing guesses at the files that others back up. A guest never had it. */
static STATUS renew_oprf_secret(roster_change *change, member_kind retired) {
    if (retired == MEMBER_GUEST || change->keep_oprf || roster_count(change->draft, MEMBER_KEYD) > 0)
        return OK;
    change->replaces_oprf_secret = true;
    return change->dry_run ? OK : roster_change_new_oprf_secret(change);
}

/* A request that the edit would refuse suspends nobody. */
static status suspend_to_revoke(roster_change *change, const void *context) {
    const edit_args *args = context;
    const team_roster *roster = change->s->roster;
    if (args->new_owner)
        TRY(check_new_owner(roster, args->new_owner, args->name));
    const member *m = roster_find(roster, args->name);
    if (!m || member_is_service(m))
        return OK;
    if (args->attributes->n == 0)
        return suspend_for_change(change, m->slot, SUSPENDED_TO_REVOKE, NULL);
    TRY(check_attributes_to_take(roster, m, args->attributes));
    return suspend_for_change(change, m->slot, SUSPENDED_TO_TAKE_ATTRIBUTES, args->attributes);
}

static status edit_revoke(roster_change *change, const void *context) {
    const edit_args *args = context;
    if (args->new_owner)
        TRY(check_new_owner(change->draft, args->new_owner, args->name));
    member *m;
    status found = find_member(change->draft, args->name, &m);
    change->already_done = found != OK && last_slot_called(change->draft, args->name);
    if (change->already_done) {
        notice(NOTICE_INFO, "%s is revoked already", args->name);
        return OK;
    }
    TRY(found);
    if (args->attributes->n) {
        TRY(take_attributes(change, m, args->attributes));
    } else {
        draft_retire_slot(change->draft, m->slot);
        TRY(renew_oprf_secret(change, m->kind));
    }
    return check_acting_admin_stays(change);
}

/* `slot` is the member's in the draft, where it has been retired or has lost those attributes. */
static STATUS rekey_after_demotion(roster_change *change, const member *slot, const strings *lost,
                                   rekey_options options, vault_outcomes *out) {
    SCOPED(strings) attributes_before = {0};
    vec_each (attribute, &slot->attributes)
        strings_add(&attributes_before, *attribute);
    vec_each (attribute, lost)
        strings_add(&attributes_before, *attribute);
    member before = {.slot = slot->slot, .id = slot->id, .kind = slot->kind, .attributes = attributes_before};
    options.demoted = &before;
    TRY(rekey_affected_vaults(change, &options, out));

    if (!change->dry_run && member_is_admin(&before) && !member_is_admin(slot))
        warning("whoever had the keys of admin %s may also have the authority, and with it the way to every "
                "vault. Replace it with: reed authority rotate",
                slot->name);
    return OK;
}

status member_revoke_check(const strings *attributes, const char *new_owner) {
    if (attributes->n && new_owner)
        return failure(ERR_USAGE,
                       "--transfer-to is for a member who leaves; one who loses an attribute keeps "
                       "their vaults");
    return OK;
}

status member_revoke(roster_change *change, const char *name, const strings *attributes,
                     rekey_options options, vault_outcomes *out) {
    TRY(member_revoke_check(attributes, options.new_owner));
    if (options.data)
        TRY(data_rekey_check(change->s, options.lazy));
    edit_args args = {.name = name, .new_owner = options.new_owner, .attributes = attributes};
    change->suspend_first = suspend_to_revoke;
    TRY(roster_change_apply(change, edit_revoke, &args));
    return rekey_after_demotion(change, last_slot_called(change->draft, name), attributes, options, out);
}

/* A request that the edit would refuse, or that was carried out already, suspends nobody. */
static status suspend_to_replace(roster_change *change, const void *context) {
    (void)context;
    const session *s = change->s;
    const identity *id = &change->enrollees->at[0].id;
    const member *m = roster_find(s->roster, id->name);
    if (!m || member_is_service(m) || check_keys_are_new(s->roster, id) != OK)
        return OK;
    OWNED(team_roster) trial = roster_draft(s->roster);
    draft_replace_slot(trial, m->slot, id);
    TRY(enrollees_check_files(change->enrollees, s, trial));
    return suspend_for_change(change, m->slot, SUSPENDED_TO_REPLACE, NULL);
}

static status edit_replace(roster_change *change, const void *context) {
    (void)context;
    identity *id = &change->enrollees->at[0].id;
    member *m;
    TRY(find_member(change->draft, id->name, &m));
    /* With --public-key, a run that is repeated brings the keys that the first one entered. */
    bool was_ever_replaced = m->slot != m->id;
    change->already_done = was_ever_replaced && sign_public_equal(&m->sign_key, &id->sign.public);
    if (change->already_done) {
        notice(NOTICE_INFO, "%s has these keys already", m->name);
        return OK;
    }
    TRY(check_keys_are_new(change->draft, id));
    bool is_acting_admin = m->slot == change->s->self->slot;
    if (is_acting_admin && !id->has_keys)
        return failure(ERR_USAGE, "an admin who replaces their own keys cannot use --public-key");
    change->next_seed = is_acting_admin ? &id->seed : NULL;
    TRY(choose_default_vault(change, m, id));
    member_kind kind = m->kind;
    draft_replace_slot(change->draft, m->slot, id);
    if (change->dry_run && change->enrollees->at[0].file)
        TRY(enrollees_check_files(change->enrollees, change->s, change->draft));
    return renew_oprf_secret(change, kind);
}

/* The member must have had their keys replaced at least once. */
static const member *previous_slot(const member *current) {
    const member *earlier = current - 1;
    while (earlier->id != current->id)
        earlier--;
    return earlier;
}

status member_replace(roster_change *change, rekey_options options, vault_outcomes *out) {
    if (options.data)
        TRY(data_rekey_check(change->s, options.lazy));
    change->suspend_first = suspend_to_replace;
    TRY(roster_change_apply(change, edit_replace, NULL));
    const member *current = roster_find(change->draft, change->enrollees->at[0].id.name);
    const strings no_attributes = {0};
    return rekey_after_demotion(change, previous_slot(current), &no_attributes, options, out);
}
