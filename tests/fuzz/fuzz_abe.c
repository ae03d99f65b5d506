/* ABE keys, ciphertexts, public keys and the trees that go with them, and the key state around them. */
#include "crypto/sha256.h"
#include "fuzz/harness.h"
#include "support/team.h"

enum { KEY, CIPHERTEXT, STATE_BLOB, PUBLIC_KEY, TREE, CHOICES };
enum { MOST_NODES = 12 };

static team roster;
static keyring bob;
static vault_epoch epoch;
static abe_tree tree;
static buf ciphertext;

void fuzz_start(void) {
    roster = team_founded();
    team_keyring(&roster, BOB, NULL, &bob);
    epoch_prepare(&epoch, &roster, NULL, "lab", ALICE, "2 of (dept:lab, role:pi, site:hk and dept:lab)");
    epoch_issue(&epoch, &roster, NULL, ALICE);
    record_abe_tree(&epoch.record, roster.roster, &tree);
    secret_key secret;
    INSIST(abe_encapsulate(&roster.roster->abe, &tree, &ciphertext, &secret));
    SCOPED(buf) stored = {0};
    policy_write(&epoch.record.readers, &stored);
    seed_with(KEY, keyring_abe_key(&bob, 1));
    seed_with(CIPHERTEXT, buf_span(&ciphertext));
    seed_with(STATE_BLOB, buf_span(&epoch.state_blob));
    seed_with(PUBLIC_KEY, SPAN_OF(roster.roster->abe));
    seed_with(TREE, buf_span(&stored));
}

static void try_opening(span key, span sealed) {
    secret_key secret;
    status result = abe_decapsulate(key, &tree, sealed, &secret);
    EXPECT(result == OK || result == ERR_DENIED || result == ERR_DAMAGED);
}

static void try_state_blob(span blob) {
    record r = epoch.record;
    key_state state;
    r.state_hash = sha256(blob);
    if (decoded(record_open_state(&r, roster.roster, keyring_abe_key(&bob, 1), blob, &state)))
        EXPECT(memcmp(&state, &epoch.state, sizeof state) == 0);
}

static void try_public_key(reader *in) {
    abe_public public;
    SCOPED(buf) sealed = {0};
    secret_key secret;
    rd_value(in, public);
    decoded(abe_encapsulate(&public, &tree, &sealed, &secret));
}

static void try_tree(reader *in) {
    SCOPED(policy) stored = {0};
    policy_read(in, &stored);
    if (in->bad || stored.n > MOST_NODES)
        return;
    SCOPED(policy) p = policy_renewed(&stored, roster.roster);
    if (!p.n)
        return;
    SCOPED(abe_tree) shape = {0};
    SCOPED(buf) sealed = {0};
    secret_key sent, received;
    policy_append_abe(&p, roster.roster, &shape);
    INSIST(abe_encapsulate(&roster.roster->abe, &shape, &sealed, &sent));
    status result = abe_decapsulate(keyring_abe_key(&bob, 1), &shape, buf_span(&sealed), &received);
    EXPECT(result == (policy_admits(&p, roster_slot(roster.roster, BOB)) ? OK : ERR_DENIED));
    EXPECT(result != OK || memcmp(&sent, &received, sizeof sent) == 0);
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    int choice = rd_u8(&in) % CHOICES;
    if (choice == KEY)
        try_opening(rd_take(&in, in.n), buf_span(&ciphertext));
    else if (choice == CIPHERTEXT)
        try_opening(keyring_abe_key(&bob, 1), rd_take(&in, in.n));
    else if (choice == STATE_BLOB)
        try_state_blob(rd_take(&in, in.n));
    else if (choice == PUBLIC_KEY)
        try_public_key(&in);
    else
        try_tree(&in);
}
