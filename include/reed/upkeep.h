/* Looking after a repository: forgetting snapshots, freeing space, checking, and figures for monitoring.
 *
 * An operator can do all of it without the key of any vault. A snapshot that takes a newer reed is never
 * passed over or called damaged: a call that needs it fails with REED_ERR_NEWER, and forgets nothing. */
#pragma once

#include "members.h"
#include "snapshot.h"
#include "vaults.h"

/* Forgetting snapshots. Their space is freed only by reed_prune. */

/* A span of the local calendar, in which months and days vary in length. No field may be negative, or amount
 * to much more than a thousand years. This type never changes. */
typedef struct {
    int64_t months, days, seconds;
} reed_duration;

/* Keeps the last snapshot of each period, such as a day, that has one. This type never changes. */
typedef struct {
    uint64_t count;       /* for this many of the latest such periods */
    reed_duration within; /* and for all that lie within this time before the latest snapshot */
} reed_keep_rule;
#define REED_KEEP_UNLIMITED UINT64_MAX

/* A snapshot stays if any rule keeps it, or it is held. The rules are restic's, and periods go by local time.
 *
 * They apply to each group of snapshots apart. A group is by default one host and one set of paths, and never
 * spans vaults or signers. A snapshot dated in the future is kept, and counts for no rule. */
typedef struct {
    size_t struct_size;
    reed_keep_rule last; /* each snapshot is a period of its own */
    reed_keep_rule hourly, daily, weekly, monthly, yearly;
    reed_strings tags; /* keeps those that have all tags of one comma-separated item */
    bool merge_hosts;  /* a group may span hosts */
    bool merge_paths;  /* a group may span sets of paths */
    bool group_by_tags;
} reed_retention_policy;

/* REED_ERR_USAGE if the policy is malformed, or has no rule and so would keep nothing. */
REED_CHECK reed_status reed_retention_policy_validate(const reed_retention_policy *policy);

typedef struct {
    size_t struct_size;
    const reed_filter *filter; /* snapshots that do not pass are neither counted nor removed */
    /* Unless the filter names a vault, a policy applies only to the default vault. With this it applies to
     * all that the member looks after. */
    bool all_vaults;
    bool dry_run; /* gives the same result, and removes nothing */
} reed_forget_options;

typedef struct {
    const reed_snapshot_info *snapshot;
    bool keep;
    reed_strings reasons; /* why it is kept, such as "daily snapshot" */
} reed_retention_decision;

typedef struct {
    const reed_retention_decision *const *decisions;
    size_t decision_count;
    size_t removed; /* how many of them are not kept */
    const reed_time
        *kept_until; /* until when those can be undeleted; NULL if they cannot, and in a dry run */
} reed_forget_result;

/* Both ways of forgetting go vault by vault. If one is cancelled or loses its server half way, some snapshots
 * are gone and there is no result. List the snapshots to learn which. */

/* Removes the snapshots with these names, as reed_snapshot_open takes them. If a name does not stand for
 * exactly one snapshot, or that is held, nothing is removed. With "latest", all the names are looked up in
 * one vault. */
REED_CHECK reed_status reed_forget(reed_operation *operation, reed_session *session, reed_strings names,
                                   const reed_forget_options *options, reed_forget_result **out);

/* Removes the snapshots that the policy does not keep. The decisions come by group, and newest first.
 *
 * It fails and removes nothing if the policy would leave a group empty, or needs tags that cannot be read. */
REED_CHECK reed_status reed_forget_by_policy(reed_operation *operation, reed_session *session,
                                             const reed_retention_policy *policy,
                                             const reed_forget_options *options, reed_forget_result **out);

/* Freeing space. */

/* How much of the stored bytes a prune may leave unused, to save rewriting them. */
typedef enum {
    REED_UNUSED_DEFAULT,     /* 3% of the bytes in use */
    REED_UNUSED_PER_MILLION, /* of the bytes in use */
    REED_UNUSED_BYTES,
    REED_UNUSED_UNLIMITED,
} reed_unused_unit;

typedef struct {
    size_t struct_size;
    /* First stores anew what snapshots use of bundles that are partly dead, in the vaults that the member
     * owns, or may write to as an admin. It takes format 2. Backups that run meanwhile go over their files
     * again. */
    bool compact;
    /* The uploads of a backup that has been silent for this many seconds are given up. By default 24 hours.
     */
    bool has_abandon_after;
    uint64_t abandon_after;
    bool dry_run; /* change nothing, and estimate the result */
    reed_unused_unit max_unused_unit;
    uint64_t max_unused;
} reed_prune_options;

