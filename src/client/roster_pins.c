#include "client/roster_pins.h"

#include "access/roster_archive.h"
#include "access/roster_claim.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/roster_feed.h"

typedef struct {
    service *storage;
    const trust_anchor *anchor;
    last_seen_files *files;
    last_seen seen;
    uint32_t anchor_number; /* an anchor that has only a root key gets one when the chain is searched */
    bool is_trusted;        /* the walk starts at a roster that was verified earlier */
    archive_writer archive;
} roster_pins;

static void roster_pins_free(roster_pins *pins) {
    archive_writer_free(&pins->archive);
}

static void keep_in_archive(roster_pins *pins, const team_roster *roster) {
    if (!pins->files->is_detached && !pins->files->warned)
        last_seen_note_outcome(pins->files, archive_add(&pins->archive, roster));
}

static bool has_left_anchor_behind(const roster_pins *pins, const team_roster *roster) {
    return pins->is_trusted && roster_supersedes(roster, &pins->anchor->hash);
}

/* Trust starts at the roster that was last seen, or else at the identity's anchor, and passes along the
 * chain. A walk starts at one of the two, so its first roster is checked here too. */
static status check_pins(void *context, const roster_walk *walk) {
    roster_pins *pins = context;
    const team_roster *roster = walk->roster;
    if (roster->number == pins->seen.number && !digest_equal(&roster->hash, &pins->seen.hash))
        return last_seen_conflict(pins->files, "the roster", "forked or replaced");
    if (roster->number == pins->anchor_number && !anchor_matches(pins->anchor, roster) &&
        !has_left_anchor_behind(pins, roster))
        return failure(ERR_DAMAGED,
                       "roster %u is not the one that this identity trusts: the repository is "
                       "forged, or is another one",
                       roster->number);
    if (roster->number >= pins->seen.number)
        keep_in_archive(pins, roster);
    return OK;
}

/* `first` is 0 if there is nothing to start from. */
static STATUS choose_first_roster(roster_pins *pins, const team_roster *known, uint32_t *first) {
    pins->anchor_number = pins->anchor->number;
    pins->is_trusted = known || pins->seen.number;
    if (pins->is_trusted) {
        *first = known ? known->number + 1 : pins->seen.number;
        return OK;
    }
    if (pins->anchor_number == 0)
        TRY(rosters_find_root(pins->storage, pins->anchor, &pins->anchor_number));
    *first = pins->anchor_number;
    return OK;
}

static STATUS follow_same_line(roster_pins *pins, roster_walk *walk) {
    uint32_t first = 0;
    TRY(choose_first_roster(pins, walk->roster, &first));
    if (first)
        TRY(rosters_follow(pins->storage, first, walk, check_pins, pins));

    const team_roster *newest = walk->roster;
    if ((newest ? newest->number : 0) < pins->seen.number)
        return last_seen_conflict(pins->files, "the roster", "rolled back");
    if (!newest || (newest->number < pins->anchor_number && !has_left_anchor_behind(pins, newest)))
        return failure(ERR_DAMAGED,
                       "the repository lacks the roster that this identity trusts: it was rolled "
                       "back, or is another one");
    return OK;
}

typedef struct {
    roster_claim anchor, seen;
} pin_claims;

static status note_claims(void *context, const roster_walk *walk) {
    pin_claims *claims = context;
    roster_claim_note(&claims->anchor, walk->roster);
    roster_claim_note(&claims->seen, walk->roster);
    return OK;
}

static STATUS load_seen_roster(const roster_pins *pins, team_roster **out) {
    SCOPED(roster_pool) pool = {0};
    TRY(roster_pool_load(&pool, pins->files->directory, "this machine"));
    return roster_pool_get(&pool, &pins->seen.hash, out);
}

