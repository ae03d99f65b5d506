#include "keyd/quorum.h"

#include "access/dealing.h"
#include "base/clock.h"
#include "keyd/key_call.h"

/* After so long without a reply, another manager is asked as well. */
#define LATE_SECONDS 1.0
/* The pause before a manager that was down is asked again doubles from the first of these to the second. */
#define FIRST_PAUSE_SECONDS 0.05
#define LONGEST_PAUSE_SECONDS 5.0
/* A manager that told the client to wait is asked again after at most so long. A refusal costs no keys. */
#define LONGEST_WAIT_SECONDS 10.0
/* How often a wait looks at the clock, and at whether the operation was cancelled. */
#define TICK_SECONDS 0.02
/* The user is told why nothing moves once too few managers have been up for so long. */
#define QUIET_SECONDS 0.75

/* What has last come of asking a manager for this batch. */
typedef enum {
    UNASKED,
    ANSWERED,    /* with a proof that holds */
    THROTTLED,   /* it is asked again */
    DOWN,        /* it is asked again */
    WANTS_FEWER, /* it would take a smaller batch */
    FAILED,      /* in a way that asking again does not cure */
} standing;

typedef struct {
    panel_manager *manager;
    standing standing;
    key_call *call;       /* NULL unless it is being asked */
    double asked_at;      /* of that call */
    double resting_until; /* if it is throttled or down */
    double pause;         /* the last one that it had for being down */
    buf answer;
    status_saved failure; /* if it is down or has failed */
} candidate;

typedef struct {
    panel *panel;
    oprf_query query;
    mle_key *keys;
    VEC(candidate) candidates;
    call_bell bell;
    double now;         /* it stands still during each step */
    double short_since; /* since when too few managers have been up; 0 if enough are */
    bool said_short;
} quorum;

void quorum_outcome_free(quorum_outcome *outcome) {
    team_roster_release(&outcome->newer_roster);
}

static void quorum_free(quorum *q) {
    vec_each (c, &q->candidates)
        if (c->call)
            key_call_abandon(c->call);
    vec_each (c, &q->candidates) {
        key_call_release(&c->call);
        buf_free(&c->answer);
    }
    free(q->candidates.at);
    oprf_query_free(&q->query);
}

static size_t count_standing(const quorum *q, standing wanted) {
    size_t count = 0;
    vec_each (c, &q->candidates)
        count += c->standing == wanted;
    return count;
}

static bool is_late(const quorum *q, const candidate *c) {
    return c->call && q->now - c->asked_at >= LATE_SECONDS;
}

/* How many have answered, or can be expected to. */
static size_t count_expected(const quorum *q) {
    size_t count = 0;
    vec_each (c, &q->candidates)
        count += c->standing == ANSWERED || (c->call && !is_late(q, c));
    return count;
}

/* Asking. */

static bool can_be_asked(const quorum *q, const candidate *c) {
    bool may_yet_answer = c->standing == UNASKED || c->standing == THROTTLED || c->standing == DOWN;
    return may_yet_answer && !c->call && c->resting_until <= q->now;
}

/* NULL if there is none. */
static candidate *next_to_ask(const quorum *q) {
    candidate *best = NULL;
    vec_each (c, &q->candidates)
        if (can_be_asked(q, c) && (!best || c->manager->rank < best->manager->rank))
            best = c;
    return best;
}

static STATUS ask_enough(quorum *q) {
    while (count_expected(q) < q->panel->threshold) {
        candidate *c = next_to_ask(q);
        if (!c)
            break;
        c->asked_at = q->now;
        TRY(key_call_start(q->panel, c->manager, buf_span(&q->query.request), &q->bell, &c->call));
    }
    return OK;
}

/* Taking replies. */

/* A manager that has the whole secret gives the keys by itself. */
static STATUS take_answer(quorum *q, candidate *c, span answer) {
    if (q->panel->threshold == 1)
        TRY(oprf_finish(&q->query, answer, q->keys));
    else
        TRY(oprf_verify_part(&q->query, buf_span(&c->manager->public_share), answer));
    buf_set(&c->answer, answer);
    c->standing = ANSWERED;
    return OK;
}

