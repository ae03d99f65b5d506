/* The roster: the authority's signed, numbered list of members, services, attributes and public keys.
 * A decoded roster is immutable and has a reference count; a draft is a private copy that becomes the next
 * one. roster_layer.h has the stored form, and roster_chain.h the rules by which one follows another. */
#pragma once

#include "access/names.h"
#include "chunk/settings.h"
#include "crypto/abe.h"
#include "crypto/voprf.h"

#include <stdatomic.h>

enum { ADDRESS_SIZE = 272, MAX_MEMBERS = 100000, MAX_ATTRIBUTES_EACH = 1000, MAX_THRESHOLD = 16 };
enum { MAX_PROMOTIONS = 10000, MAX_SUPERSEDED = 100000 };
#define ROSTER_MAX_BYTES (15 * MIB)
#define ADMIN_ATTRIBUTE "role:admin"
#define OPERATOR_ATTRIBUTE "role:operator"

typedef enum { MEMBER_USER, MEMBER_HOST, MEMBER_SERVER, MEMBER_KEYD, MEMBER_GUEST } member_kind;
/* The last second of the year 9999. */
#define LATEST_EXPIRY INT64_C(253402300799)

/* A slot of the roster: one member with one pair of keys. Slots are only ever appended, so a slot's index
 * names a signer for good. Replacing a member's keys retires their slot and appends another with the same id.
 */
typedef struct {
    uint32_t slot;           /* this slot's index. Not stored */
    uint32_t id;             /* the index of this member's first slot */
    uint32_t added, removed; /* roster numbers; `removed` is 0 while the slot is active */
    member_kind kind;
    char name[NAME_SIZE];
    sign_public sign_key;
    box_public box_key;
    strings attributes;
    char *address;        /* of a service; otherwise empty */
    uint32_t keys_roster; /* with keys_hash, names this member's sealed keyring */
    digest keys_hash;
    buf oprf_secret; /* sealed to a key manager: the secret, or its share under a threshold */
    uint32_t latest; /* in a first slot: the member's newest slot. Not stored */
    int64_t expires; /* of a guest: the second from which servers refuse them; 0 for never */
} member;
void member_free(member *m);

typedef struct {
    char *name;
    uint32_t version;
} attribute_version;

/* An earlier roster that a later one is stored on top of. */
typedef struct {
    uint32_t number;
    digest hash;
    buf bytes;
} roster_base;

typedef struct team_roster {
    digest repository, previous;
    uint32_t number;
    uint32_t signer;     /* the slot of the acting admin */
    uint32_t generation; /* goes up when the authority is rotated */
    int64_t time;
    settings settings;
    sign_public root;
    abe_public abe;
    buf oprf_public;
    /* Feldman's commitments to the key managers' shares, but for the first, which is `oprf_public`. They are
     * voprf_elements. There are none unless the secret is shared. */
    buf oprf_commitments;
    buf secrets; /* the chunker and OPRF secrets, sealed to the authority */
    VEC(member) members;
    VEC(attribute_version) attributes;
    digests endorsed; /* sorted: records and snapshots that stay valid though their signer lost rights */

    /* For each time that a copy was made the live repository, the number of the roster that did it. Their
     * count tells which of two lines is the later. */
    VEC(uint32_t) promotions;
    digests superseded; /* sorted: rosters of lost lines, whose removals a promotion has repeated */

    buf bytes; /* as they are stored. The hash and the signatures are checked on these */
    digest hash;
    VEC(roster_base) bases; /* the oldest first; none if `bytes` has the whole roster */
    uint8_t version;
    struct team_roster *drafted_from; /* only in a draft, and not in that of the first roster */
    atomic_uint references;
} team_roster;

team_roster *roster_new(void);
/* Reads a stack: the bytes of the roster's bases, if it has any, and then its own. Checks the form, and the
 * signature of the root key that the roster itself names. */
STATUS roster_decode(span stack, team_roster **out);
/* Appends what roster_decode reads. */
void roster_write_stack(const team_roster *r, buf *out);
team_roster *roster_keep(team_roster *r);
void roster_drop(team_roster *r);
DEFINE_OWNED(team_roster, roster_drop)
/* Reads the stored bytes of the next roster. ERR_DAMAGED unless it directly follows `previous`, under its
 * root key and one of its admins. */
