/* Key records, signed afresh by the member that the first byte chooses, as the first record of a vault and
 * as the second of alice's. */
#include "fuzz/harness.h"
#include "support/team.h"

enum { VAULT_AT = 5 + sizeof(digest), EPOCH_AT = VAULT_AT + 2 * sizeof(digest) };

static team founded;
static vault_epoch first;

void fuzz_start(void) {
    founded = team_founded();
    epoch_prepare(&first, &founded, NULL, "lab", ALICE, "bob or 2 of (role:pi, site:hk, cleared:yes)");
    INSIST(policy_parse("nas", founded.roster, POLICY_WRITERS, &first.record.writers));
    epoch_issue(&first, &founded, NULL, ALICE);
    seed_with(ALICE, buf_span(&first.record.bytes));
    for (link_kind kind = LINK_NONE; kind <= LINK_BRIDGE; kind++) {
        SCOPED(vault_epoch) next;
        epoch_prepare(&next, &founded, &first, "lab", ALICE, "dept:lab and site:hk");
        next.record.link_kind = kind;
        next.record.deleted = kind == LINK_NONE;
        if (kind == LINK_WOUND) {
            next.record.link.n = 0;
            memset(buf_extend(&next.record.link, KEY_STATE_BYTES), 0xff, KEY_STATE_BYTES);
        }
        uint8_t signer = kind == LINK_SEALED ? ADMIN : ALICE;
        epoch_issue(&next, &founded, &first, signer);
        seed_with(signer, buf_span(&next.record.bytes));
    }
    team_roster *draft = team_draft(&founded);
    team_retire(draft, DAVE);
    team_publish(&founded, draft);
}

static void exercise(const record *r) {
    SCOPED(abe_tree) tree = {0};
    SCOPED(buf) text = {0};
    record_abe_tree(r, founded.roster, &tree);
    policy_print(&r->readers, founded.roster, &text);
    policy_print(&r->writers, founded.roster, &text);
    EXPECT(record_is_current(r, founded.roster) == (record_require_current(r, founded.roster) == OK));
    vec_each (m, &founded.roster->members) {
        EXPECT(!may_read(r, m) || (m->kind == MEMBER_USER && !m->removed));
        EXPECT(!may_write(r, m) || (!member_is_service(m) && !m->removed));
    }
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    uint32_t signer = rd_u8(&in) % FIRST_ENROLLEE;
    SCOPED(buf) bytes = {0};
    buf_add(&bytes, rd_take(&in, in.n));
    if (bytes.n > EPOCH_AT + sizeof(signature)) {
        for (size_t at = VAULT_AT; at < EPOCH_AT && bytes.p[EPOCH_AT] != 1; at += sizeof(digest))
            memcpy(bytes.p + at, &first.record.hash, sizeof(digest));
        resign_record(&bytes, &founded.ids[signer].sign);
    }
    SCOPED(record) r = {0};
    if (!decoded(record_decode(buf_span(&bytes), &r)))
        return;
    exercise(&r);
    if (record_verify(&r, NULL, founded.roster) == OK)
        EXPECT(r.epoch == 1 && r.signer == signer && (signer == r.owner || signer == ADMIN));
    if (record_verify(&r, &first.record, founded.roster) != OK)
        return;
    EXPECT(r.epoch == 2 && r.signer == signer && (signer == ALICE || signer == ADMIN));
    key_state state = {{1}};
    EXPECT(record_unwind(&r, &first.record, &state) == ERR_DAMAGED);
}
