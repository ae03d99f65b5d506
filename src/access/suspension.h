/* Suspensions: an admin's signed word that one slot of the roster may do nothing, or may go on again.
 *
 * Of the statements about a slot that verify, the one with the highest ordinal is current. So one that is
 * forged, or an old one that is presented again, changes nothing. */
#pragma once

#include "access/roster.h"

#define SUSPENSION_MAX_BYTES (256 * KIB)

/* These numbers are stored. */
typedef enum {
    SUSPENSION_LIFTED = 0,
    SUSPENDED_UNTIL_RESUMED = 1,
    SUSPENDED_TO_REVOKE = 2,
    SUSPENDED_TO_REPLACE = 3,
    SUSPENDED_TO_TAKE_ATTRIBUTES = 4,
    SUSPENDED_TO_ROTATE = 5,
} suspension_purpose;

typedef struct {
    digest repository;
    uint32_t slot;
    uint32_t roster_number; /* the newest when it was signed */
    uint32_t sequence;      /* one more than that of the statement that was current, or else 1 */
    uint32_t signer;        /* the admin's slot */
    int64_t time;
    suspension_purpose purpose;
    strings attributes; /* those that are about to be taken */
    signature admin_signature, root_signature;
    buf bytes; /* as they are stored; empty if there is no statement */
    digest hash;
} suspension;
/* Leaves it zeroed, which stands for no statement. */
void suspension_free(suspension *s);

/* Replaces `out`, which starts zeroed. */
STATUS suspension_decode(span bytes, suspension *out);
/* Fills in the time, the signatures, the bytes and the hash. The caller has set the rest. */
void suspension_sign(suspension *s, const sign_pair *admin, const sign_pair *root);
/* Whether it is signed by its signer and by the roster's root key. One from before a rotation of the
 * authority verifies only if the roster endorses it. */
bool suspension_verifies(const suspension *s, const team_roster *roster);

int64_t suspension_ordinal(const suspension *s);
/* Whether a current statement shuts its slot out. The roster that completes its purpose ends that. */
bool suspension_holds(const suspension *s, const team_roster *roster);
