/* A small organisation with real keys, for tests and fuzzers. A step that fails ends the process. */
#pragma once

#include "access/authority.h"
#include "access/record.h"

#define INSIST(call) insist(call, #call)
void insist(status result, const char *call);

/* The slots of the first roster. Their attributes:
 *
 *     admin, dave  role:admin       alice  dept:lab role:pi
 *     bob          dept:lab site:hk carol  site:hk cleared:yes
 *
 * "nas" is a write-only host, and "depot" a server. */
enum { ADMIN, ALICE, BOB, CAROL, DAVE, NAS, DEPOT, FIRST_ENROLLEE, TEAM_MAX = 24 };

typedef struct {
    authority authority;
    keyring secrets;
    team_roster *roster;
    identity ids[TEAM_MAX]; /* by slot */
} team;
team team_founded(void);
void team_free(team *t);

/* The next roster, with ADMIN as its signer. */
team_roster *team_draft(const team *t);
/* `attributes` are separated by spaces. */
member *team_enrol(team *t, team_roster *draft, const char *name, member_kind kind, const char *attributes);
/* Appends a user whose private keys nobody has. */
member *team_enrol_keyless(team_roster *draft);
/* Publishes a roster of version 2 with so many slots that the later ones are stored as layers. */
enum { LARGE_TEAM = 40 };
void team_grow_in_format_2(team *t);
/* Removes the slot and raises the versions of its attributes. */
void team_retire(team_roster *draft, uint32_t slot);
/* Signs with the keys of the draft's signer and generation, and of the team's current generation. */
STATUS team_sign(const team *t, team_roster *draft);
/* Signs the draft, checks it as a client would, and makes it the team's roster. Takes the draft. */
void team_publish(team *t, team_roster *draft);
/* Issues the member's keyring under the current roster, and opens it. `use` may be NULL. */
void team_keyring(const team *t, uint32_t slot, const keys_in_use *use, keyring *out);

typedef struct {
    record record;
    key_state state;
    buf state_blob;
} vault_epoch;
void vault_epoch_free(vault_epoch *e);
/* Sets what record_issue asks for, on a fresh chain of keys. `previous` and `readers` may be NULL. */
void epoch_prepare(vault_epoch *e, const team *t, const vault_epoch *previous, const char *name,
                   uint32_t owner, const char *readers);
void epoch_issue(vault_epoch *e, const team *t, const vault_epoch *previous, uint32_t signer);

/* These replace the signatures at the end of an encoding. */
void resign_roster(buf *bytes, const sign_pair *admin, const sign_pair *root, const sign_pair *previous_root);
void resign_record(buf *bytes, const sign_pair *signer);