typedef struct {
    uint64_t packages, objects;  /* that the member's vaults no longer hold */
    uint64_t bytes_released;     /* the size of those. Other vaults may still hold them */
    uint64_t unfinished_backups; /* whose uploads were spared */

    /* The rest depends on other people's vaults, so only admins and operators get it. */
    bool has_repository_figures;
    uint64_t bytes_freed;
    uint64_t bytes_stored; /* afterwards */
    uint64_t repacked;     /* blobs that were rewritten without their unused parts */
    uint64_t leftovers;    /* files of interrupted work that were deleted */

    /* What `compact` did. */
    bool compacted;
    uint64_t bundles_replaced, bytes_replaced; /* and their size */
    uint64_t bytes_stored_anew;
    uint64_t vaults_not_compacted; /* Each was a warning */
    bool met_damage;               /* in one of those */

    bool dry_run;
    /* Known in a dry run and with a limit, and only with the repository's figures. */
    bool has_bytes_unused;
    uint64_t bytes_unused;
    bool over_limit; /* damage or a full store has left more unused than the limit that was given */

    uint64_t snapshots_expired;   /* deleted ones whose time was up, and that are now gone */
    uint64_t snapshots_kept;      /* deleted ones that can still be undeleted, and so keep their space */
    const reed_time *next_expiry; /* among those; NULL if there is none, or all are held */
    reed_strings vaults_expired;  /* deleted ones that got their final record */
} reed_prune_result;

/* Frees the space that no snapshot uses, in the vaults that the member looks after. Backups, restores and
 * rekeys may go on meanwhile. */
REED_CHECK reed_status reed_prune(reed_operation *operation, reed_session *session,
                                  const reed_prune_options *options, reed_prune_result **out);

/* Checking and repairing. */

enum { REED_CHECK_MAX_PER_MILLION = 1000000 };

typedef struct {
    size_t struct_size;
    bool read_data; /* also reads and verifies the data of files. The fields below need it */
    /* Reads only part `part` of `parts`, counting from 1. The parts are the same in every check. */
    uint32_t part, parts;
    uint32_t per_million; /* reads only a random share, of this many millionths */
} reed_check_options;

typedef struct {
    reed_id id;
    const char *vault;
    uint64_t file_count; /* of damaged paths. It is 0 if the member cannot read the vault */
    reed_strings files;  /* the first of them */
    bool root_is_lost;   /* the damage is at "/" itself */
    bool beyond_healing; /* it is known that no later backup will make the snapshot whole */
} reed_damaged_snapshot;

/* What a random sample that found no damage proves: had `damage_per_million` of `bytes` been damaged,
 * wherever that is hardest to find, it would have found some with at least that certainty. */
typedef struct {
    uint64_t bytes;
    uint64_t fewest_damaged; /* how many of the packages or blobs that it draws such damage must touch */
    uint32_t damage_per_million, certainty_per_million;
    uint32_t needed_per_million; /* the smallest sample that gives a certainty of 99.9% */
} reed_sample_claim;

typedef struct {
    const char *address;
    bool in_use;           /* it answers, and is one of this repository's stores */
    bool decides;          /* false for all if the deciding store is not in use */
    bool behind;           /* it has missed writes or deletions, or may have */
    uint64_t bad_files;    /* that it has wrong or not at all. Only admins and operators are told */
    uint64_t mended_files; /* by a repair */
} reed_dispersed_store;

typedef struct {
    uint32_t need; /* how many of the stores are enough to restore */
    /* How many more of them could be lost, whichever they are. It is negative if some data is on too few. It
     * counts a wrong byte within a container's share only if the check has read that. */
    int32_t margin;
    const reed_dispersed_store *const *stores;
    size_t store_count;
} reed_dispersal_state;

