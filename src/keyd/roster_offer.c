#include "keyd/roster_offer.h"

#include "access/dealing.h"
#include "access/roster_layer.h"
#include "base/clock.h"
#include "base/stored_versions.h"
#include "base/threads.h"
#include "protocol/key_manager.h"

/* Without a limit, a manager could ask for every roster in turn, and be slow about each. */
enum { MOST_OFFERING_SECONDS = 60 };

/* Unlike service_call it does not wait for a key manager that is down. */
static STATUS ask_offer_roster(service *manager, span roster, offer_roster_reply *reply) {
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    offer_roster_request_encode(&(offer_roster_request){.roster = roster}, &fields);
    TRY(manager->call(manager, &(message){.op = OP_OFFER_ROSTER, .fields = buf_span(&fields)}, &bytes));
    return offer_roster_reply_decode(buf_span(&bytes), reply);
}

void roster_offer_add(buf *offer, span roster) {
    reader in = reader_of(buf_span(offer));
    roster_outline first;
    if (offer->n == 0 || (roster_outline_read(&in, &first) == OK && first.version >= FORMAT_2))
        buf_add(offer, roster);
}

static STATUS ask_offer_promotion(service *manager, roster_supplier rosters, uint32_t first,
                                  offer_promotion_reply *reply) {
    SCOPED(buf) offer = {0};
    SCOPED(buf) fields = {0};
    SCOPED(buf) bytes = {0};
    if (first)
        TRY(rosters.get(rosters.context, first, &offer));
    offer_promotion_request_encode(&(offer_promotion_request){.first = first, .rosters = buf_span(&offer)},
                                   &fields);
    TRY(manager->call(manager, &(message){.op = OP_OFFER_PROMOTION, .fields = buf_span(&fields)}, &bytes));
    return offer_promotion_reply_decode(buf_span(&bytes), reply);
}

/* An offer must start under the root key that the manager knows, so it goes back one promotion at a time. */
static STATUS lead_off_lost_line(service *manager, roster_supplier rosters, const team_roster *newest) {
    offer_promotion_reply at;
    TRY(ask_offer_promotion(manager, rosters, 0, &at));
    for (size_t left = newest->promotions.n; left > 0 && roster_supersedes(newest, &at.hash); left--)
        TRY(ask_offer_promotion(manager, rosters, newest->promotions.at[left - 1], &at));
    if (roster_supersedes(newest, &at.hash))
        return failure(ERR_FAILED, "the key manager does not take the promotion, since it knows another "
                                   "root key or other admins. Remove it, and register it again");
    if (at.promotions < roster_promotions_until(newest, at.number))
        return failure(
            ERR_FAILED,
            "the key manager has a roster %u that the promotion does not account for, and that may "
            "revoke someone. An admin must stop the servers and repeat: reed recover --promote",
            at.number);
    return OK;
}

status offer_rosters(service *manager, roster_supplier rosters, const team_roster *newest) {
    if (newest->promotions.n)
        TRY(lead_off_lost_line(manager, rosters, newest));

    /* The first offer is empty, and only asks which roster is wanted. */
    SCOPED(buf) roster = {0};
    uint32_t offered = 0;
    double deadline = clock_seconds() + MOST_OFFERING_SECONDS;
    for (;;) {
        offer_roster_reply reply;
        TRY(ask_offer_roster(manager, buf_span(&roster), &reply));
        if (reply.wanted > newest->number)
            return OK;
        if (reply.wanted <= offered)
            return failure(ERR_FAILED, "the key manager does not take roster %u", offered);
        if (clock_seconds() > deadline)
            return failure(ERR_UNAVAILABLE, "the key manager is still catching up, at roster %u", offered);
        offered = reply.wanted;
        roster.n = 0;
        TRY(rosters.get(rosters.context, offered, &roster));
    }
}

typedef struct {
    manager_task *task;
    void *context;
    const member **managers;
    atomic_bool any_failed;
} manager_tasks;

static status run_manager_task(void *context, size_t index) {
    manager_tasks *tasks = context;
    if (!tasks->task(tasks->context, tasks->managers[index]))
        tasks->any_failed = true;
    return OK;
}

bool for_each_key_manager(const team_roster *roster, manager_task *task, void *context) {
    AUTO_FREE VEC(const member *) managers = {0};
    vec_each (m, &roster->members)
        if (member_is_key_manager(m))
            vec_add(&managers, m);
    manager_tasks tasks = {.task = task, .context = context, .managers = managers.at};
    size_t threads = 2 * (size_t)MAX_THRESHOLD;
    return run_in_parallel(managers.n, threads, run_manager_task, &tasks) == OK && !tasks.any_failed;
}
