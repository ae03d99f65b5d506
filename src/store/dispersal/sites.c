#include "store/dispersal/sites.h"

#include "base/clock.h"
#include "base/threads.h"
#include "format/layout.h"

/* In seconds. */
#define LEAST_PATIENCE 3.0
#define MOST_PATIENCE 10.0
#define PAUSE_AFTER_FAILURE 5.0
#define PAUSE_AFTER_SILENCE 30.0
#define SLOW_FOR 10.0
#define LEAST_HEDGE_DELAY 0.1
#define GREETING_POLL 0.002
#define WAIT_FOR_RETURN 1.0

double site_patience(void) {
    return LESSER(GREATER(retry_patience(), LEAST_PATIENCE), MOST_PATIENCE);
}

static STATUS get_label_copy(store *s, const char *name, site_label *out) {
    SCOPED(buf) stored = {0};
    span bytes;
    TRY(store_get(s, name, SITE_LABEL_MAX_BYTES, &stored));
    if (!copy_decode(name, buf_span(&stored), &bytes))
        return failure(ERR_DAMAGED, "%s is damaged in %s", name, s->url);
    return site_label_decode(bytes, out);
}

status label_get(store *s, site_label *out) {
    status_saved first;
    status_save(&first, get_label_copy(s, layout_site_label().s, out));
    if (!is_missing_or_damaged(first.code))
        return first.code;
    status spare = get_label_copy(s, layout_spare(layout_site_label().s).s, out);
    return spare == ERR_NOT_FOUND ? status_restore(&first) : spare;
}

status label_put(store *s, const site_label *label) {
    SCOPED(buf) encoded = {0};
    SCOPED(buf) stored = {0};
    site_label_encode(label, &encoded);
    span bytes = buf_span(&encoded);
    const blob_name names[] = {layout_site_label(), layout_spare(layout_site_label().s)};
    for (size_t i = 0; i < COUNT(names); i++) {
        copy_encode(names[i].s, &bytes, 1, &stored);
        span copy = buf_span(&stored);
        TRY(store_put(s, names[i].s, &copy, 1));
    }
    return OK;
}

status label_check(store *s, bool mends, bool *has_bad_copy) {
    site_label label;
    status result = get_label_copy(s, layout_site_label().s, &label);
    if (result == OK)
        result = get_label_copy(s, layout_spare(layout_site_label().s).s, &label);
    *has_bad_copy = is_missing_or_damaged(result);
    if (!*has_bad_copy || !mends)
        return OK;
    TRY(label_get(s, &label));
    return label_put(s, &label);
}

typedef struct {
    site_call call;
    site_label label;
} greeting;

static status greet(site_call *call, store *s) {
    return label_get(s, &((greeting *)call)->label);
}

static void start_greeting(site *s) {
    call_group_free(&s->greeting);
    group_start(&s->greeting, 0, call_new(sizeof(greeting), s->link, greet, ""));
}

static void take_greeting(site *s) {
    site_set ended = 0;
    BEST_EFFORT(group_wait(&s->greeting, 0, &ended));
    if (!ended)
        return;
    const greeting *answer = (const greeting *)s->greeting.calls[0];
    s->was_greeted = true;
    s->greet_again_at = clock_seconds() + PAUSE_AFTER_FAILURE;
    s->trouble = answer->call.outcome;
    s->is_away = s->trouble.code != OK && !is_missing_or_damaged(s->trouble.code);
    if (!s->is_away)
        s->has_label = s->trouble.code == OK;
    if (s->trouble.code == OK)
        s->label = answer->label;
    call_group_free(&s->greeting);
}

static size_t count_votes(const dispersal *d, const arrangement *all) {
    site_set shares = 0;
    for (size_t i = 0; i < d->count; i++)
        if (d->sites[i].has_label && arrangement_equal(&d->sites[i].label.all, all))
            shares |= site_bit(d->sites[i].label.share);
    return site_set_size(shares);
}

static bool is_of_dispersal(const arrangement *own, const digest *id, share_code code) {
    return digest_equal(&own->dispersal, id) && own->code.need == code.need && own->code.count == code.count;
}

/* That of the most sites, so that no single one can make itself the decider. A tie goes to the later one.
 * An open dispersal stays itself, whatever becomes of the labels. */
static arrangement choose_arrangement(const dispersal *d) {
    arrangement chosen = {.dispersal = d->id, .code = d->code};
    size_t most_votes = 0;
    for (size_t i = 0; i < d->count; i++) {
        const arrangement *all = &d->sites[i].label.all;
        if (!d->sites[i].has_label || (d->code.count && !is_of_dispersal(all, &d->id, d->code)))
            continue;
        size_t votes = count_votes(d, all);
        if (votes > most_votes || (votes == most_votes && all->generation > chosen.generation)) {
            chosen = *all;
            most_votes = votes;
        }
    }
    return chosen;
}

