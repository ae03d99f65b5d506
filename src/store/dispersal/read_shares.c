/* Reading a blob that is cut into shares. It asks K sites, and one more for each that fails, gives bad blocks
 * or is late. */
#include "base/clock.h"
#include "base/file.h"
#include "store/dispersal/internal.h"

#include <errno.h>
#include <math.h>

typedef VEC(uint32_t) stripe_list;

/* Reads some blocks of a share into the call's bytes, back to back, and checks them. */
typedef struct {
    site_call call;
    uint64_t seed;
    size_t max_bytes;    /* of the whole share, which is read if no stripes are given */
    stripe_list stripes; /* ascending */
    VEC(bool) is_good;   /* for each block */
    bool has_bad_block;
    uint32_t blob_size; /* as the good blocks state it */
} share_call;

static void share_call_free(site_call *call) {
    share_call *reading = (share_call *)call;
    free(reading->stripes.at);
    free(reading->is_good.at);
}

static STATUS read_stripes(share_call *reading, store *s) {
    AUTO_FREE VEC(store_stretch) stretches = {0};
    uint8_t *to = buf_extend(&reading->call.bytes, reading->stripes.n * SHARE_BLOCK);
    uint32_t next = reading->stripes.at[0];
    vec_each (stripe, &reading->stripes) {
        if (*stripe > next)
            *vec_push(&stretches) = (store_stretch){.n = (size_t)(*stripe - next) * SHARE_BLOCK};
        if (*stripe > next || stretches.n == 0)
            vec_push(&stretches)->to = to;
        stretches.at[stretches.n - 1].n += SHARE_BLOCK;
        to += SHARE_BLOCK;
        next = *stripe + 1;
    }
    uint64_t offset = (uint64_t)reading->stripes.at[0] * SHARE_BLOCK;
    return store_read(s, reading->call.name, offset, stretches.at, stretches.n);
}

static status read_share(site_call *call, store *s) {
    share_call *reading = (share_call *)call;
    bool is_whole = reading->stripes.n == 0;
    TRY(is_whole ? store_get(s, call->name, reading->max_bytes, &call->bytes) : read_stripes(reading, s));
    for (size_t i = 0; i < call->bytes.n / SHARE_BLOCK; i++) {
        uint32_t blob_size;
        size_t stripe = is_whole ? i : reading->stripes.at[i];
        bool is_good =
            share_block_is_good(reading->seed, stripe, call->bytes.p + i * SHARE_BLOCK, &blob_size);
        vec_add(&reading->is_good, is_good);
        reading->has_bad_block |= !is_good;
        if (is_good)
            reading->blob_size = blob_size;
    }
    return OK;
}

typedef struct {
    dispersal *d;
    const char *name;
    stripe_list stripes; /* none for the whole blob */
    size_t max;          /* of the whole blob */
    site_view view;
    call_group group;
    site_set missing; /* the sites that say that they lack it */
    site_set spoilt;  /* those that have it, but too short or too long */
} gathering;

static void gathering_free(gathering *g) {
    call_group_free(&g->group);
    free(g->stripes.at);
}

/* NULL unless that site has given blocks. */
static const share_call *answer_of(const gathering *g, size_t number) {
    bool has_ended = site_set_has(g->group.started & ~g->group.pending, number);
    if (!has_ended || g->group.calls[number]->outcome.code != OK)
        return NULL;
    return (const share_call *)g->group.calls[number];
}

static bool has_good_block(const share_call *answer, size_t index) {
    return answer && index < answer->is_good.n && answer->is_good.at[index];
}

/* The least that any site states, so that no site can make a reader look beyond the others' blocks. */
static uint64_t stated_size(const gathering *g) {
    uint64_t size = UINT64_MAX;
    for (size_t i = 0; i < g->view.count; i++)
        if (answer_of(g, i) && answer_of(g, i)->blob_size)
            size = LESSER(size, answer_of(g, i)->blob_size);
    return size == UINT64_MAX ? 0 : size;
}

/* How many good blocks the stripe with the fewest has. */
static size_t fewest_good_blocks(const gathering *g) {
    const share_call *answers[MAX_SITES];
    for (size_t i = 0; i < g->view.count; i++)
        answers[i] = answer_of(g, i);
    size_t stripes = g->stripes.n ? g->stripes.n : stripe_count(g->view.all.code, stated_size(g));
    size_t fewest = g->view.count;
    for (size_t index = 0; index < stripes && fewest > 0; index++) {
        size_t good = 0;
        for (size_t i = 0; i < g->view.count; i++)
            good += has_good_block(answers[i], index);
        fewest = LESSER(fewest, good);
    }
    return fewest;
}

