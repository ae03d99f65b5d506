/* Making a mirror, or any older copy of a repository, the live one. */
#pragma once

#include "repository.h"
#include "vaults.h"

typedef struct {
    size_t struct_size;
    /* As in reed_init_options. They are never taken from the copy's config file, which may name the
     * original's. By default all of the copy lies at its address. */
    const char *data_store;
    const char *key_store;
    const char *catalog;
    reed_strings seen; /* copies of other machines' state directories for this repository, or key managers' */
    bool single_writer;
    bool dry_run;             /* ask everyone and report, but change nothing */
    bool despite_unreachable; /* go on without a key manager that does not answer */
    bool despite_original;    /* go on although a server, or the source of a mirror, is still there */
    bool reserved[4];         /* must be false */
} reed_promote_options;

typedef enum {
    /* What was taken away after the copy was made, and stays so. */
    REED_PROMOTION_REMOVED, /* a member or a service; the detail is its kind */
    REED_PROMOTION_KEYS_REPLACED,
    REED_PROMOTION_ATTRIBUTE_TAKEN, /* the detail is the attribute */
    REED_PROMOTION_SUSPENDED,
    /* What was given after the copy was made. */
    REED_PROMOTION_MEMBER_KEPT, /* their identity goes on working; the detail is its kind */
    REED_PROMOTION_MEMBER_LOST, /* they must be added again */
    REED_PROMOTION_GRANT_LOST,  /* the detail is the attribute */
    REED_PROMOTION_ACCESS_LOST, /* a host or a guest whom no vault names any more */
    /* What this machine has seen of a vault, and the copy lacks. */
    REED_PROMOTION_REKEYS_LOST, /* the detail has the epochs. Without a command, their rights were repeated */
    REED_PROMOTION_VAULT_UNDELETED,
    REED_PROMOTION_VAULT_EMPTIED, /* it was made again, without its snapshots */
    REED_PROMOTION_VAULT_LOST,
    /* The vault or some of its snapshots are deleted in the copy, which lacks any later undelete or hold. The
     * detail is when the first expires. A dry run does not look. */
    REED_PROMOTION_STILL_DELETED,
} reed_promotion_fact;

typedef struct {
    reed_promotion_fact fact;
    const char *name;    /* of the member, the service or the vault */
    const char *detail;  /* may be NULL */
    const char *command; /* that sets it right, or undoes a suspension; may be NULL */
} reed_promotion_note;

typedef struct {
    uint32_t copy_roster;   /* the number of the newest roster that the copy had */
    uint32_t newest_roster; /* and of the newest that was found anywhere */
    reed_time newest_time;  /* when that was signed. Any later change of the members is not accounted for */
    const char *newest_source;   /* who had it */
    uint32_t roster;             /* the one that the repository has now, or would have */
    bool rotated;                /* the authority had been rotated since the copy was made */
    bool old_authority_in_store; /* the authority came from a file, and the copy holds one too */
    reed_strings unreached;      /* the key managers that were not heard */
    reed_strings servers;        /* those that are still registered */
    const reed_promotion_note *const *notes;
    size_t note_count;
    reed_rekeyed_vaults vaults;
    uint64_t snapshots; /* 0 in a dry run */
    /* The moment that a mirror holds. NULL for any other copy, and once a run has begun to write. */
    const reed_time *mirror_time;
} reed_promote_result;

/* Makes the copy at the address that `login` names the live repository, which clients, servers and key
 * managers then follow by themselves. It takes format 2, the newest authority and an admin. It gathers the
 * rosters that the key managers and this machine have seen, keeps every removal in them, and actively rekeys
 * every vault.
 *
 * Once it has begun to write, the copy opens for nothing else until a call has finished. If the copy is
 * damaged, it is promoted all the same, and this returns REED_ERR_DAMAGED with the result. */
REED_CHECK reed_status reed_promote(reed_operation *operation, const reed_open_options *login,
                                    const reed_promote_options *options, reed_promote_result **out);