static site_state state_by_label(const site *s, const arrangement *all) {
    if (!s->has_label && s->was_greeted && !s->is_away)
        return s->trouble.code == ERR_NOT_FOUND ? SITE_BLANK : SITE_GARBLED;
    if (!s->has_label)
        return SITE_AWAY;
    const arrangement *own = &s->label.all;
    if (!is_of_dispersal(own, &all->dispersal, all->code))
        return SITE_FOREIGN;
    return arrangement_equal(own, all) ? SITE_CURRENT : SITE_OUTDATED;
}

/* Of two sites with one share, a current one keeps it, and otherwise the earlier one. */
static void give_out_shares(site_view *view) {
    static const site_state order[] = {SITE_CURRENT, SITE_OUTDATED};
    site_set taken = 0;
    for (size_t turn = 0; turn < COUNT(order); turn++) {
        for (size_t i = 0; i < view->count; i++) {
            if (view->states[i] != order[turn])
                continue;
            if (site_set_has(taken, view->labels[i].share)) {
                view->states[i] = SITE_FOREIGN;
                continue;
            }
            taken |= site_bit(view->labels[i].share);
            view->labelled |= site_bit(i);
        }
    }
}

static void fill_view(dispersal *d, site_view *view) {
    *view = (site_view){.all = choose_arrangement(d),
                        .count = d->count,
                        .decider = NO_SITE,
                        .hedge_delay = LEAST_HEDGE_DELAY + 4 * d->usual_read_seconds};
    for (size_t i = 0; i < d->count; i++) {
        view->labels[i] = d->sites[i].label;
        view->states[i] = state_by_label(&d->sites[i], &view->all);
    }
    give_out_shares(view);

    double now = clock_seconds();
    for (size_t i = 0; i < d->count; i++) {
        const site *s = &d->sites[i];
        if (s->is_away)
            view->states[i] = SITE_AWAY;
        if (now < s->slow_until || s->has_given_bad_bytes || link_is_stuck(s->link))
            view->slow |= site_bit(i);
        if (s->label.is_filling)
            view->filling |= site_bit(i);
        if (view->states[i] != SITE_CURRENT)
            continue;
        view->current |= site_bit(i);
        if (s->label.share == view->all.decider && !s->label.is_taking_over)
            view->decider = i;
    }
}

typedef struct {
    site_set pending; /* greetings */
    site_set awaited; /* those of them that are the first, or were asked for */
    double latest_start;
    double youngest; /* when the last of all those began */
} greetings;

/* A site that is out of use is greeted now and then, in the background, so that a server finds it again. */
static greetings tend_greetings(dispersal *d, site_set asked_for, site_view *view) {
    greetings found = {0};
    LOCK(&d->lock);
    for (size_t i = 0; i < d->count; i++)
        take_greeting(&d->sites[i]);
    fill_view(d, view);
    for (size_t i = 0; i < d->count; i++) {
        site *s = &d->sites[i];
        bool is_in_order = view->states[i] == SITE_CURRENT && !s->label.is_taking_over;
        if (!s->greeting.pending && !is_in_order && clock_seconds() >= s->greet_again_at)
            start_greeting(s);
        if (!s->greeting.pending)
            continue;
        found.pending |= site_bit(i);
        found.youngest = GREATER(found.youngest, group_active_at(&s->greeting));
        if (!s->was_greeted || site_set_has(asked_for, i)) {
            found.awaited |= site_bit(i);
            found.latest_start = GREATER(found.latest_start, group_active_at(&s->greeting));
        }
    }
    return found;
}

/* A greeting that is still running stands for a new one, so a site that is silent is waited for only once. */
static site_set greet_all(dispersal *d) {
    site_set greeted = 0;
    LOCK(&d->lock);
    for (size_t i = 0; i < d->count; i++) {
        site *s = &d->sites[i];
        take_greeting(s);
        if (!s->greeting.pending)
            start_greeting(s);
        greeted |= site_bit(i);
    }
    return greeted;
}

static void give_up_on(dispersal *d, site_set silent) {
    LOCK(&d->lock);
    for (size_t i = 0; i < d->count; i++) {
        site *s = &d->sites[i];
        if (site_set_has(silent, i) && s->greeting.pending) {
            s->is_away = true;
            status_save(&s->trouble, failure(ERR_FAILED, "it does not answer"));
        }
    }
}

/* With fewer sites than these, there is nothing to do but to wait for more. */
static bool has_enough(const site_view *view, view_purpose purpose) {
    if (view->all.generation == 0)
        return false;
    if (purpose == VIEW_TO_WRITE)
        return view->decider != NO_SITE && site_set_size(view->current) >= write_quorum(view->all.code);
    return site_set_size(view->labelled) >= view->all.code.need;
}

