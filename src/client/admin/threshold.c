#include "client/admin/threshold.h"

#include "access/dealing.h"
#include "base/operation.h"
#include "base/stored_versions.h"
#include "client/admin/service_formats.h"

#define WHY_A_MAJORITY "or a guesser could use two groups of them, each up to its rate limit"
#define COST_OF_NEW_SECRET "data does not deduplicate against other vaults' older data"

static size_t least_majority(size_t managers) {
    return managers / 2 + 1;
}

static STATUS check_fits(size_t threshold, size_t managers) {
    if (threshold > managers)
        return failure(
            ERR_USAGE,
            "a threshold of %zu takes as many key managers, and the repository has %zu. Add more with: "
            "reed service add NAME --role keyd",
            threshold, managers);
    if (threshold < least_majority(managers))
        return failure(ERR_USAGE,
                       "the threshold must be more than half of the %zu key managers, " WHY_A_MAJORITY
                       ". Choose at least %zu, or remove some with: reed service remove NAME",
                       managers, least_majority(managers));
    return OK;
}

static STATUS check_can_share(const session *s, const threshold_options *options) {
    if (s->roster->settings.oprf != OPRF_RISTRETTO255)
        return failure(ERR_USAGE, "a repository that was made with --oprf rsa cannot have a threshold");
    TRY(session_require_format(s, FORMAT_2, "a threshold"));
    TRY(check_fits(options->threshold, roster_count(s->roster, MEMBER_KEYD)));
    vec_each (m, &s->roster->members)
        if (member_is_key_manager(m))
            TRY(require_service_follows(s, m, FORMAT_2, options->despite_unreachable));
    return OK;
}

typedef struct {
    const threshold_options *options;
    size_t *previous;
} edit_args;

static status edit_threshold(roster_change *change, const void *context) {
    const edit_args *args = context;
    const threshold_options *options = args->options;
    *args->previous = roster_threshold(change->draft);
    change->already_done = options->threshold == *args->previous && !options->new_secret;
    if (change->already_done)
        return OK;
    if (options->threshold > 1)
        TRY(check_can_share(change->s, options));
    if (roster_count(change->draft, MEMBER_KEYD) == 0)
        return failure(ERR_USAGE,
                       "there is no key manager to give a new secret to. Add one with: reed service "
                       "add NAME --role keyd");
    dealing_set_threshold(change->draft, options->threshold);
    return options->new_secret ? roster_change_new_oprf_secret(change) : OK;
}

static void tell_consequences(const threshold_options *options, size_t previous, size_t managers) {
    size_t threshold = options->threshold;
    if (options->new_secret)
        notice(NOTICE_INFO, "the secret is new, so new " COST_OF_NEW_SECRET);
    else if (threshold > previous)
        warning(
            "the secret is the same as before. Earlier rosters keep %s for the key managers of their time, "
            "and old keyrings of members may hold it. Only a new secret retires those, after which "
            "new " COST_OF_NEW_SECRET ": reed service threshold %zu --new-secret",
            previous == 1 ? "all of it" : "its old shares", threshold);
    if (threshold == 1 && previous > 1)
        notice(NOTICE_INFO, "each key manager now has the whole secret");
    if (threshold > 1 && threshold == managers)
        notice(NOTICE_INFO, "a backup of new data needs every key manager to be running");
}

status service_set_threshold(roster_change *change, const threshold_options *options, size_t *previous) {
    if (options->threshold < 1 || options->threshold > MAX_THRESHOLD)
        return failure(ERR_USAGE, "the threshold must be from 1, for none, to %d", MAX_THRESHOLD);
    TRY(roster_change_apply(change, edit_threshold, &(edit_args){.options = options, .previous = previous}));
    tell_consequences(options, *previous, roster_count(change->draft, MEMBER_KEYD));
    return OK;
}

status check_threshold_still_fits(const team_roster *draft) {
    size_t threshold = roster_threshold(draft);
    size_t managers = roster_count(draft, MEMBER_KEYD);
    if (threshold == 1)
        return OK;
    if (threshold > managers)
        return failure(
            ERR_FAILED,
            "each key takes %zu key managers, and too few would be left. First add another. Or lower "
            "the threshold, which gives this one %s too: reed service threshold %zu",
            threshold, managers == 1 ? "the whole secret" : "a new share", managers);
    if (threshold >= least_majority(managers))
        return OK;
    if (threshold == MAX_THRESHOLD)
        return failure(ERR_FAILED, "the highest threshold, %d, allows %zu key managers. First remove one",
                       MAX_THRESHOLD, managers - 1);
    return failure(ERR_FAILED,
                   "the threshold of %zu must stay more than half of the key managers, " WHY_A_MAJORITY
                   ". First remove one, or raise it with: reed service threshold %zu",
                   threshold, least_majority(managers));
}
