/* The second reader's parts. They work on repo/ in the working directory, which must be small. */
#pragma once

#include "support/second_state.h"

enum { FEW = 16, MOST_SLOTS = 64 };

/* Reads `config`, and follows the newest line. Each of its checkpoints must have the state that is reached.
 */
const page_state *page_read_journal(void);
/* From either copy. */
octets page_small_file(const page_state *s, const char *name);
/* For a repository at rest: everything is there twice, and the stores hold just what the state says. */
void page_compare_with_stores(const page_state *s);
/* Verifies every share and copy on the sites that match, and writes the blobs that they stand for to repo/.
 */
void page_join_sites(const char *pattern);

typedef struct {
    uint64_t id, added, removed, kind, keyring_roster, expires;
    const char *name, *address;
    octets sign_key, box_key, keyring_hash, oprf_secret;
    bool is_admin;
} page_member;

typedef struct {
    const char *name;
    uint64_t version;
} page_attribute;

typedef struct {
    octets hash, root, abe_public, oprf_public, secrets, endorsed;
    octets commitments; /* those after `oprf_public` */
    uint64_t number, generation, threshold;
    uint64_t chunker, chunk_size, segment_size, scheme, keys, oprf, compression, padding;
    page_member slots[MOST_SLOTS];
    size_t slot_count;
    page_attribute attributes[MOST_SLOTS];
    size_t attribute_count;
    uint64_t version;
    size_t bases; /* how many rosters lie under it */
    uint64_t promotions, latest_promotion;
    octets superseded;
} page_roster;

typedef struct {
    octets repository, anchor_root, anchor_hash;
    uint64_t anchor_number;
    octets seeds; /* of the authority; empty for an identity file */
    octets seed;
    const page_state *state;
    page_roster roster;
    size_t slot;
    octets chunker_secret, oprf_secret, abe_keys[FEW]; /* those by generation */
} page_login;

/* Follows the whole chain, which must have the login's anchor, and sets `roster` to the newest. */
void page_read_rosters(page_login *me);
/* It must be within a day of now. */
void get_recent_time(octets *in);

page_login page_login_with_passphrase(const char *passphrase);
/* `passphrase` is NULL if the file has none. */
page_login page_login_with_identity(const char *file, const char *passphrase);
bool page_is_pinned(const page_roster *r, octets hash);

typedef struct page_node {
    uint64_t threshold, count;
    struct page_node *children;
    const char *label; /* of a leaf */
} page_node;

octets page_abe_public(octets authority_seed);
octets page_abe_open(octets key, const page_node *tree, octets ciphertext);

typedef struct {
    octets id;
    int64_t serial;
    uint64_t epochs;
    octets record_hashes[FEW], private_keys[FEW], wrap_keys[FEW]; /* by epoch */
    size_t wound, sealed;                                         /* how many links are of each kind */
} page_vault;
page_vault page_open_vault(const page_login *me, const char *name);

typedef struct {
    octets bytes, payload, key;
    octets absent_package; /* in place of those, its id if the vault cannot read it */
} page_chunk;

bool page_can_read_package(const page_state *s, int64_t vault, octets id);
/* The ids of the objects, end to end. */
octets page_substitutions_of(const page_state *s, int64_t vault, octets package);

typedef struct {
    const char *host, *first_path, *first_tag;
    int64_t time;
    bool by_reader;
    size_t kinds[8], tags[8]; /* how many objects and extents of each sort were read */
    uint64_t version;
    /* From version 2 on: */
    bool incomplete, has_zone, stands_in;
    int64_t zone, first_received;
    uint64_t first_signer, problems;
    const char *job, *first_maker, *rewriter, *first_missing;
    size_t nested_directories;
    const char *remarks; /* a line for each entry's marks, inode flags, ACL names and skipped names */
    page_chunk *chunks;  /* in the order of the walk */
    size_t chunk_count;
    size_t wrapped; /* how many packages were unmasked */
} page_snapshot;
/* Writes the snapshot's tree to `target`, with modes, times and attributes. */
page_snapshot page_restore(const page_login *me, const page_vault *v, const char *id, const char *target);

/* The length of the first chunk of `data`. */
size_t page_cut(const page_login *me, octets data);
/* Checks the key of each chunk of a vault's first backup, and returns how many keys there are. */
size_t page_check_keys(const page_login *me, const page_snapshot *s);

/* Verifies the drafts and the chain. Gives a line for each record, those of drafts first: its kind, member,
 * vault and address, whether it has data, and its snapshots. */
const char *page_read_access_log(const page_login *me);