STATUS roster_follows(team_roster *previous, span bytes, team_roster **next);

NONNULL team_roster *roster_copy(const team_roster *original);
/* Copies the fields that every roster states anew, and the hash. */
void roster_set_head(team_roster *r, const team_roster *from);
/* A copy of `current`, in the same version, that is numbered as the next. */
NONNULL team_roster *roster_draft(team_roster *current);
/* `replaces` is a retired slot of the same member, or NULL. Moves the members in memory. */
member *roster_append(team_roster *draft, const member *replaces);
void roster_set_attribute(team_roster *draft, const char *name, uint32_t version);
/* Raises the version, or enters a new attribute at 1. */
void roster_advance_attribute(team_roster *draft, const char *name);
/* Raises the version of a known attribute by more. */
void roster_skip_versions(team_roster *draft, const char *name, uint32_t count);
/* Fills in the draft's bytes, hash and bases. The two root keys differ only in a rotation. */
STATUS roster_sign(team_roster *draft, const sign_pair *admin, const sign_pair *root,
                   const sign_pair *previous_root);

/* These return NULL unless there is such an active member. */
member *roster_find(const team_roster *r, const char *name);
member *roster_find_key(const team_roster *r, const sign_public *key);
member *roster_current(const team_roster *r, uint32_t id);
/* Any slot, retired ones too; NULL if out of range. */
const member *roster_slot(const team_roster *r, uint32_t slot);
const char *roster_name(const team_roster *r, uint32_t slot);
/* The attribute's version, which rises whenever someone loses it. 0 if nobody ever had it. */
uint32_t roster_attribute_version(const team_roster *r, const char *attribute);
bool roster_endorses(const team_roster *r, const digest *hash);
bool roster_supersedes(const team_roster *r, const digest *hash);
/* How many promotions there had been by that roster. */
uint32_t roster_promotions_until(const team_roster *r, uint32_t number);
/* The number of the roster that made the latest promotion, or 0. */
static inline uint32_t roster_latest_promotion(const team_roster *r) {
    return r->promotions.n ? r->promotions.at[r->promotions.n - 1] : 0;
}
/* Whether the slot was active in that earlier roster, and so may have had a right then that it lacks now. */
bool roster_had_earlier(const team_roster *r, uint32_t slot, uint32_t number);
/* Of active members. */
size_t roster_count(const team_roster *r, member_kind kind);
/* How many key managers it takes to make a key. It is 1 if each of them has the whole secret. */
size_t roster_threshold(const team_roster *r);
/* Whether the roster's own change added or retired a key manager. */
bool roster_changes_key_managers(const team_roster *r);
/* Whether `next` retires this slot or takes an attribute from it, and so must endorse what it signed. */
bool roster_demotes(const team_roster *previous, const team_roster *next, uint32_t slot);

bool member_has(const member *m, const char *attribute);
/* Whether `other` lists an attribute that `m` does not have. */
bool member_lacks_any_of(const member *m, const member *other);
/* Of one slot in two rosters. */
bool member_is_demoted(const member *was, const member *is);
static inline bool member_is_admin(const member *m) {
    return member_has(m, ADMIN_ATTRIBUTE);
}
/* Admins and operators look after every vault's storage. */
static inline bool member_is_staff(const member *m) {
    return member_is_admin(m) || member_has(m, OPERATOR_ATTRIBUTE);
}
static inline bool kind_is_service(member_kind kind) {
    return kind == MEMBER_SERVER || kind == MEMBER_KEYD;
}
static inline bool member_is_service(const member *m) {
    return kind_is_service(m->kind);
}
/* A guest reads the vaults whose policy names them, and signs nothing that counts. It takes format 2. */
static inline bool member_is_guest(const member *m) {
    return m->kind == MEMBER_GUEST;
}
static inline bool member_has_expired(const member *m, int64_t now) {
    return m->expires && now >= m->expires;
}
/* Users and write-only hosts are the only ones who can be writers, and who hold the secrets for that. */
static inline bool member_can_back_up(const member *m) {
    return m->kind == MEMBER_USER || m->kind == MEMBER_HOST;
}
/* Users and guests are the only ones who can be readers. */
static inline bool member_can_restore(const member *m) {
    return m->kind == MEMBER_USER || m->kind == MEMBER_GUEST;
}
const char *member_kind_name(member_kind kind);
