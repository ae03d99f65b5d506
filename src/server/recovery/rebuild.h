/* Filling a scratch catalog from the stores. Nothing is changed until a line is started from it.
 *
 * First every blob is entered, and the places of its pieces are noted. Then each snapshot is followed down,
 * and only the pieces that it reaches are entered. */
#pragma once

#include "catalog/bitset.h"
#include "catalog/fallbacks.h"
#include "catalog/meta.h"
#include "catalog/pieces.h"
#include "catalog/wrapped.h"
#include "server/recovery/key_files.h"
#include "server/recovery/recover.h"

enum { ANY_CLAIMANT = -2 };

typedef struct {
    digest id, replaces;
    bool is_entered;
} stored_substitution;

/* What is gathered about the vault that is being entered. */
typedef struct {
    digest hash;
    int64_t id;       /* 0 while the containers are being entered */
    int64_t known_id; /* in the known catalog, or 0 */
    bitset claims;    /* for each member, the packages that they have a claim on, and for ANY_CLAIMANT all of
                         those */
    VEC(stored_substitution) substitutions;
    diskmap substituted; /* the packages that those stand in for */
    bool has_adopted;    /* a snapshot that no entry names */
    uint64_t used_bytes;
    bool rekeying;
    data_rekey data_rekey;
    fallback_totals kept; /* in the known catalog */
} rebuilt_vault;

/* The caller sets `known`, and zeroes the rest. */
typedef struct {
    known_state *known;
    key_survey keys;
    scratch_catalog scratch;
    db *conn; /* holds its write transaction */
    counters now;
    diskmap places; /* from a place_key to a known_place, followed by an object's head */
    rebuilt_vault vault;

    serials unknown_blobs; /* that the known catalog lacks */
    strings
        to_set_aside; /* the names of files that cannot be entered, and that the next prune would delete */
    strings to_copy_aside;        /* and of damaged blobs that stay in use */
    status_saved passing_failure; /* of a file that may be readable later, and without which data would pass
                                     for garbage */
    bool has_known_blob;          /* the data store holds at least one */
    bool has_losses;              /* a piece is lost that the known catalog has a place for */
    recovery report;
    bool has_news; /* the stores hold something that is in use, and that was not known */
} catalog_rebuild;
void catalog_rebuild_free(catalog_rebuild *rebuild);

/* In rebuild.c. Whatever a newer reed has written stops it with ERR_NEWER. */
STATUS rebuild_from_stores(catalog_rebuild *rebuild, bool needs_all_rosters);
/* Starts a line with the rebuilt state, and sets the unusable files aside. ERR_EXISTS if the journal has gone
 * on. */
STATUS rebuild_start_line(catalog_rebuild *rebuild, journal_end after);
/* Moves those files to damaged/. A failure is a warning. */
void rebuild_set_aside(const catalog_rebuild *rebuild);

/* In adoption.c, for any catalog that is about to start a line. */

/* Gives each of the key files and each root its row. Those that have no spare copy get one, unless
 * `puts_spares` is false. */
STATUS adopt_small_files(const repository *repo, db *conn, const key_survey *keys, bool puts_spares);
/* Release 1.0 noted a forgotten snapshot only in its trash. */
STATUS forget_roots_in_trash(db *conn);

/* In blobs.c. */

/* Enters the shared containers, or the current vault's packs and wrapped containers. */
STATUS enter_blobs(catalog_rebuild *rebuild);
/* At the end: leaves out the unknown blobs that hold nothing in use, since a running backup may own them. */
STATUS drop_unused_unknown_blobs(catalog_rebuild *rebuild);
/* A slow prune may still delete a name that was entered for deletion. So such a blob is copied to a new name.
 */
STATUS rename_dead_blobs(catalog_rebuild *rebuild);

/* In roots.c: the current vault's snapshots. */
STATUS enter_snapshots(catalog_rebuild *rebuild);

/* In trees.c. */

typedef struct {
    int64_t vault; /* the holder, as in catalog/blobs.h */
    digest id;
} place_key;

/* Of two places of one piece, the higher counts. */
typedef enum { IN_DEAD_BLOB = 1, IN_UNKNOWN_BLOB, IN_KNOWN_BLOB, WHERE_KNOWN } place_rank;

typedef struct {
    piece where;    /* its id is 0 until it is entered, and its blob is 0 if none holds it */
    uint32_t epoch; /* of an object or a wrapped copy */
    place_rank rank;
    bool is_only_wrapped; /* a package without a place, which a vault reads from its wrapped copy */
} known_place;

/* `found` is zero if there is no such piece. `head` may be NULL. */
STATUS find_place(catalog_rebuild *rebuild, place_key key, known_place *found, buf *head);
STATUS save_place(catalog_rebuild *rebuild, place_key key, const known_place *place, span head);

/* Enters an object of the current vault and all below it, as far as they are not entered yet, as uploads of
 * that member. Gives the object's serial. */
STATUS enter_tree(catalog_rebuild *rebuild, const digest *top, int64_t uploader, int64_t *serial);
/* Whether entering it would find nothing more to be lost. */
STATUS is_tree_whole(catalog_rebuild *rebuild, const digest *top, bool *is_whole);
/* The package as the current vault holds it in the known catalog. */
STATUS find_known_claim(const catalog_rebuild *rebuild, const digest *package, piece *out);
/* Whether the known catalog has it that the current vault has retired the package. */
STATUS was_retired(const catalog_rebuild *rebuild, const digest *package, bool *retired);

/* In wrapped.c. */

/* Finds the wrapped copy from which the current vault is to read the package. `copy` is zero if there is
 * none. */
STATUS find_wrapped_copy(catalog_rebuild *rebuild, const digest *package, const known_place *shared,
                         known_place *copy);
/* For one that find_wrapped_copy gave, unless it is entered already. */
STATUS enter_wrapped_copy(catalog_rebuild *rebuild, const digest *package, known_place *copy);

/* In substitutions.c. No snapshot refers to a substitution, so they are gathered before the current vault's
 * snapshots are entered, and those that stand in for one of their packages are entered afterwards. */
STATUS gather_substitutions(catalog_rebuild *rebuild);
STATUS enter_substitutions(catalog_rebuild *rebuild);

/* In fallbacks.c, for the current vault. */

typedef status fallback_visitor(catalog_rebuild *rebuild, const fallback *known);
/* Visits those of the known catalog, but for the obsolete ones. */
STATUS known_fallbacks_each(catalog_rebuild *rebuild, fallback_kind kind, fallback_visitor *visit);
/* Once its snapshots and substitutions are entered. */
STATUS carry_over_fallbacks(catalog_rebuild *rebuild);
/* A wrapped copy from beyond a gap may have had the shared one as its fallback, if the vault has any. */
STATUS keep_shared_copy_if_in_doubt(catalog_rebuild *rebuild, const known_place *shared,
                                    const known_place *copy);
