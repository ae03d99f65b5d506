/* The table `fallbacks`: what a member who is no admin has replaced in a vault, and which is kept in case the
 * replacement is garbage. A catalog of release 1.0 reads as if it had none.
 *
 * Nothing is copied for that. A key state keeps its row in `small_files`. A piece's old bytes stay in their
 * blob, under a row of `pieces` whose holder no search asks for. A snapshot that was erased has a mark in
 * `deletions`, and no row here. */
#pragma once

#include "catalog/deletions.h"

/* These numbers are stored. Each comment says what the subject is. */
typedef enum {
    FALLBACK_STATE = 1,        /* the epoch of a key state */
    FALLBACK_OBJECT = 2,       /* an object that was resealed */
    FALLBACK_PACKAGE = 3,      /* a package that was wrapped. Without a copy, its shared form is kept */
    FALLBACK_RETIREMENT = 4,   /* a package that was retired, and keeps its bytes */
    FALLBACK_SUBSTITUTION = 5, /* one that a retirement would have dropped, and that no listing gives */
    FALLBACK_REMAINS = 6,      /* 0. Old or erased data has been let go, and may lie in blobs yet */
    FALLBACK_ERASE = 7,        /* 0. It keeps nothing, and says that an erase has left fallbacks */
    FALLBACK_KIND_END,
} fallback_kind;

typedef struct {
    int64_t vault;
    fallback_kind kind;
    int64_t subject;
    int64_t copy;   /* the piece with the old bytes, or 0 */
    int64_t until;  /* it expires then, unless the vault has a hold */
    uint32_t entry; /* of the journal, that added or last extended it */
    int64_t charge; /* to the vault's used bytes, until it ends */

    /* The functions that read set these too. */
    piece where;      /* of the copy, or else of the subject */
    digest id;        /* of that piece */
    bool is_obsolete; /* the vault has let go of the subject, or the old bytes are lost */
} fallback;
typedef VEC(fallback) fallbacks;

/* Replaces any row with the same vault, kind, subject and copy. */
void fallbacks_put(db *conn, const fallback *row);
void fallbacks_delete(db *conn, const fallback *row);
/* Adds a piece with the serial `copy`, which has the same id and place as `original` and keeps those bytes.
 */
void fallbacks_copy_piece(db *conn, int64_t original, int64_t copy);

/* Both replace the contents of `out`, and give a subject's rows oldest first. The second gives about `limit`
 * rows from the subject after `after` on, and always all or none of one subject's. */
STATUS fallbacks_find(db *conn, int64_t vault, fallback_kind kind, int64_t subject, fallbacks *out);
STATUS fallbacks_list(db *conn, int64_t vault, fallback_kind kind, int64_t after, size_t limit,
                      fallbacks *out);
enum { BEFORE_ALL_SUBJECTS = -1 };

typedef struct {
    uint64_t subjects[FALLBACK_KIND_END];
    erased_totals erased;
    int64_t until; /* the latest, of those too */
    bool has_any;
} fallback_totals;
STATUS fallbacks_read_totals(db *conn, int64_t vault, fallback_totals *out);
/* Whether a later entry has added or extended any of the vault's. */
STATUS fallbacks_any_after(db *conn, int64_t vault, uint32_t entry, bool *any);
/* Whether that of an object or a package has an expiry no later than that. */
STATUS fallbacks_any_copy_expires_by(db *conn, int64_t vault, int64_t time, bool *any);

/* For the statements in this folder that call a claim `o`: whether its vault has a fallback of that kind
 * which keeps the package's own bytes. */
#define CLAIM_HAS_FALLBACK(kind)                                                                             \
    "EXISTS (SELECT 1 FROM fallbacks f WHERE f.vault = o.vault AND f.kind = " #kind                          \
    " AND f.subject = o.package AND f.piece = 0)"
