/* Identity files, and keyrings, which are sealed here so that their decoder is reached. */
#include "fuzz/harness.h"
#include "support/team.h"

enum { IDENTITY_FILE, KEYRING_CONTENT, CHOICES };

static team founded;

static void seed_identity(const identity *id, bool with_keys) {
    SCOPED(buf) text = {0};
    identity_encode(id, with_keys, &text);
    seed_with(IDENTITY_FILE, buf_span(&text));
}

void fuzz_start(void) {
    founded = team_founded();
    identity *id = &founded.ids[ALICE];
    seed_identity(id, false);
    memcpy(id->name, "alice", sizeof "alice");
    memcpy(id->vault, "lab", sizeof "lab");
    identity_set_address(id, "/backups/\xff");
    id->anchor = anchor_at(founded.roster);
    id->anchored = true;
    seed_identity(id, true);
    INSIST(identity_lock(id, span_text("passphrase")));
    seed_identity(id, true);

    SCOPED(buf) sealed = {0};
    SCOPED(buf) plain = {0};
    member alice = founded.roster->members.at[ALICE];
    INSIST(authority_issue(&founded.authority, founded.roster, &alice, &founded.secrets, &(keys_in_use){0},
                           &sealed));
    INSIST(box_open(&id->box, "reed keyring", (span){sealed.p + 5, sealed.n - 5}, &plain));
    seed_with(KEYRING_CONTENT, buf_span(&plain));
}

static void try_identity(span text) {
    SCOPED(identity) id = {0};
    if (!decoded(identity_decode(text, "the file", &id)))
        return;
    EXPECT(!*id.name || check_name(id.name, "member") == OK);
    EXPECT(!*id.vault || check_name(id.vault, "vault") == OK);
    SCOPED(identity) again = {0};
    SCOPED(buf) first = {0};
    SCOPED(buf) second = {0};
    identity_encode(&id, true, &first);
    INSIST(identity_decode(buf_span(&first), "the copy", &again));
    identity_encode(&again, true, &second);
    EXPECT(span_equal(buf_span(&first), buf_span(&second)));
}

static void try_keyring(span plain) {
    const box_pair *holder = &founded.ids[ALICE].box;
    SCOPED(buf) sealed = {0};
    SCOPED(keyring) k = {0};
    buf_header(&sealed, "RKEY", 1);
    INSIST(box_seal(&holder->public, "reed keyring", plain, &sealed));
    if (decoded(keyring_open(buf_span(&sealed), holder, &k)))
        touch(keyring_abe_key(&k, 1));
}

void fuzz_one(span input) {
    reader in = reader_of(input);
    if (rd_u8(&in) % CHOICES == IDENTITY_FILE)
        try_identity(rd_take(&in, in.n));
    else
        try_keyring(rd_take(&in, in.n));
}