/* The lowest shares take no decoding. Sites that are away are the last resort. */
static size_t rank_of(const site_view *view, size_t number) {
    size_t doubts = 0;
    if (site_set_has(view->filling, number))
        doubts += 1;
    if (site_set_has(view->slow, number))
        doubts += 2;
    if (view->states[number] == SITE_AWAY)
        doubts += 4;
    return doubts * MAX_SITES + view->labels[number].share;
}

static site_set unasked(const gathering *g) {
    return g->view.labelled & ~g->group.started;
}

static void ask_next_site(gathering *g) {
    size_t best = NO_SITE;
    for (size_t i = 0; i < g->view.count; i++)
        if (site_set_has(unasked(g), i) &&
            (best == NO_SITE || rank_of(&g->view, i) < rank_of(&g->view, best)))
            best = i;

    share_code code = g->view.all.code;
    share_call *reading = call_new(sizeof *reading, g->d->sites[best].link, read_share, g->name);
    reading->call.free_rest = share_call_free;
    reading->seed = share_seed(code, g->name, g->view.labels[best].share);
    reading->max_bytes = stripe_count(code, g->max) * SHARE_BLOCK;
    vec_each (stripe, &g->stripes)
        vec_add(&reading->stripes, *stripe);
    group_start(&g->group, best, &reading->call);
}

static void note_answers(gathering *g, site_set ended) {
    for (size_t i = 0; i < g->view.count; i++) {
        if (!site_set_has(ended, i))
            continue;
        status result = status_restore(&g->group.calls[i]->outcome);
        if (result == ERR_NOT_FOUND)
            g->missing |= site_bit(i);
        else if (result == ERR_DAMAGED && !failed_in_medium())
            g->spoilt |= site_bit(i);
        else if (result != OK)
            sites_note_slow(g->d, site_bit(i));
        else if (answer_of(g, i)->has_bad_block)
            site_note_bad_bytes(g->d, i, g->name);
    }
}

/* How many sites may have good blocks that were not read. */
static size_t count_unknown(const gathering *g) {
    return g->view.count - site_set_size(ended_with(&g->group, OK) | g->missing | g->spoilt);
}

static bool is_surely_missing(const gathering *g) {
    return g->view.count - site_set_size(g->missing) < g->view.all.code.need;
}

/* A site that was slow to answer its first greeting may have done so by now, or may yet. */
static STATUS look_for_more_sites(gathering *g) {
    site_view now;
    TRY(sites_view(g->d, VIEW_OF_ALL, &now));
    if (now.labelled & ~g->view.labelled && !(g->view.labelled & ~now.labelled))
        g->view = now;
    return OK;
}

/* Ends once every stripe has enough good blocks, or once no site is left that could help. */
static STATUS gather(gathering *g, bool *is_enough) {
    TRY(sites_view(g->d, VIEW_TO_READ, &g->view));
    size_t need = g->view.all.code.need;
    double began_at = clock_seconds();
    site_set late = 0;
    for (;;) {
        size_t good = fewest_good_blocks(g);
        *is_enough = good >= need;
        if (*is_enough || is_surely_missing(g))
            break;
        if (!g->group.pending && !unasked(g))
            TRY(look_for_more_sites(g));
        while (unasked(g) && good + site_set_size(g->group.pending & ~late) < need)
            ask_next_site(g);
        if (!g->group.pending)
            break;

        site_set ended;
        double deadline = unasked(g) ? group_active_at(&g->group) + g->view.hedge_delay : (double)INFINITY;
        TRY(group_wait(&g->group, deadline, &ended));
        note_answers(g, ended);
        if (!ended)
            late |= g->group.pending;
    }
    if (*is_enough) {
        sites_note_slow(g->d, g->group.pending & late);
        sites_note_read_time(g->d, clock_seconds() - began_at);
    }
    return OK;
}

/* OK if the blob is there, and no site can mend its damage. While a site that could is away, the failure is
 * that of a medium, for which nothing is given up. */
static STATUS explain_lack(const gathering *g) {
    if (is_surely_missing(g))
        return failure(ERR_NOT_FOUND, "there is no %s in %s", g->name, g->d->base.url);
    if (fewest_good_blocks(g) + count_unknown(g) < g->view.all.code.need)
        return OK;
    errno = EIO;
    status_set_errno_message("too few stores give a good share of %s", g->name);
    return ERR_DAMAGED;
}

static STATUS gather_all_stripes(gathering *g) {
    bool is_enough;
    TRY(gather(g, &is_enough));
    if (is_enough)
        return OK;
    TRY(explain_lack(g));
    return failure(ERR_DAMAGED, "%s is truncated or damaged in too many stores", g->name);
}

