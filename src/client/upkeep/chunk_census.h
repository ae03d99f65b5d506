/* Which chunks a vault's snapshots use, and where they lie. */
#pragma once

#include "client/backup/cache/spool.h"
#include "client/read/history.h"
#include "client/read/walk.h"

/* Who uses a chunk. */
typedef struct {
    uint32_t uid;            /* of the file */
    uint32_t signer;         /* of the snapshot */
    bool by_write_only_host; /* the snapshot's signer cannot read the vault */
} chunk_user;

typedef struct {
    vault *v;
    history snapshots;
    uint64_t damage;     /* the vault's count when the census began */
    digest snapshot_set; /* what snapshot_set_digest gives for its snapshots */
    /* Some snapshot cannot be read in full, so more may be in use than the census finds. */
    bool is_incomplete;
    diskmap absent;      /* the packages that have a substitution, and are lost, suspect or retired */
    diskmap retired;     /* the last of these */
    diskmap obscure;     /* the absent ones whose substitutions cannot be read, or are too many to follow */
    diskmap substitutes; /* from a package and a fingerprint to the extents that stand in for it */
    spool *uses;         /* what the first walk has met, for the later ones. It is NULL before that */
} chunk_census;
void chunk_census_free(chunk_census *census);

/* `out` starts as zeros. */
STATUS chunk_census_open(vault *v, chunk_census *out);
/* ERR_STALE if the vault has other snapshots by now, or has had damage or a retirement. */
STATUS chunk_census_require_current(const chunk_census *census);

/* Whether a substitution for the package leads to that very extent. */
STATUS chunk_census_has_substitute(chunk_census *census, const digest *package, const extent *x, bool *has);

typedef struct {
    const extent *root; /* as a snapshot has it */
    /* The root, and then all that its chunk may be read from through substitutions. */
    const extent *places;
    size_t place_count;
    chunk_user user;
} chunk_use;
typedef status chunk_use_visitor(void *context, const chunk_use *use);
/* Visits every chunk of every snapshot at least once. The snapshots of write-only hosts come first, and newer
 * ones before older. */
STATUS chunk_census_walk(chunk_census *census, chunk_use_visitor *visit, void *context);
