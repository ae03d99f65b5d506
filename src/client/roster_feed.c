#include "client/roster_feed.h"

#include "access/roster_layer.h"
#include "client/requests.h"

static STATUS get_rosters(service *storage, uint32_t first, get_rosters_reply *reply) {
    TRY(ask_get_rosters(storage, &(get_rosters_request){.first = first}, reply));
    if (first <= reply->newest && reply->rosters.count == 0)
        return failure(ERR_DAMAGED, "the server withholds roster %u", first);
    return OK;
}

static STATUS read_top(span stack, uint32_t number, roster_outline *top) {
    reader in = reader_of(stack);
    do {
        TRY(roster_outline_read(&in, top));
    } while (in.n > 0);
    if (top->number != number)
        return failure(ERR_DAMAGED, "roster %u is forged: it calls itself %u", number, top->number);
    return OK;
}

/* `stack` is whole only for the first roster of a reply. */
typedef status stack_visitor(void *context, span stack, const roster_outline *top);

/* It asks for no more once `*is_done`, which may be NULL, is set. */
static STATUS each_stack(service *storage, uint32_t first, stack_visitor *visit, void *context,
                         const bool *is_done) {
    SCOPED(get_rosters_reply) reply = {0};
    uint32_t next = first;
    do {
        TRY(get_rosters(storage, next, &reply));
        span stack;
        while (blob_list_next(&reply.rosters, &stack)) {
            roster_outline top;
            TRY(read_top(stack, next, &top));
            TRY(visit(context, stack, &top));
            next++;
        }
    } while (next <= reply.newest && !(is_done && *is_done));
    return OK;
}

typedef struct {
    roster_walk *walk;
    roster_visitor *visit;
    void *context;
} follower;

static status follow_one(void *context, span stack, const roster_outline *top) {
    const follower *f = context;
    if (f->walk->roster)
        TRY(roster_walk_step(f->walk, top->bytes));
    else
        TRY(roster_decode(stack, &f->walk->roster));
    return f->visit(f->context, f->walk);
}

status rosters_follow(service *storage, uint32_t first, roster_walk *walk, roster_visitor *visit,
                      void *context) {
    return each_stack(storage, first, follow_one,
                      &(follower){.walk = walk, .visit = visit, .context = context}, NULL);
}

typedef struct {
    const trust_anchor *anchor;
    bool is_found;
    uint32_t number;
} root_search;

static status look_for_root(void *context, span stack, const roster_outline *top) {
    root_search *search = context;
    (void)stack;
    if (search->is_found)
        return OK;
    SCOPED(roster_layer) layer = {0};
    TRY(roster_layer_parse(top->bytes, &layer));
    search->is_found = anchor_matches(search->anchor, layer.listed);
    search->number = top->number;
    return OK;
}

status rosters_find_root(service *storage, const trust_anchor *anchor, uint32_t *number) {
    root_search search = {.anchor = anchor};
    TRY(each_stack(storage, 1, look_for_root, &search, &search.is_found));
    *number = search.is_found ? search.number : 0;
    return OK;
}

static status get_offer(void *context, uint32_t number, buf *out) {
    SCOPED(get_rosters_reply) reply = {0};
    TRY(get_rosters(*(service **)context, number, &reply));
    span bytes;
    while (blob_list_next(&reply.rosters, &bytes))
        roster_offer_add(out, bytes);
    return OK;
}

roster_supplier rosters_from(service **storage) {
    return (roster_supplier){.get = get_offer, .context = storage};
}