static STATUS take_refusal(const quorum *q, candidate *c, const get_keys_reply *reply) {
    if (reply->wait_ms > MAX_WAIT_MS)
        return failure(ERR_FAILED, "it says to wait for %u minutes, which no rate limit does",
                       reply->wait_ms / (60 * 1000));
    if (q->query.count > reply->max_batch) {
        c->manager->max_batch = reply->max_batch;
        c->standing = WANTS_FEWER;
        return OK;
    }
    if (reply->wait_ms == 0)
        return failure(ERR_DAMAGED, "the key manager's answer is malformed");
    c->resting_until = q->now + LESSER(reply->wait_ms / 1000.0, LONGEST_WAIT_SECONDS);
    c->standing = THROTTLED;
    return OK;
}

static STATUS take_reply(quorum *q, candidate *c) {
    OWNED(key_call) call = TAKE(c->call);
    const get_keys_reply *reply;
    TRY(key_call_result(call, &reply));
    return reply->answer.n ? take_answer(q, c, reply->answer) : take_refusal(q, c, reply);
}

static void note_failure(const quorum *q, candidate *c, status result) {
    status_save(&c->failure, result);
    c->standing = result == ERR_UNAVAILABLE ? DOWN : FAILED;
    c->pause = LESSER(GREATER(2 * c->pause, FIRST_PAUSE_SECONDS), LONGEST_PAUSE_SECONDS);
    c->resting_until = q->now + c->pause;
}

static bool has_enough(const quorum *q) {
    return count_standing(q, ANSWERED) == q->panel->threshold;
}

/* Returns whether any manager failed, or was down. */
static bool take_replies(quorum *q) {
    bool any_failed = false;
    vec_each (c, &q->candidates) {
        if (has_enough(q) || !c->call || !key_call_has_ended(c->call))
            continue;
        status result = take_reply(q, c);
        if (result != OK) {
            note_failure(q, c, result);
            any_failed = true;
        }
        if (c->standing != ANSWERED)
            panel_move_to_back(q->panel, c->manager);
    }
    return any_failed;
}

/* A manager's word that the shares or the secret have changed counts only if a roster says so. One that is
 * down may have been moved or replaced. */
static STATUS look_for_newer_roster(const panel *p, quorum_outcome *out) {
    OWNED(team_roster) newest = NULL;
    TRY(p->access.get_newest(p->access.context, p->roster, &newest));
    if (newest->number > p->roster->number)
        out->newer_roster = TAKE(newest);
    return OK;
}

/* When the managers that have answered or are about to are too few. */

static bool has_trouble(const candidate *c) {
    return c->standing == DOWN || c->standing == FAILED;
}

/* Each reason gets an equal part of the room in a message. */
static char *describe_trouble(const quorum *q) {
    size_t count = count_standing(q, DOWN) + count_standing(q, FAILED);
    int room = (int)(STATUS_MESSAGE_MAX * 3 / 4 / GREATER(count, 1));
    char *text = xstrdup("");
    vec_each (c, &q->candidates) {
        if (!has_trouble(c))
            continue;
        AUTO_FREE char *before = text;
        text = xprintf("%s%s%s: %.*s", before, *before ? "; " : "", c->manager->slot->name, room,
                       c->failure.message);
    }
    return text;
}

/* A manager does not get to choose a status on which the caller would act, such as by starting over. */
static status most_telling_status(const quorum *q) {
    status worst = ERR_FAILED;
    vec_each (c, &q->candidates) {
        status code = c->failure.code;
        if (c->standing == FAILED && (code == ERR_DAMAGED || code == ERR_DENIED || code == ERR_NEWER))
            worst = code;
    }
    return worst;
}

static STATUS give_up(const quorum *q) {
    AUTO_FREE char *trouble = describe_trouble(q);
    if (q->panel->threshold == 1)
        return failure(most_telling_status(q), "cannot get keys from a key manager: %s", trouble);
    return failure(most_telling_status(q), "cannot get keys, which takes %zu of the %zu key managers: %s",
                   q->panel->threshold, q->candidates.n, trouble);
}