static STATUS seen_is_unaccounted(const roster_pins *pins, const team_roster *newest) {
    if (roster_supersedes(newest, &pins->seen.hash))
        return failure(ERR_DAMAGED,
                       "the repository was promoted by an authority or an admin that roster %u, which this "
                       "machine last saw, does not have. An admin whom it has must change the members once. "
                       "Or, after a rotation, trust the root key that an admin gives you with: reed identity "
                       "pin --root-key KEY",
                       pins->seen.number);
    return failure(
        ERR_DAMAGED,
        "the repository was promoted from a copy, but this machine has seen a roster %u which the "
        "promotion does not account for, and which may revoke someone. Give an admin a copy of %s. "
        "They stop the servers and run: reed -r STORE recover --promote --seen COPY",
        pins->seen.number, pins->files->directory);
}

static STATUS anchor_is_unaccounted(const roster_pins *pins) {
    return failure(ERR_DAMAGED,
                   "the repository was promoted from a copy, but this identity trusts a roster %u which the "
                   "promotion does not account for. An admin must repeat `reed recover --promote` with what "
                   "a machine has --seen of that roster, or else give you a new identity",
                   pins->anchor->number);
}

/* `refusal` stands if the repository has had no promotion that could explain it. */
static STATUS follow_promotion(roster_pins *pins, roster_walk *walk, const status_saved *refusal) {
    OWNED(team_roster) seen = NULL;
    pin_claims claims = {.anchor = {.trusted = *pins->anchor}, .seen = {.is_met = true}};
    if (pins->seen.number) {
        if (load_seen_roster(pins, &seen) != OK)
            return status_restore(refusal);
        claims.seen = roster_claim_of(seen);
    }

    roster_walk_free(walk);
    status walked = rosters_follow(pins->storage, 1, walk, note_claims, &claims);
    if (walked != ERR_DAMAGED)
        TRY(walked);
    const team_roster *newest = walk->roster;
    if (walked != OK || !newest || newest->promotions.n == 0)
        return status_restore(refusal);
    if (!claims.seen.is_met)
        return newest->promotions.n > pins->seen.promotions ? seen_is_unaccounted(pins, newest)
                                                            : status_restore(refusal);
    if (!claims.anchor.is_met)
        return anchor_is_unaccounted(pins);

    archive_writer_free(&pins->archive);
    pins->archive = (archive_writer){.state_directory = pins->files->directory};
    keep_in_archive(pins, newest);
    return OK;
}

/* The archive comes first, since a promotion is held against the roster that was last seen. */
static void remember(roster_pins *pins, const char *file, const team_roster *newest) {
    last_seen_note_outcome(pins->files, archive_flush(&pins->archive));
    last_seen link = {
        .number = newest->number, .hash = newest->hash, .promotions = (uint32_t)newest->promotions.n};
    if (!digest_equal(&link.hash, &pins->seen.hash))
        last_seen_advance(pins->files, file, &link);
}

status follow_pinned_rosters(service *storage, const trust_anchor *anchor, last_seen_files *files,
                             team_roster **roster) {
    SCOPED(roster_pins) pins = {
        .storage = storage, .anchor = anchor, .files = files, .archive.state_directory = files->directory};
    /* Each root key has a file of its own, so that a member who pins a new root is not held to the rosters
     * that a thief signed with the old one. */
    AUTO_FREE char *file = xprintf("roster-%.16s", hex_of(SPAN_OF(anchor->root)).s);
    TRY(last_seen_read(files, file, &pins.seen));

    /* A session that has a roster has vaults and keys of that line too, so it never changes lines. */
    bool is_new_session = *roster == NULL;
    SCOPED(roster_walk) walk = {.roster = TAKE(*roster)};
    status_saved followed;
    status_save(&followed, follow_same_line(&pins, &walk));
    if (followed.code == ERR_DAMAGED && is_new_session)
        TRY(follow_promotion(&pins, &walk, &followed));
    else
        TRY(followed.code);

    if (storage->trust)
        TRY(storage->trust(storage, walk.roster));
    remember(&pins, file, walk.roster);
    *roster = TAKE(walk.roster);
    return OK;
}
