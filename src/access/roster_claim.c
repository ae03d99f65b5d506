#include "access/roster_claim.h"

#include "access/roster_layer.h"

roster_claim roster_claim_of(const team_roster *trusted) {
    return (roster_claim){.trusted = anchor_at(trusted), .roster = trusted};
}

/* An admin who was revoked may have kept the authority, and could sign a line in which they are back. */
static bool is_signed_by_trusted_admin(const roster_claim *claim, const team_roster *r) {
    if (!claim->roster)
        return true;
    const member *signer = roster_find_key(claim->roster, &roster_slot(r, r->signer)->sign_key);
    /* If this is the first roster of the walk, nothing has checked that signature yet. */
    SCOPED(roster_layer) layer = {0};
    return signer && member_is_admin(signer) && roster_layer_decode(buf_span(&r->bytes), &layer) == OK &&
           verify(&signer->sign_key, ADMIN_SIGNATURE_LABEL, layer.body, &layer.signatures.by_admin);
}

void roster_claim_note(roster_claim *claim, const team_roster *r) {
    const trust_anchor *trusted = &claim->trusted;
    if (!digest_equal(&r->repository, &trusted->repository))
        return;
    claim->has_root |= sign_public_equal(&r->root, &trusted->root);
    claim->is_met |= anchor_matches(trusted, r);
    if (claim->has_root && roster_supersedes(r, &trusted->hash))
        claim->is_met |= is_signed_by_trusted_admin(claim, r);
}
