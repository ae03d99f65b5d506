/* Reading a blob that every site has whole. The decider has taken every write, so its good copy counts. The
 * others are asked only if it has none, or is late. */
#include "base/clock.h"
#include "base/file.h"
#include "store/dispersal/internal.h"

#include <math.h>

static size_t copies_to_count(share_code code) {
    return LESSER(code.need, code.count / 2 + 1);
}

bool counts_without_decider(const site_view *view, site_set holders, site_set deniers) {
    if (view->decider == NO_SITE || !site_set_has(deniers, view->decider))
        return holders != 0;
    /* A site that is still filling may lack anything. */
    site_set sure_deniers = (deniers & ~view->filling) | site_bit(view->decider);
    return holders && view->count - site_set_size(sure_deniers) >= copies_to_count(view->all.code);
}

typedef struct {
    dispersal *d;
    const char *name;
    size_t max;
    site_view view;
    call_group group;
    site_set good, bad, missing;
    span blobs[MAX_SITES]; /* of the good ones */
} copy_search;

static void copy_search_free(copy_search *search) {
    call_group_free(&search->group);
}

static void ask(copy_search *search, site_set sites) {
    for (size_t i = 0; i < search->view.count; i++)
        if (site_set_has(sites & ~search->group.started, i))
            group_start(&search->group, i,
                        get_call_new(search->d, i, search->name, search->max + COPY_TRAILER));
}

static STATUS take_answers(copy_search *search, double deadline, site_set *ended) {
    TRY(group_wait(&search->group, deadline, ended));
    for (size_t i = 0; i < search->view.count; i++) {
        if (!site_set_has(*ended, i))
            continue;
        const site_call *answer = search->group.calls[i];
        if (answer->outcome.code == ERR_NOT_FOUND) {
            search->missing |= site_bit(i);
        } else if (answer->outcome.code != OK) {
            sites_note_slow(search->d, site_bit(i));
        } else if (copy_decode(search->name, buf_span(&answer->bytes), &search->blobs[i])) {
            search->good |= site_bit(i);
        } else {
            search->bad |= site_bit(i);
            site_note_bad_bytes(search->d, i, search->name);
        }
    }
    return OK;
}

static bool has_copy_of_decider(const copy_search *search) {
    return search->view.decider != NO_SITE && site_set_has(search->good, search->view.decider);
}

/* The site with the good copy that the most sites have, or NO_SITE. */
static size_t find_most_common(const copy_search *search, size_t *votes) {
    size_t chosen = NO_SITE;
    *votes = 0;
    for (size_t i = 0; i < search->view.count; i++) {
        if (!site_set_has(search->good, i))
            continue;
        size_t equal = 0;
        for (size_t other = 0; other < search->view.count; other++)
            equal += site_set_has(search->good, other) && span_equal(search->blobs[i], search->blobs[other]);
        if (equal > *votes) {
            chosen = i;
            *votes = equal;
        }
    }
    return chosen;
}

/* Whether the sites that have yet to answer could not change the outcome. */
static bool is_decided(const copy_search *search) {
    size_t votes;
    find_most_common(search, &votes);
    site_set possible_holders = search->good | search->bad | search->group.pending;
    return has_copy_of_decider(search) || votes >= copies_to_count(search->view.all.code) ||
           !counts_without_decider(&search->view, possible_holders, search->missing) ||
           site_set_size(search->missing & ~search->view.filling) >
               search->view.count - copies_to_count(search->view.all.code);
}

static STATUS ask_decider(copy_search *search) {
    size_t decider = search->view.decider;
    if (decider == NO_SITE || site_set_has(search->view.slow, decider))
        return OK;
    site_set ended;
    double began_at = clock_seconds();
    ask(search, site_bit(decider));
    TRY(take_answers(search, began_at + search->view.hedge_delay, &ended));
    if (ended)
        sites_note_read_time(search->d, clock_seconds() - began_at);
    return OK;
}

static STATUS ask_all(copy_search *search) {
    ask(search, search->view.current);
    while (search->group.pending && !is_decided(search)) {
        double deadline = INFINITY;
        if (search->good || search->missing)
            deadline = group_active_at(&search->group) + site_patience();
        site_set ended;
        TRY(take_answers(search, deadline, &ended));
        if (!ended) {
            sites_note_silence(search->d, &search->group);
            break;
        }
    }
    return OK;
}

static STATUS explain_lack(copy_search *search) {
    bool has_damage = search->bad || ended_with(&search->group, ERR_DAMAGED);
    if (search->missing &&
        !(has_damage && counts_without_decider(&search->view, ~search->missing, search->missing)))
        return failure(ERR_NOT_FOUND, "there is no %s in %s", search->name, search->d->base.url);
    if (search->bad)
        return failure(ERR_DAMAGED, "%s is damaged in every store that gives it", search->name);
    for (size_t i = 0; i < search->view.count; i++)
        if (site_set_has(search->group.started & ~search->group.pending & ~search->missing, i))
            return status_restore(&search->group.calls[i]->outcome);
    return fail_for_lack_of_sites(search->d, &search->view, ERR_FAILED, "nothing can be read");
}

status copies_get(dispersal *d, const char *name, size_t max, buf *out) {
    SCOPED(copy_search) search = {.d = d, .name = name, .max = LESSER(max, SIZE_MAX - COPY_TRAILER)};
    TRY(sites_view(d, VIEW_TO_READ, &search.view));
    TRY(ask_decider(&search));
    if (!has_copy_of_decider(&search))
        TRY(ask_all(&search));
    /* The good copy may be on a site that has yet to answer its first greeting. */
    if (!search.good && (search.bad || !search.missing)) {
        TRY(sites_view(d, VIEW_OF_ALL, &search.view));
        TRY(ask_all(&search));
    }

    size_t votes;
    size_t chosen = has_copy_of_decider(&search) ? search.view.decider : find_most_common(&search, &votes);
    if (chosen == NO_SITE)
        return explain_lack(&search);
    if (!counts_without_decider(&search.view, search.good, search.missing))
        return failure(ERR_NOT_FOUND, "there is no %s in %s", name, d->base.url);
    buf_add(out, search.blobs[chosen]);
    return OK;
}