/* Reading begins sooner if the sites that have answered are sure to have every write among them. */
static double grace_for(const site_view *view, view_purpose purpose) {
    bool is_sure = site_set_size(view->current & ~view->filling) >= view->all.code.count / 2 + 1;
    return purpose == VIEW_TO_READ && is_sure ? LEAST_HEDGE_DELAY : site_patience();
}

static STATUS require_known_version(dispersal *d) {
    LOCK(&d->lock);
    for (size_t i = 0; i < d->count; i++)
        if (d->sites[i].trouble.code == ERR_NEWER)
            return status_restore(&d->sites[i].trouble);
    return OK;
}

status sites_view(dispersal *d, view_purpose purpose, site_view *out) {
    site_set asked_for = purpose == VIEW_AFRESH ? greet_all(d) : 0;
    for (;;) {
        greetings running = tend_greetings(d, asked_for, out);
        bool is_enough = has_enough(out, purpose);
        /* A site may be back, and repaired. To miss it with this write would take another repair. */
        if (!running.awaited && running.pending && purpose == VIEW_TO_WRITE &&
            clock_seconds() - running.youngest < WAIT_FOR_RETURN) {
            TRY(pause_for(GREETING_POLL));
            continue;
        }
        if (!running.awaited)
            return is_enough ? OK : require_known_version(d);
        double waited = clock_seconds() - running.latest_start;
        if (is_enough && purpose == VIEW_TO_READ && waited > grace_for(out, purpose))
            return OK;
        if (waited > (is_enough ? site_patience() : GREATER(retry_patience(), site_patience()))) {
            give_up_on(d, running.awaited);
            tend_greetings(d, 0, out);
            return OK;
        }
        TRY(pause_for(GREETING_POLL));
    }
}

site_set sites_in_state(const site_view *view, site_state state) {
    site_set found = 0;
    for (size_t i = 0; i < view->count; i++)
        if (view->states[i] == state)
            found |= site_bit(i);
    return found;
}

static void set_away(dispersal *d, size_t number, double pause) {
    LOCK(&d->lock);
    site *s = &d->sites[number];
    s->is_away = true;
    s->greet_again_at = clock_seconds() + pause;
    status_save(&s->trouble, ERR_FAILED);
}

void site_note_failure(dispersal *d, size_t number) {
    set_away(d, number, PAUSE_AFTER_FAILURE);
}

void sites_note_silence(dispersal *d, const call_group *group) {
    for (size_t i = 0; i < d->count; i++) {
        if (site_set_has(group->pending, i)) {
            status_set_message("it does not answer");
            set_away(d, i, PAUSE_AFTER_SILENCE);
        }
    }
}

void sites_note_slow(dispersal *d, site_set sites) {
    LOCK(&d->lock);
    for (size_t i = 0; i < d->count; i++)
        if (site_set_has(sites, i))
            d->sites[i].slow_until = clock_seconds() + SLOW_FOR;
}

static bool is_first_bad_answer(dispersal *d, size_t number) {
    LOCK(&d->lock);
    bool was_named = d->sites[number].has_given_bad_bytes;
    d->sites[number].has_given_bad_bytes = true;
    return !was_named;
}

void site_note_bad_bytes(dispersal *d, size_t number, const char *name) {
    if (is_first_bad_answer(d, number))
        warning("the store %s has given wrong bytes for %s, so others are used. To mend it: reed repair",
                d->sites[number].url, name);
}

void sites_note_read_time(dispersal *d, double seconds) {
    const double weight = 0.2;
    LOCK(&d->lock);
    d->usual_read_seconds += weight * (seconds - d->usual_read_seconds);
}

char *site_describe(dispersal *d, const site_view *view, size_t number) {
    LOCK(&d->lock);
    const site *s = &d->sites[number];
    switch (view->states[number]) {
    case SITE_AWAY:
        return xprintf("the store %s cannot be used: %s", s->url,
                       s->trouble.code == OK ? "it does not answer" : s->trouble.message);
    case SITE_BLANK:
        return xprintf("the store %s is gone or empty", s->url);
    case SITE_GARBLED:
        return xprintf("the store %s has a damaged label", s->url);
    case SITE_FOREIGN:
        if (digest_equal(&s->label.all.dispersal, &view->all.dispersal))
            return xprintf("the store %s is the same place as another of the stores, or a copy of it",
                           s->url);
        return xprintf("the store %s belongs to another repository", s->url);
    case SITE_OUTDATED:
        return xprintf("the store %s was away when the stores were changed", s->url);
    default:
        return xprintf("the store %s is in use", s->url);
    }
}

void sites_describe(dispersal *d, const site_view *view, buf *out) {
    const char *separator = "";
    for (size_t i = 0; i < d->count; i++) {
        if (site_set_has(view->current, i))
            continue;
        AUTO_FREE char *text = site_describe(d, view, i);
        buf_printf(out, "%s%s", separator, text);
        separator = "; ";
    }
}
