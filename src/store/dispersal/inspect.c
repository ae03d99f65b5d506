/* Reading a blob from every site, to find out which of them have it right. */
#include "crypto/sha256.h"
#include "format/layout.h"
#include "store/dispersal/internal.h"

/* How many choices of sites are tried on a blob whose checksums are good and whose bytes are not. */
enum { MAX_TRIALS = 1024 };

typedef struct {
    const char *name;
    size_t max;
    const blob_test *test;
    site_view view;
    call_group group;
    site_set answered; /* with any bytes */
    buf blob;
} inspection;

static void inspection_free(inspection *work) {
    call_group_free(&work->group);
    buf_free(&work->blob);
}

static span stored_on(const inspection *work, size_t number) {
    return buf_span(&work->group.calls[number]->bytes);
}

static bool is_accepted(const inspection *work) {
    return !work->test || work->test->accepts(work->test->context, buf_span(&work->blob));
}

static bool try_shares_of(inspection *work, site_set sites) {
    span shares[MAX_SITES] = {0};
    for (size_t i = 0; i < work->view.count; i++)
        if (site_set_has(sites, i))
            shares[work->view.labels[i].share] = stored_on(work, i);
    work->blob.n = 0;
    return shares_join(work->view.all.code, work->name, shares, work->max, &work->blob) && is_accepted(work);
}

/* It does without no site, then without each one, then without each two, and so on. */
static bool find_by_shares(inspection *work) {
    size_t trials = 0;
    for (size_t size = site_set_size(work->answered); size >= work->view.all.code.need; size--) {
        for (site_set sites = work->answered; sites; sites = (sites - 1) & work->answered) {
            if (site_set_size(sites) != size)
                continue;
            if (try_shares_of(work, sites))
                return true;
            if (++trials == MAX_TRIALS)
                return false;
        }
    }
    return false;
}

static bool try_copy_of(inspection *work, size_t number) {
    span blob;
    if (!site_set_has(work->answered, number) || !copy_decode(work->name, stored_on(work, number), &blob))
        return false;
    buf_set(&work->blob, blob);
    return is_accepted(work);
}

static site_set find_equal_copies(const inspection *work, size_t number) {
    site_set equal = 0;
    for (size_t i = 0; i < work->view.count; i++)
        if (site_set_has(work->answered, i) && span_equal(stored_on(work, i), stored_on(work, number)))
            equal |= site_bit(i);
    return equal;
}

/* What a majority has comes first, and then what the decider has. */
static bool find_by_copies(inspection *work) {
    const site_view *view = &work->view;
    for (size_t i = 0; i < view->count; i++)
        if (site_set_has(work->answered, i) && site_set_size(find_equal_copies(work, i)) > view->count / 2 &&
            try_copy_of(work, i))
            return true;
    if (view->decider != NO_SITE && try_copy_of(work, view->decider))
        return true;
    for (size_t i = 0; i < view->count; i++)
        if (try_copy_of(work, i))
            return true;
    return false;
}

static site_verdicts compare_sites(const inspection *work) {
    buf expected[MAX_SITES] = {0};
    buf *shares[MAX_SITES];
    span blob = buf_span(&work->blob);
    bool has_shares = is_cut_into_shares(work->name);
    for (size_t i = 0; i < MAX_SITES; i++)
        shares[i] = &expected[i];
    if (has_shares)
        shares_encode(work->view.all.code, work->name, &blob, 1, shares);
    else
        copy_encode(work->name, &blob, 1, &expected[0]);

    site_verdicts verdicts = {0};
    for (size_t i = 0; i < work->view.count; i++) {
        if (!site_set_has(work->answered, i))
            continue;
        const buf *wanted = &expected[has_shares ? work->view.labels[i].share : 0];
        if (span_equal(stored_on(work, i), buf_span(wanted)))
            verdicts.good |= site_bit(i);
        else if (stored_on(work, i).n == wanted->n)
            verdicts.rotten |= site_bit(i);
    }
    for (size_t i = 0; i < MAX_SITES; i++)
        buf_free(&expected[i]);
    verdicts.bad = work->view.current & ~work->group.pending & ~verdicts.good;
    verdicts.rotten |= ~work->answered & ~ended_with(&work->group, ERR_NOT_FOUND);
    verdicts.rotten &= verdicts.bad;
    return verdicts;
}

status dispersal_inspect(store *s, const char *name, size_t max, const blob_test *test, buf *out,
                         site_verdicts *verdicts) {
    dispersal *d = (dispersal *)s;
    SCOPED(inspection) work = {.name = name, .max = LESSER(max, (size_t)UINT32_MAX), .test = test};
    *verdicts = (site_verdicts){0};
    TRY(sites_view(d, VIEW_OF_ALL, &work.view));
    bool has_shares = is_cut_into_shares(name);
    size_t max_stored = has_shares ? stripe_count(d->code, work.max) * SHARE_BLOCK : work.max + COPY_TRAILER;
    for (size_t i = 0; i < d->count; i++)
        if (site_set_has(work.view.current, i) || (has_shares && work.view.states[i] == SITE_OUTDATED))
            group_start(&work.group, i, get_call_new(d, i, name, max_stored));
    TRY(await_group(d, &work.group, d->code.need, transfer_patience(d)));
    work.answered = ended_with(&work.group, OK);

    bool is_found = has_shares ? find_by_shares(&work) : find_by_copies(&work);
    if (!is_found)
        return store_get(s, name, max, out);
    *verdicts = compare_sites(&work);
    for (size_t i = 0; i < d->count; i++)
        if (site_set_has(verdicts->rotten & work.answered, i))
            site_note_bad_bytes(d, i, name);
    buf_add(out, buf_span(&work.blob));
    return OK;
}

static bool bytes_have_hash(void *hash, span bytes) {
    digest actual = sha256(bytes);
    return digest_equal(&actual, hash);
}

blob_test test_of_hash(digest *hash) {
    return (blob_test){.accepts = bytes_have_hash, .context = hash};
}

status store_get_tested(store *s, const char *name, size_t max, const blob_test *test, buf *out) {
    size_t start = out->n;
    TRY(store_get(s, name, max, out));
    span answer = out->n > start ? (span){out->p + start, out->n - start} : span_text("");
    if (!store_is_dispersed(s) || test->accepts(test->context, answer))
        return OK;
    site_verdicts verdicts;
    out->n = start;
    return dispersal_inspect(s, name, max, test, out, &verdicts);
}

status store_get_agreed(store *s, const char *name, size_t max, buf *out) {
    size_t start = out->n;
    /* This also says whether the name counts at all. */
    TRY(store_get(s, name, max, out));
    if (!store_is_dispersed(s))
        return OK;
    site_verdicts verdicts;
    out->n = start;
    return dispersal_inspect(s, name, max, NULL, out, &verdicts);
}

status dispersal_mend(store *s, const char *name, span bytes, site_set sites) {
    dispersal *d = (dispersal *)s;
    site_view view;
    TRY(sites_view(d, VIEW_OF_ALL, &view));
    if (sites & ~view.current)
        return fail_for_lack_of_sites(d, &view, ERR_FAILED, "a store cannot be refilled");
    store_upload upload = {
        .name = name, .parts = &bytes, .part_count = 1, .is_private = layout_is_private(name)};
    return sites_put_on(d, &view, sites, &upload);
}
