/* Listing a repository's members, and what an admin does to them.
 *
 * Every change needs a session that was opened with `as_admin`, and may be repeated if it was cut short. A
 * change that rekeys vaults and has to drop damaged objects is complete, and returns REED_ERR_DAMAGED with
 * its result. One that takes rights from a member suspends them first. If it then fails, they stay suspended,
 * and a warning says so. */
#pragma once

#include "authority.h"
#include "identity.h"
#include "vaults.h"

typedef enum {
    REED_MEMBER_USER = 0,
    REED_MEMBER_HOST = 1, /* write-only: it adds snapshots to one vault, and can do nothing else */
    REED_MEMBER_SERVER = 2,
    REED_MEMBER_KEY_MANAGER = 3,
    REED_MEMBER_GUEST = 4, /* reads the vaults that name them, and nothing else. It takes format 2 */
} reed_member_kind;
/* "user", "write-only", "server", "keyd" or "guest"; NULL for any other number. */
const char *reed_member_kind_name(reed_member_kind kind);

typedef enum {
    REED_SUSPENDED_UNTIL_RESUMED = 1,
    /* The others are the first step of a change that is under way, or was cut short. Repeating it ends them.
     */
    REED_SUSPENDED_TO_REVOKE = 2,
    REED_SUSPENDED_TO_REPLACE = 3,
    REED_SUSPENDED_TO_TAKE_ATTRIBUTES = 4,
    REED_SUSPENDED_TO_ROTATE = 5,
} reed_suspension_purpose;
/* "suspend", "revoke", "replace", "revoke_attributes" or "rotate"; NULL for any other number. */
const char *reed_suspension_purpose_name(reed_suspension_purpose purpose);

/* Servers refuse every request of a member who is suspended. */
typedef struct {
    const char *member;
    const char *admin; /* who signed it */
    reed_time since;   /* by that admin's clock */
    reed_suspension_purpose purpose;
    reed_strings attributes; /* those that are being taken */
    const char *advice;      /* for people: all of the above, and what to do about it */
} reed_suspension;

/* A user, a host, a guest or a service. */
typedef struct {
    const char *name;
    uint32_t id; /* it stays when the keys are replaced, and is never used again */
    reed_member_kind kind;
    reed_strings attributes;
    reed_public_key sign_key;
    const char *address; /* of a service; otherwise NULL */
    bool revoked;
    const reed_suspension *suspension; /* only from reed_member_list; NULL unless they are suspended */
    const reed_time *expires;          /* from when servers refuse a guest; NULL for never */
} reed_member;

typedef struct {
    const reed_member *const *items;
    size_t count;
} reed_members;

typedef struct {
    size_t struct_size;
    bool include_revoked;
} reed_member_list_options;
/* The users, hosts and guests, in the order in which they got their keys. Any member but a guest may ask. */
REED_CHECK reed_status reed_member_list(reed_operation *operation, reed_session *session,
                                        const reed_member_list_options *options, reed_members **out);

/* The names and keys of those who are about to get identity files. It is made before the session that uses
 * it, and needs no repository, so mistakes are found and their passphrases are chosen before the authority is
 * unlocked. Only one call may use it at a time. */
typedef struct reed_enrollment reed_enrollment;

typedef struct {
    size_t struct_size;
    reed_member_kind kind; /* for reed_member_replace, leave it and `attributes` unset */
    /* Of users. Each is KIND:VALUE. role:admin reads everything and manages members; role:operator forgets,
     * prunes and checks, and reads nothing. */
    reed_strings attributes;
    const char *vault;   /* the default vault in the identities. A host needs one, which is made if need be */
    const char *address; /* HOST:PORT, where clients reach a service. A service needs one */

    /* One of these two is needed. */
    const char *identity_file;      /* for a single name */
    const char *identity_directory; /* each identity is NAME.id in it */

    /* What reed_identity_new wrote for a single member, whose private keys the admin then never sees. By
     * default new keys are made. */
    const char *public_key_file;
    reed_new_passphrase passphrase; /* locks each new identity, and must not be empty; by default none */
    bool for_dry_run;               /* of reed_member_replace, which then needs no identity file */
    const reed_time *expires;       /* from when servers refuse a guest; by default never */
} reed_enrollment_options;
/* It writes nothing, and keeps nothing that the arguments point to. */
REED_CHECK reed_status reed_enrollment_new(reed_operation *operation, reed_strings names,
                                           const reed_enrollment_options *options, reed_enrollment **out);
