#include "access/dealing.h"

#include "crypto/shares.h"

#define SHARE_LABEL "reed oprf secret"

void dealing_set_threshold(team_roster *draft, size_t threshold) {
    static const voprf_element blank;
    draft->oprf_commitments.n = 0;
    for (size_t power = 1; power < threshold; power++)
        buf_value(&draft->oprf_commitments, blank);
}

static STATUS seal_share(member *manager, span share) {
    return box_seal(&manager->box_key, SHARE_LABEL, share, &manager->oprf_secret);
}

static STATUS deal_copies(team_roster *draft, span secret) {
    vec_each (m, &draft->members)
        if (member_is_key_manager(m))
            TRY(seal_share(m, secret));
    return OK;
}

static STATUS deal_shares(team_roster *draft, span secret) {
    SCOPED(voprf_scalar) scalar;
    reader in = reader_of(secret);
    rd_value(&in, scalar);
    TRY(rd_finish(&in, "the OPRF secret"));

    SCOPED(polynomial) p = polynomial_new(&scalar, roster_threshold(draft));
    AUTO_FREE voprf_element *commitments = xcalloc(p.threshold, sizeof *commitments);
    TRY(polynomial_commit(&p, commitments));
    memcpy(draft->oprf_commitments.p, commitments + 1, draft->oprf_commitments.n);
    vec_each (m, &draft->members) {
        if (!member_is_key_manager(m))
            continue;
        SCOPED(voprf_scalar) share;
        polynomial_share(&p, share_position(m), &share);
        TRY(seal_share(m, SPAN_OF(share)));
    }
    return OK;
}

status dealing_make(team_roster *draft, span secret) {
    vec_each (m, &draft->members)
        m->oprf_secret.n = 0;
    if (roster_threshold(draft) == 1)
        return deal_copies(draft, secret);
    return deal_shares(draft, secret);
}

status dealing_public_share(const team_roster *r, const member *manager, buf *out) {
    size_t threshold = roster_threshold(r);
    if (threshold == 1) {
        buf_set(out, buf_span(&r->oprf_public));
        return OK;
    }
    SCOPED(buf) commitments = {0};
    buf_add(&commitments, buf_span(&r->oprf_public));
    buf_add(&commitments, buf_span(&r->oprf_commitments));
    voprf_element public;
    if (commitments.n != threshold * sizeof public ||
        share_public((const voprf_element *)commitments.p, threshold, share_position(manager), &public) != OK)
        return failure(ERR_DAMAGED, "roster %u has malformed commitments to the key managers' shares",
                       r->number);
    buf_set(out, SPAN_OF(public));
    return OK;
}

status dealing_unseal_share(const member *manager, const box_pair *holder, buf *share) {
    return box_open(holder, SHARE_LABEL, buf_span(&manager->oprf_secret), share);
}

status dealing_open_share(const team_roster *r, const member *manager, const box_pair *holder,
                          oprf_key **out) {
    SCOPED(buf) expected = {0};
    SCOPED(buf) share = SECRET_BUF;
    OWNED(oprf_key) key = NULL;
    TRY(dealing_public_share(r, manager, &expected));
    TRY(dealing_unseal_share(manager, holder, &share));
    TRY(oprf_key_load(r->settings.oprf, buf_span(&share), &key));
    if (!span_equal(oprf_key_public(key), buf_span(&expected)))
        return failure(ERR_DAMAGED, "the share of %s does not fit the commitments in roster %u",
                       manager->name, r->number);
    *out = TAKE(key);
    return OK;
}