typedef struct {
    bool ok; /* no problem was found, and no snapshot is damaged */
    uint64_t snapshots;
    uint64_t snapshots_opened; /* those that were also checked with their keys */
    uint64_t bytes_read;
    uint64_t chunks_verified;
    uint64_t problem_count;     /* in the repository's stores and catalog */
    reed_strings problems;      /* the first of them, a sentence each */
    uint64_t repaired;          /* blobs */
    uint64_t packages_replaced; /* lost or bad ones, which a repair has retired for their substitutions */
    const reed_damaged_snapshot *const *damaged_snapshots;
    size_t damaged_snapshot_count;
    const char *advice;           /* what to do about the damaged snapshots; NULL if there are none */
    reed_strings keyrings_issued; /* the members whose lost keyrings a repair has issued again */
    /* NULL unless a random share of all the data was read, and no damage was found. The first is this
     * client's own, of the file data in the vaults that the member reads. The second is the server's word to
     * an operator, of the stored bytes. */
    const reed_sample_claim *sample, *server_sample;
    const reed_dispersal_state *dispersal; /* NULL unless the repository is dispersed */
} reed_check_result;

/* Checks that all that the snapshots refer to is there, in the vaults that the member reads or looks after.
 * Where the member can read, it also opens all metadata. If it finds damage, it returns REED_ERR_DAMAGED and
 * the result too. */
REED_CHECK reed_status reed_check(reed_operation *operation, reed_session *session,
                                  const reed_check_options *options, reed_check_result **out);

typedef struct {
    size_t struct_size;
    /* Read only the data that the listings show to be missing somewhere. That is enough for a store of a
     * dispersal that was away. */
    bool quick;
    /* Give up data that cannot be read without a store of a dispersal that was found empty. */
    bool despite_loss;
    bool reserved[6]; /* must be false */
} reed_repair_options;

/* Checks with all data, saves what is whole in each damaged blob, and sets that blob aside. The next backup
 * that has the lost data uploads it again. If some problem cannot be repaired, it returns REED_ERR_DAMAGED
 * and the result too. Snapshots that stay damaged are no error here. If the session was opened with
 * `as_admin`, it also issues the keyrings that are lost again. */
REED_CHECK reed_status reed_repair(reed_operation *operation, reed_session *session,
                                   const reed_repair_options *options, reed_check_result **out);

/* The same in a session of its own, which opens even if an admin's own keyring is lost. It unlocks the
 * authority only if it has a keyring to issue, or to log in as the founder. It ignores `as_admin`. */
REED_CHECK reed_status reed_repair_with_login(reed_operation *operation, const reed_open_options *login,
                                              const reed_repair_options *options, reed_check_result **out);

/* Vouching for what a revocation left out. A roster that takes rights from a member endorses what they have
 * signed, and all else that they signed counts as forged. Release 1.0 missed some if its catalog was old. */

/* A snapshot or a key record that lacks only such an endorsement. */
typedef struct {
    bool is_snapshot;
    reed_id id; /* of a key record, its hash */
    const char *vault;
    uint32_t epoch;
    const char *signer;
    reed_time signed_at;     /* by the signer's word, which nothing proves */
    reed_time right_lost_at; /* when the signer lost the right to sign it */
    /* What a key record does. The policies are as in reed_vault_info, and NULL for a snapshot or a deletion.
     */
    bool deletes_vault;
    const char *read_policy;
    const char *write_policy;
} reed_unendorsed;

/* This type never changes. */
typedef struct {
    const reed_unendorsed *const *items;
    size_t count;
} reed_unendorsed_list;

typedef struct {
    size_t struct_size;
    bool dry_run; /* changes nothing. It cannot see the snapshots of a vault that does not open yet */
} reed_accept_options;

typedef struct {
    reed_unendorsed_list accepted;
    reed_unendorsed_list remaining; /* the snapshots of the named vaults that were not named themselves */
    reed_rekeyed_vaults vaults;
} reed_accept_result;

/* Endorses what is named, if it is valid under the roster of its time. A name is a vault, which stands for
 * its key records and not for its snapshots, or at least 8 digits of a snapshot's id. A named vault that is
 * still sealed to someone who lost access is rekeyed, and passes to the session's member if its owner has
 * left.
 *
 * It needs a session that was opened with `as_admin`, and for a vault that does not open, without a
 * server. It is safe to repeat. If it fails after it has accepted something, it gives the result too. */
REED_CHECK reed_status reed_accept(reed_operation *operation, reed_session *session, reed_strings names,
                                   const reed_accept_options *options, reed_accept_result **out);

/* Sizes. */