static STATUS check_worth_waiting(quorum *q) {
    size_t hopeful = q->candidates.n - count_standing(q, FAILED);
    if (hopeful < q->panel->threshold)
        return give_up(q);
    if (hopeful - count_standing(q, DOWN) >= q->panel->threshold) {
        q->short_since = 0;
        return OK;
    }
    if (q->short_since <= 0)
        q->short_since = q->now;
    if (q->now - q->short_since >= retry_patience())
        return give_up(q);
    if (q->now - q->short_since >= QUIET_SECONDS && !q->said_short) {
        AUTO_FREE char *trouble = describe_trouble(q);
        notice(NOTICE_INFO, "%s: %s; trying again",
               q->panel->threshold == 1 ? "no key manager answers" : "too few key managers answer", trouble);
        q->said_short = true;
    }
    return OK;
}

/* The largest batch that a manager takes which has refused this one for its size; 0 if there is none. It is
 * at most half as large, or a manager could have the others answer a thousand times by asking for one less.
 */
static size_t find_smaller_batch(const quorum *q) {
    size_t largest = 0;
    vec_each (c, &q->candidates) {
        size_t limit = c->manager->max_batch;
        if (c->standing == WANTS_FEWER)
            largest = GREATER(largest, LESSER(limit, q->query.count / 2));
    }
    return largest;
}

static void say_if_throttled(const quorum *q) {
    vec_each (c, &q->candidates)
        if (c->standing == THROTTLED && !atomic_exchange(&q->panel->said_throttled, true))
            notice(NOTICE_INFO, "throttled by the key manager's rate limit: waiting for keys from %s",
                   c->manager->slot->name);
}

/* When enough have answered. */

static void complain_of(const candidate *c, const char *reason) {
    if (!atomic_exchange(&c->manager->was_complained_of, true))
        warning("key manager %s is passed over: %s", c->manager->slot->name, reason);
}

static void pass_over_the_rest(const quorum *q) {
    vec_each (c, &q->candidates) {
        const char *name = c->manager->slot->name;
        if (c->standing == FAILED)
            complain_of(c, c->failure.message);
        if (c->standing == DOWN)
            notice(NOTICE_DETAIL, "key manager %s is down: %s", name, c->failure.message);
        if (is_late(q, c)) {
            notice(NOTICE_DETAIL, "key manager %s is late, and others have answered", name);
            panel_move_to_back(q->panel, c->manager);
        }
    }
}

static STATUS combine_answers(const quorum *q) {
    if (q->panel->threshold == 1)
        return OK;
    AUTO_FREE VEC(oprf_part) parts = {0};
    vec_each (c, &q->candidates)
        if (c->standing == ANSWERED)
            *vec_push(&parts) =
                (oprf_part){.position = share_position(c->manager->slot), .answer = buf_span(&c->answer)};
    return oprf_finish_parts(&q->query, parts.at, parts.n, q->keys);
}

static STATUS gather(quorum *q, quorum_outcome *out) {
    for (;;) {
        TRY(check_cancelled());
        q->now = clock_seconds();
        bool any_failed = take_replies(q);
        if (has_enough(q))
            return combine_answers(q);
        if (any_failed)
            TRY(look_for_newer_roster(q->panel, out));
        if (out->newer_roster)
            return OK;

        TRY(ask_enough(q));
        if (count_expected(q) < q->panel->threshold) {
            out->smaller_batch = find_smaller_batch(q);
            if (out->smaller_batch)
                return OK;
            TRY(check_worth_waiting(q));
            say_if_throttled(q);
        }
        call_bell_wait(&q->bell, TICK_SECONDS);
    }
}

status quorum_get_keys(panel *p, const digest *inputs, size_t count, mle_key *keys, quorum_outcome *out) {
    SCOPED(quorum) q = {.panel = p,
                        .query = {.kind = p->roster->settings.oprf,
                                  .public = buf_span(&p->roster->oprf_public),
                                  .inputs = inputs,
                                  .count = count},
                        .keys = keys};
    TRY(oprf_blind(&q.query));
    vec_each (manager, &p->managers) {
        candidate *c = vec_push(&q.candidates);
        c->manager = manager;
        if (!manager->link)
            note_failure(&q, c, status_restore(&manager->why_no_link));
        else if (count > manager->max_batch)
            c->standing = WANTS_FEWER;
    }
    TRY(gather(&q, out));
    /* Under an outdated roster, honest managers refuse too. */
    if (!out->newer_roster)
        pass_over_the_rest(&q);
    return OK;
}
