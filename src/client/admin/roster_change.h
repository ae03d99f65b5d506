/* One change of the roster. The caller edits a draft, and all that follows from the edit is done here: the
 * endorsements, keyrings, signatures and identity files. affected_vaults.h then rekeys the vaults. */
#pragma once

#include "client/admin/custody.h"
#include "client/admin/enrollees.h"
#include "client/vault.h"

typedef struct roster_change roster_change;
typedef status roster_edit(roster_change *change, const void *args);

/* It serves for one change. The session and the custody can serve for many. */
struct roster_change {
    /* The caller sets these. */
    session *s;
    authority_custody *custody; /* unlocked */
    enrollees *enrollees;       /* may be NULL */
    bool dry_run;
    bool despite_damage; /* go on even if not all that a demoted member signed can be endorsed */
    bool expects_damage; /* a vault that does not verify costs no warning */
    bool keep_oprf;      /* a member's leaving does not replace the OPRF secret */
    /* May be NULL. It suspends those whom the edit will demote, before anything slow is done. It gets the
     * edit's arguments, but there are no vaults and no draft yet. */
    roster_edit *suspend_first;

    /* These are made anew before each run of the edit. */
    vaults vaults;  /* every vault, as of the roster before the draft */
    size_t damaged; /* vaults and snapshots that did not verify */
    team_roster *draft;
    keyring secrets;

    /* The edit sets these. */
    bool already_done;           /* the roster is as it should be, so the draft is not published */
    const secret_key *next_seed; /* the acting admin's own keys are replaced by these */
    bool grants_attributes;
    bool issues_every_keyring;
    bool replaces_oprf_secret;   /* because a member leaves or gets new keys */
    digests keyrings_to_replace; /* the hashes of those that are issued again though their keys stay */

    bool keyrings_sent;      /* in any attempt */
    bool has_suspended_slot; /* suspend_for_change sets these two */
    uint32_t suspended_slot;
};
void roster_change_free(roster_change *change);

/* Runs the edit and publishes the draft. The edit is repeated on a new draft if another admin comes first. */
STATUS roster_change_apply(roster_change *change, roster_edit *edit, const void *args);

/* The rest is for edits. */

/* Gives the attribute a version that no earlier keys have. */
void draft_renew_attribute(team_roster *draft, const char *attribute);
/* Gives its first version to an attribute that nobody has had. */
void draft_enter_attribute(team_roster *draft, const char *attribute);
/* Retires the slot, and renews its attributes. */
void draft_retire_slot(team_roster *draft, uint32_t slot);
/* Retires the slot, and appends one with the same rights and these keys. */
void draft_replace_slot(team_roster *draft, uint32_t slot, const identity *keys);
/* Appends a new member or service, unless the name is taken or the keys were ever used. */
STATUS draft_enroll(team_roster *draft, const identity *id, member_kind kind, member **out);
/* A key that was retired may be in a thief's hands, so it is never accepted again. */
STATUS check_keys_are_new(const team_roster *roster, const identity *id);
STATUS roster_change_new_oprf_secret(roster_change *change);