static void add_stripes(share_code code, uint64_t offset, size_t size, stripe_list *stripes) {
    uint64_t last = (offset + size - 1) / stripe_bytes(code);
    for (uint64_t stripe = offset / stripe_bytes(code); stripe <= last; stripe++)
        if (stripes->n == 0 || stripes->at[stripes->n - 1] < stripe)
            vec_add(stripes, (uint32_t)stripe);
}

/* Gives out the stripes that were gathered, in their order. */
typedef struct {
    const gathering *source;
    const share_call *answers[MAX_SITES]; /* by the number of the share */
    size_t next;                          /* in the list of stripes */
    const uint8_t *payloads[MAX_SITES];   /* of the one before that */
    stripe_decoder decoder;
} stripe_feed;

static void advance_to(stripe_feed *feed, uint64_t stripe) {
    while (feed->next == 0 || feed->source->stripes.at[feed->next - 1] < stripe) {
        const uint8_t *blocks[MAX_SITES] = {0};
        for (size_t share = 0; share < feed->decoder.code.count; share++)
            if (has_good_block(feed->answers[share], feed->next))
                blocks[share] = feed->answers[share]->call.bytes.p + feed->next * SHARE_BLOCK;
        stripe_decode(&feed->decoder, blocks, feed->payloads);
        feed->next++;
    }
}

static void fill_stretch(stripe_feed *feed, uint64_t offset, store_stretch stretch) {
    size_t stripe_size = stripe_bytes(feed->decoder.code);
    for (size_t done = 0; done < stretch.n;) {
        advance_to(feed, (offset + done) / stripe_size);
        size_t inside = (size_t)((offset + done) % stripe_size);
        size_t size = LESSER(SHARE_PAYLOAD - inside % SHARE_PAYLOAD, stretch.n - done);
        memcpy(stretch.to + done, feed->payloads[inside / SHARE_PAYLOAD] + inside % SHARE_PAYLOAD, size);
        done += size;
    }
}

status shares_read(dispersal *d, const char *name, uint64_t offset, const store_stretch *stretches,
                   size_t count) {
    SCOPED(gathering) g = {.d = d, .name = name};
    share_code code = dispersal_code(&d->base);
    uint64_t end = offset;
    for (size_t i = 0; i < count; i++) {
        if (end + stretches[i].n > UINT32_MAX)
            return failure(ERR_DAMAGED, "%s is truncated", name);
        if (stretches[i].to && stretches[i].n)
            add_stripes(code, end, stretches[i].n, &g.stripes);
        end += stretches[i].n;
    }
    if (g.stripes.n == 0)
        add_stripes(code, offset, 1, &g.stripes);
    TRY(gather_all_stripes(&g));
    if (end > stated_size(&g))
        return failure(ERR_DAMAGED, "%s is truncated", name);

    AUTO_FREE stripe_feed *feed = xcalloc(1, sizeof *feed);
    feed->source = &g;
    feed->decoder.code = code;
    for (size_t i = 0; i < g.view.count; i++)
        if (answer_of(&g, i))
            feed->answers[g.view.labels[i].share] = answer_of(&g, i);
    for (size_t i = 0; i < count; i++) {
        if (stretches[i].to)
            fill_stretch(feed, offset, stretches[i]);
        offset += stretches[i].n;
    }
    return OK;
}

status shares_size(dispersal *d, const char *name, uint64_t *size) {
    SCOPED(gathering) g = {.d = d, .name = name};
    vec_add(&g.stripes, 0);
    TRY(gather_all_stripes(&g));
    *size = stated_size(&g);
    return OK;
}

/* Damage beyond the code's reach comes out as wrong bytes, as from a plain store, so that a repair can save
 * the pieces around it. */
status shares_get(dispersal *d, const char *name, size_t max, buf *out) {
    SCOPED(gathering) g = {.d = d, .name = name, .max = LESSER(max, (size_t)UINT32_MAX)};
    bool is_enough;
    TRY(gather(&g, &is_enough));
    if (!is_enough)
        TRY(explain_lack(&g));
    if (stated_size(&g) > max || (g.spoilt && !is_enough))
        return failure(ERR_DAMAGED, "%s is too large", name);
    span shares[MAX_SITES] = {0};
    for (size_t i = 0; i < g.view.count; i++)
        if (answer_of(&g, i))
            shares[g.view.labels[i].share] = buf_span(&answer_of(&g, i)->call.bytes);
    shares_join(g.view.all.code, name, shares, max, out);
    return OK;
}