/* Wipes the keys. Accepts NULL. */
void reed_enrollment_free(reed_enrollment *enrollment);

typedef struct {
    const char *name;
    const char *file;
    /* If so, hand the file over safely and keep no copy. If not, it is the answer for reed_identity_accept.
     */
    bool has_private_keys;
} reed_written_identity;

typedef struct {
    const reed_written_identity *const *identities; /* one for each name, in order */
    size_t identity_count;
    reed_rekeyed_vaults vaults; /* only from reed_member_replace */
    bool oprf_replaced;         /* likewise */
} reed_enrollment_result;

/* Adds the users, hosts or guests of the enrollment, all or none, and writes their identity files. It never
 * overwrites a file with keys that still work. */
REED_CHECK reed_status reed_member_add(reed_operation *operation, reed_session *session,
                                       reed_enrollment *enrollment, reed_enrollment_result **out);

/* Sets from when servers refuse a guest, or with NULL that they never do. It changes no key: those of a guest
 * who has expired open their vaults until reed_member_revoke. The result is the guest as they are now. */
REED_CHECK reed_status reed_member_set_expiry(reed_operation *operation, reed_session *session,
                                              const char *name, const reed_time *expires, reed_member **out);

/* The member picks up the new keys by themselves, and can then read the whole history of every vault that
 * admits them. The result is the member as they are now. */
REED_CHECK reed_status reed_member_grant(reed_operation *operation, reed_session *session, const char *name,
                                         reed_strings attributes, reed_member **out);

typedef struct {
    size_t struct_size;
    bool lazy;           /* use the vaults' new keys for new data only, and re-encrypt nothing */
    bool despite_damage; /* go on even if damaged vaults or snapshots may then count as forged */
    /* Without a key manager, the OPRF secret is replaced unless this is set. The old keys can then test no
     * guess at later files, but new data no longer deduplicates against what other vaults held before. */
    bool keep_oprf;
    bool dry_run; /* only find out which vaults would be rekeyed; no file is written */
    /* Also wrap the data of every vault that the old keys could read or write, as reed_rekey_options says. */
    bool data;
} reed_replace_options;
/* Gives new keys to the member whom the enrollment names, after a device was lost. They keep all rights and
 * vaults. The old identity stops working, and every vault that it could read is rekeyed. If admins replace
 * their own keys, the session goes on under the new ones. */
REED_CHECK reed_status reed_member_replace(reed_operation *operation, reed_session *session,
                                           reed_enrollment *enrollment, const reed_replace_options *options,
                                           reed_enrollment_result **out);

typedef struct {
    size_t struct_size;
    reed_strings attributes; /* take only these; by default the member leaves */
    const char *transfer_to; /* who gets the vaults of a member who leaves; by default the session's member */
    bool lazy;               /* as in reed_replace_options */
    bool despite_damage;
    bool dry_run;   /* only find out which vaults would be rekeyed */
    bool keep_oprf; /* as in reed_replace_options. Taking attributes always keeps the secret */
    bool data;      /* as in reed_replace_options */
} reed_revoke_options;
/* The part of reed_member_revoke's checks that needs no session. */
REED_CHECK reed_status reed_revoke_options_validate(const reed_revoke_options *options);

typedef struct {
    reed_rekeyed_vaults vaults;
    bool oprf_replaced;
} reed_revoke_result;
/* Removes a member or some of their attributes, and rekeys every vault that this affects. If it is cut short,
 * those vaults take no new data until it is repeated. Admins cannot revoke themselves. */
REED_CHECK reed_status reed_member_revoke(reed_operation *operation, reed_session *session, const char *name,
                                          const reed_revoke_options *options, reed_revoke_result **out);

/* Shuts a member out of every server until they are resumed or revoked, or their keys are replaced. No key
 * changes. Admins cannot suspend themselves. `changed` is false if the member was suspended in this way
 * already. */
REED_CHECK reed_status reed_member_suspend(reed_operation *operation, reed_session *session, const char *name,
                                           bool *changed);
/* Lifts any suspension. Admins can lift their own only in a session that reaches the stores without a server.
 */
REED_CHECK reed_status reed_member_resume(reed_operation *operation, reed_session *session, const char *name,
                                          bool *changed);
