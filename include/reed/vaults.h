/* Making, showing, rekeying and deleting vaults, and the audit of who could read them. */
#pragma once

#include "snapshot.h"

/* A member who only reads the vaults that name them. */
typedef struct {
    const char *name;
    const reed_time *expires; /* from when servers refuse them; NULL for never */
} reed_guest;
typedef struct {
    const reed_guest *const *items;
    size_t count;
} reed_guests;

typedef struct {
    const char *name;
    reed_id id;
    const char *owner;
    const char *read_policy;  /* in full: it starts with the owner and role:admin, who always read */
    const char *write_policy; /* in full: it starts with the owner */
    reed_strings readers; /* the members whom the policies admit today. A guest gets only their own name */
    reed_strings writers;
    uint32_t epoch;                /* the number of its newest key, from 1 */
    uint32_t oldest_epoch;         /* of the oldest key under which anything is still stored */
    bool rekey_unfinished;         /* call reed_rekey to finish it */
    bool data_rekey_unfinished;    /* so that call needs `data`. It implies the one before */
    reed_guests guests;            /* those among the readers */
    const reed_deletion *deletion; /* NULL unless it is deleted and kept */
} reed_vault_info;

/* A policy joins members' names and attributes with and, or, K of (A, B, ...) and parentheses. */
typedef struct {
    size_t struct_size;
    const char *readers; /* a policy for who reads, besides the owner and the admins; by default nobody */
    const char *writers; /* a policy for who writes, besides the owner; by default nobody */
    const char *owner;   /* by default the session's member. Only an admin may name another */
} reed_vault_create_options;
/* A user's name is reserved for a vault that they own. */
REED_CHECK reed_status reed_vault_create(reed_operation *operation, reed_session *session, const char *name,
                                         const reed_vault_create_options *options, reed_vault_info **out);

/* With `name` NULL, it is the session's default vault. */
REED_CHECK reed_status reed_vault_get(reed_operation *operation, reed_session *session, const char *name,
                                      reed_vault_info **out);

/* Of a call that goes over all the vaults in which the member has a right. A vault that does not verify is
 * left out, with a warning, and then the call returns REED_ERR_DAMAGED together with this result. */
typedef struct {
    uint64_t listed; /* how often the callback was called */
    uint64_t damaged_vaults;
    uint64_t deleted_vaults; /* that are kept, and that reed_vault_list has left out */
} reed_vault_listing;

/* `vault` is valid only during the callback. A failure ends the listing, and is returned. */
typedef reed_status reed_vault_callback(void *context, const reed_vault_info *vault);
/* Calls `on_vault` for every vault in which the member has a right, by name. */
REED_CHECK reed_status reed_vault_list(reed_operation *operation, reed_session *session,
                                       reed_vault_callback *on_vault, void *context,
                                       reed_vault_listing **out);
/* The same for the vaults that the member looks after, and that are deleted and kept. */
REED_CHECK reed_status reed_vault_list_deleted(reed_operation *operation, reed_session *session,
                                               reed_vault_callback *on_vault, void *context,
                                               reed_vault_listing **out);

typedef struct {
    size_t struct_size;
    /* If it is set, it is asked once the vault is known to exist and the member may delete it. If it fails,
     * nothing is deleted, and its status is returned. */
    reed_status (*confirm)(void *context, const char *name);
    void *context;
} reed_vault_delete_options;
typedef struct {
    const reed_time *kept_until; /* NULL if it cannot be brought back */
} reed_vault_delete_result;
/* Deletes a vault and all its snapshots, which its owner or an admin may do. Its key records stay for the
 * audit, and the first prune after `kept_until` frees its space. It fails while a snapshot in it is held. */
REED_CHECK reed_status reed_vault_delete(reed_operation *operation, reed_session *session, const char *name,
                                         const reed_vault_delete_options *options,
                                         reed_vault_delete_result **out);

typedef struct {
    size_t struct_size;
    const char *readers; /* as in reed_vault_create_options, but what is NULL stays as it is */
    const char *writers;
    const char *owner;
    bool lazy;      /* use the new key for new data only, and re-encrypt nothing */
    bool new_chain; /* start a fresh chain of keys, in case the owner's have leaked */
    bool dry_run;   /* only find out who would gain and lose access */
    /* Also wrap the vault's data, so that stubs saved before open nothing that stays in the store. It moves
     * all the data, ends its sharing with other vaults, starts a new chain, and prunes. It takes format 2. If
     * one was cut short and no right changes, this finishes that one. */
    bool data;
    /* For an admin: first go back to all that the vault keeps as fallbacks. If its keys are garbage, the
     * owner and the policies become those from before that, unless they are given here. */
    bool revert;
} reed_rekey_options;

