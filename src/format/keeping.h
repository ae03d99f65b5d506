/* What keeps a snapshot or a vault: a deletion that has yet to expire, and holds. */
#pragma once

#include "access/record.h"

/* What it takes to undo an erase. */
typedef struct {
    digest stand_in; /* that the erase has added, or zeros */
    /* The snapshot's mark before the erase. The rest is zero unless it was deleted. */
    bool was_deleted;
    uint32_t member;
    int64_t time, until;
} erasure_note;

/* A snapshot or a vault that was deleted and is kept. All is zero for one that never was. */
typedef struct {
    bool is_deleted; /* false again once it is undeleted */
    uint32_t member; /* the slot that deleted or undeleted it */
    int64_t time;
    /* It expires then, unless it is held. An undeleted one keeps this, so that deleting it again cannot
     * shorten its time. */
    int64_t until;
    signature signature; /* the member's, if a vault is deleted; otherwise zeros */
    bool has_expired;    /* by the server's clock. This is worked out for each request, and never stored */
    /* A snapshot that is erased is deleted too. It is a fallback, which only an admin can bring back. */
    bool is_erased;
    erasure_note erasure;
} deletion_mark;

static inline bool can_be_undeleted(const deletion_mark *mark) {
    return mark->is_deleted && !mark->has_expired;
}

/* Empty if the mark has none. */
span deletion_signature(const deletion_mark *mark);
/* A stored mark's annex is a vault's signature, the shorter note of an erased snapshot, or empty. The second
 * returns false if it is none of those. */
void deletion_annex_write(const deletion_mark *mark, buf *out);
bool deletion_annex_read(span annex, deletion_mark *mark);
/* A client signs a vault's final record unasked only if it has this proof that someone meant to delete it. */
signature vault_deletion_sign(const sign_pair *key, const digest *vault_id);
/* Whether the mark's member has signed it, and either governs the vault or was endorsed on losing that right.
 */
bool vault_deletion_is_proven(const deletion_mark *mark, const record *head, const team_roster *roster);
/* What a roster lists to endorse the deletion. */
digest vault_deletion_hash(const deletion_mark *mark);

enum { HOLD_MAX_REASON = 200, HOLDS_PER_SNAPSHOT = 32 };

/* One member's hold on one snapshot. */
typedef struct {
    uint32_t member; /* a slot */
    bool by_admin;   /* which they were when they placed it */
    int64_t time;
    char reason[HOLD_MAX_REASON + 1];
} snapshot_hold;
typedef VEC(snapshot_hold) snapshot_holds;

/* ERR_USAGE unless it is one line of UTF-8 within the limit. */
STATUS hold_reason_check(span reason);

/* Whether a time in a mark or a hold is small enough to calculate with. */
static inline bool is_keeping_time(int64_t seconds) {
    return seconds >= 0 && seconds < (int64_t)1 << 40;
}