typedef struct {
    uint64_t snapshots;
    uint64_t stored_bytes; /* the data that they refer to, whoever else holds it too */
    uint64_t metadata_bytes;
    bool has_logical_bytes; /* false if some snapshot cannot be read. The rest is then 0 */
    uint64_t logical_bytes; /* the size of all files in all snapshots */
    double savings;         /* the share of that which need not be stored. It can be negative */
} reed_sizes;

/* What a snapshot refers to that no earlier one of its vault does. */
typedef struct {
    reed_id snapshot;
    bool has_time; /* false if the snapshot does not verify, or has only just arrived */
    reed_time time;
    uint64_t stored_bytes, metadata_bytes;
} reed_growth;

typedef struct {
    const char *name;
    const reed_sizes *sizes;
    uint64_t uploaded_bytes;          /* what counts against the quota */
    uint64_t quota_bytes;             /* 0 for none */
    const reed_growth *const *growth; /* in order of arrival */
    size_t growth_count;
} reed_vault_stats;

typedef struct {
    const reed_sizes *sizes; /* what several vaults hold counts once */
    uint64_t containers;
    uint64_t shared_bytes; /* how much sharing between vaults saves */
} reed_repository_stats;

typedef struct {
    size_t struct_size;
    const char *vault; /* by default all that the member reads or looks after */
} reed_stats_options;

typedef struct {
    const reed_vault_stats *const *vaults;
    size_t vault_count;
    /* NULL unless the member is an admin or an operator, and no vault was named. */
    const reed_repository_stats *repository;
} reed_stats_result;

/* If a vault or a snapshot is damaged, it returns REED_ERR_DAMAGED, and the result for the others too. */
REED_CHECK reed_status reed_get_stats(reed_operation *operation, reed_session *session,
                                      const reed_stats_options *options, reed_stats_result **out);

/* Monitoring: whether backups still arrive. */

typedef struct {
    bool has_commit;
    reed_id snapshot;      /* of the last commit */
    reed_time last_commit; /* when the server received it */
    uint64_t age_seconds;  /* of that commit; without one, of the right to write */
    bool stale;            /* it is too old, or all commits lie in the future so that its age is unknown */
} reed_freshness;

typedef struct {
    const char *name;
    const reed_freshness *freshness;
} reed_writer_status;

typedef struct {
    const char *name;
    const reed_freshness *freshness; /* of the last commit by anyone. It is also stale if any writer is */
    bool at_rest;                    /* it has snapshots, but their writers have all left. It is not stale */
    bool rekey_unfinished;
    /* Those who may write and have done so, and every write-only host. */
    const reed_writer_status *const *writers;
    size_t writer_count;
    const reed_fallbacks *fallbacks; /* NULL unless old ciphertext is still stored */
} reed_vault_status;

/* As its last update has left it. Nobody has looked at the mirror since. */
typedef struct {
    const char *address;
    reed_time time; /* as of which it shows the repository */
    uint64_t age_seconds;
    bool complete; /* false if the repository had damage */
} reed_mirror_status;

typedef struct {
    size_t struct_size;
    const char *vault; /* by default all that the member reads or looks after */
    /* What is older than this many seconds is stale. By default 26 hours. */
    bool has_max_age;
    uint64_t max_age;
} reed_status_options;

typedef struct {
    bool ok;                /* nothing is stale, unfinished or damaged */
    uint64_t stale_writers; /* a stale vault without writers counts as one */
    uint64_t unfinished_rekeys;
    const reed_vault_status *const *vaults;
    size_t vault_count;
    /* Only admins and operators get these. One that an unfinished change has left makes `ok` false. */
    const reed_suspension *const *suspensions;
    size_t suspension_count;
    reed_guests expired_guests; /* who have yet to be revoked. Only staff are told, and `ok` ignores them */
    const reed_mirror_status *const *mirrors; /* `ok` ignores them. Hosts and guests are told of none */
    size_t mirror_count;
    /* NULL unless a store of a dispersal is out of use or behind, which makes `ok` false. Hosts and guests
     * are not told. */
    const char *store_trouble;
} reed_status_result;

/* Unless all is well it returns an error, and the result too: REED_ERR_DAMAGED if a vault or a snapshot is
 * damaged, and otherwise REED_ERR_FAILED. */
REED_CHECK reed_status reed_get_status(reed_operation *operation, reed_session *session,
                                       const reed_status_options *options, reed_status_result **out);