/* While a vault has a hold, or its server keeps what is deleted, whatever a member who is no admin replaces
 * in it stays in the store as a fallback. The server gives it to no reader, but old keys open it. */
typedef struct {
    uint64_t key_states, objects, packages;
    uint64_t retirements;      /* retired packages, and the substitutions that they had before */
    const reed_time *until;    /* the first prune after that deletes the last; NULL if that time has passed */
    bool is_held;              /* but none goes while a snapshot of the vault is held */
    uint64_t erased_snapshots; /* the originals that an erase has replaced */
} reed_fallbacks;

/* What was done to one vault, or in a dry run what would be. */
typedef struct {
    const char *vault;
    const char *new_owner; /* NULL unless the vault was given to someone */
    reed_strings gained;   /* the members who can read it now, and could not before */
    reed_strings lost;
    uint32_t epoch;
    bool new_chain;
    uint64_t objects; /* that were re-encrypted */
    uint64_t bytes;
    uint64_t objects_dropped; /* because they were damaged, and could not be opened */
    /* The caller gave the vault away and is no longer a reader, but has seen its new key. To shut the caller
     * out, the new owner must rekey it again. */
    bool caller_knows_key;

    bool data; /* it is a data rekey, and has the rest */
    bool resumed;
    uint64_t packages_to_wrap, bytes_to_wrap; /* as counted first */
    /* What other vaults hold too. It now takes space twice, and old stubs still open it. Only admins and
     * operators get the exact figure, and others an upper bound. */
    uint64_t bytes_shared;
    bool bytes_shared_exact;
    uint64_t packages_wrapped, bytes_wrapped;

    bool reverted; /* it went back to fallbacks. An admin's rekey does so by itself if it meets garbage */
    const reed_fallbacks *fallbacks; /* NULL unless old ciphertext is still stored */
} reed_rekey_result;

/* Replaces a vault's key, and with it who may read and write. Unless it is lazy, it re-encrypts the vault's
 * metadata and deletes the old ciphertext. If it is cut short, repeat it. REED_ERR_STALE if another rekey
 * came first. If objects were dropped, the rekey is complete, and this returns REED_ERR_DAMAGED with the
 * result. */
REED_CHECK reed_status reed_rekey(reed_operation *operation, reed_session *session, const char *name,
                                  const reed_rekey_options *options, reed_rekey_result **out);

/* For an admin: verifies all that has replaced the vault's fallbacks, and then deletes those. It gives what
 * there was, which may be nothing. With REED_ERR_DAMAGED they all stay, and `revert` goes back to them. */
REED_CHECK reed_status reed_vault_confirm(reed_operation *operation, reed_session *session, const char *name,
                                          reed_fallbacks **out);

/* The vaults that a change of the members or of the authority made it necessary to rekey. This is a value
 * type, which never changes. */
typedef struct {
    const reed_rekey_result *const *items;
    size_t count;
} reed_rekeyed_vaults;

/* The signed statement that began or ended someone's access. */
typedef struct {
    reed_time time; /* by its signer's clock */
    const char *signer;
    bool is_roster;  /* a change of the members, or else one of the vault's key */
    uint32_t number; /* of that roster, or the vault's epoch */
} reed_access_event;

/* Access ends with the rekey that shuts the member out. After a lazy one, their old keys still open the older
 * snapshots. */
typedef struct {
    const char *vault;
    reed_id vault_id;
    const char *member;
    uint32_t member_id; /* tells apart members who had the same name */
    const reed_access_event *from;
    const reed_access_event *until; /* NULL while it lasts */
    const reed_guest *guest;        /* NULL unless the member is or was one */
} reed_access_period;

/* A roster that gave a member new keys. */
typedef struct {
    const char *member;
    uint32_t member_id;
    const reed_access_event *event;
} reed_key_replacement;
/* `replacement` is valid only during the callback. A failure ends the audit, and is returned. */
typedef reed_status reed_key_replacement_callback(void *context, const reed_key_replacement *replacement);

/* What is not set lets every period pass. */
typedef struct {
    size_t struct_size;
    const char *vault;
    const char *member;  /* who may have been revoked */
    const reed_time *at; /* only access at this second */
    /* May be NULL. It is called before the first period, with the same context, for each replacement of the
     * keys of `member`, or of anyone's if that is not set. */
    reed_key_replacement_callback *on_replacement;
} reed_audit_options;

/* `period` is valid only during the callback. A failure ends the audit, and is returned. */
typedef reed_status reed_access_callback(void *context, const reed_access_period *period);
/* Says who could read which vault and when, from the signed rosters and key records alone. It covers deleted
 * vaults too. The periods come by vault, and then in the order of their beginning. */
REED_CHECK reed_status reed_audit(reed_operation *operation, reed_session *session,
                                  reed_access_callback *on_period, void *context,
                                  const reed_audit_options *options, reed_vault_listing **out);
