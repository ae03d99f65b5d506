/* The half of a promotion that has the keys. docs/format.md has the rules, and api/promotion.c the order.
 *
 * The rosters that the copy lacks are its *lost line*. As far as they continue the copy's chain, they are
 * simply added to it. Any others form a *branch*: the copy was promoted without them before, or some between
 * are missing. A branch's removals are repeated, and its rosters are superseded. */
#pragma once

#include "access/promoted_copy.h"
#include "client/admin/affected_vaults.h"
#include "client/suspensions.h"

typedef struct {
    team_roster *head;
    team_roster *fork; /* the last roster that it shares with the live line; NULL if that is not known */
} lost_branch;

/* One line of the report. Its strings are its own, and the last two may be NULL. */
typedef struct {
    reed_promotion_fact fact;
    char *name, *detail, *command;
} promotion_note;

typedef struct {
    /* The caller sets these. */
    authority_custody *custody; /* unlocked */
    const identity *admin;      /* NULL to act as the founder */
    last_seen_files memory;     /* this machine's */
    strings seen_directories;   /* the state directories of other machines */
    bool despite_unreachable, despite_original;
    copy_contents copy;
    roster_pool pool;

    /* promotion_gather sets these. */
    strings sources; /* the names that the pool borrows */
    strings unreached;
    suspensions remembered;
    seen_records records;

    /* promotion_choose_lines sets these. */
    team_roster *live; /* the copy's roster, or the last that continues it */
    VEC(const pooled_roster *) continuation;
    VEC(lost_branch) branches;
    digests superseded;
    uint32_t generation; /* the highest that the authority is known to have reached */

    /* promotion_draft sets these. */
    team_roster *draft;
    keyring secrets;
    identity actor; /* an admin under the draft */
    promotion_entry entry;

    VEC(promotion_note) notes;
} promotion_plan;
void promotion_plan_free(promotion_plan *p);

/* In gather.c. Collects what the key managers and the state directories know, and chooses the lines. It fails
 * if a server still answers, or a key manager does not. */
STATUS promotion_gather(promotion_plan *p);

/* In lines.c. ERR_DENIED if the pool shows that the authority was rotated since. */
STATUS promotion_choose_lines(promotion_plan *p);
/* Whether the live line, with the branches, has or supersedes that roster. */
bool promotion_accounts_for(promotion_plan *p, const digest *hash);
/* For the report of a run that is repeated: adds the branches that an earlier one has superseded. */
STATUS promotion_recall_branches(promotion_plan *p, const team_roster *at_first);

/* In branch.c. Repeats in the draft what the branch took away. `generation` is the authority's newest. A
 * branch under an older one gives nobody new keys, so a member whose keys it replaced is removed. */
void draft_repeat_removals(team_roster *draft, const lost_branch *line, uint32_t generation);
/* Notes what it gave, and the draft lacks. */
void note_lost_additions(promotion_plan *p, const lost_branch *line);

/* In draft.c. Drafts the roster that promotes, and chooses the suspensions. The caller adds the endorsements.
 */
STATUS promotion_draft(promotion_plan *p);
/* Signs that, and any rotations that must follow, and completes the entry. */
STATUS promotion_sign(promotion_plan *p);
/* For a run that finds the entry made. ERR_DENIED unless the caller is an admin in the copy's roster. */
STATUS promotion_resume(promotion_plan *p);

/* In vaults.c. Starts a new chain in each vault, under the policies that this machine last saw, and makes the
 * vaults again that it knows and the copy lacks. The session remembers nothing. */
STATUS promotion_rekey(promotion_plan *p, session *s, vault_outcomes *out);
/* Notes what this machine knows to be lost. `roster` is the promoted one, or its draft. */
void note_lost_vaults(promotion_plan *p, const team_roster *roster);
/* Notes the vaults in which something will expire, which the lost line may have undeleted or held. */
STATUS note_expiring_deletions(promotion_plan *p, session *s);

/* In report.c. */
/* It takes over `detail` and `command`. */
void promotion_add_note(promotion_plan *p, reed_promotion_fact fact, const char *name, char *detail,
                        char *command);
/* Notes how the members differ from those of the roster that the copy had at first. */
void note_members(promotion_plan *p, const team_roster *at_first, const team_roster *roster);
