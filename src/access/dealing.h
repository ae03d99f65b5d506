/* The key managers' shares of the OPRF secret, as a roster has them.
 *
 * A *dealing* is one set of shares with its commitments. Shares of two dealings do not combine, even if both
 * are of the same secret. With a threshold of 1, every share is the secret itself, of either OPRF. */
#pragma once

#include "access/roster.h"

static inline bool member_is_key_manager(const member *m) {
    return m->kind == MEMBER_KEYD && !m->removed;
}
/* Slots count from 0, where the polynomial has the secret. */
static inline uint32_t share_position(const member *manager) {
    return manager->slot + 1;
}

/* The draft's commitments are blank from now until dealing_make. */
void dealing_set_threshold(team_roster *draft, size_t threshold);
/* Deals new shares at the draft's threshold, and seals each to its key manager. */
STATUS dealing_make(team_roster *draft, span secret);

/* Replaces the contents of `out` with the key against which that key manager's answers are checked. */
STATUS dealing_public_share(const team_roster *r, const member *manager, buf *out);
/* Appends the share, unchecked. */
STATUS dealing_unseal_share(const member *manager, const box_pair *holder, buf *share);
/* ERR_DAMAGED unless the share fits the roster's commitments. */
STATUS dealing_open_share(const team_roster *r, const member *manager, const box_pair *holder,
                          oprf_key **out);
