#include "client/wrapper.h"

#include "base/operation.h"
#include "client/pieces.h"
#include "client/requests.h"
#include "crypto/sha256.h"
#include "crypto/wrap.h"
#include "format/container.h"

enum { MAX_LANES = 8, MAX_PASSES = 8 };

/* One thread's buffers, which serve batch after batch. */
typedef struct {
    digests ids, hashes; /* that were asked for, and of what came */
    get_packages_reply shared;
    buf masked;
    digests good_ids;
    spans good_shared; /* the packages that have those ids */
    put_wrapped_reply stored;
    aes_ctr *cipher;
} wrap_lane;

typedef struct {
    vault *v;
    uint32_t epoch;
    secret_key key;
    list_unwrapped_reply page;
    wrap_lane lanes[MAX_LANES];
    atomic_bool cannot_report, has_failed;
    atomic_bool lost_staged; /* in this pass, a prune has taken a container before it was confirmed */

    pthread_mutex_t lock; /* of the rest */
    size_t next;          /* the first package of the page that no lane has taken */
    confirm_wrapped_request staged;
    wrapped_totals totals;
} wrapper;

static void wrapper_free(wrapper *w) {
    for (wrap_lane *lane = w->lanes; lane < w->lanes + MAX_LANES; lane++) {
        free(lane->ids.at);
        free(lane->hashes.at);
        get_packages_reply_free(&lane->shared);
        buf_free(&lane->masked);
        free(lane->good_ids.at);
        free(lane->good_shared.at);
        put_wrapped_reply_free(&lane->stored);
        if (lane->cipher)
            aes_ctr_free(lane->cipher);
    }
    list_unwrapped_reply_free(&w->page);
    wipe(&w->key, sizeof w->key);
}

/* Takes about a container's worth of the page. It leaves the lane without ids at the end. */
static void take_batch(wrapper *w, wrap_lane *lane) {
    LOCK(&w->lock);
    size_t bytes = 0;
    lane->ids.n = 0;
    while (w->next < w->page.packages.n && bytes < CONTAINER_TARGET && lane->ids.n < WRAPPED_PER_CONTAINER) {
        const listed_package *package = &w->page.packages.at[w->next];
        vec_add(&lane->ids, package->id);
        bytes += package->size;
        w->next++;
    }
}

static void mask_all(const wrapper *w, wrap_lane *lane) {
    lane->masked.n = 0;
    for (size_t i = 0; i < lane->ids.n; i++) {
        span package = lane->shared.pieces.at[i];
        if (package.n)
            wrap_copy(lane->cipher, &w->key, &lane->ids.at[i], package, buf_extend(&lane->masked, package.n));
    }
}

static void hash_all(wrap_lane *lane) {
    AUTO_FREE sha256_jobs jobs = {0};
    while (lane->hashes.n < lane->ids.n)
        vec_push(&lane->hashes);
    for (size_t i = 0; i < lane->ids.n; i++)
        *vec_push(&jobs) = (sha256_job){.data = lane->shared.pieces.at[i], .out = &lane->hashes.at[i]};
    sha256_many(jobs.at, jobs.n);
}

/* Leaves in `masked` only the packages that match their ids, and lists the others. */
static void keep_good(wrap_lane *lane, spans *wrapped, digests *bad) {
    size_t from = 0, to = 0;
    lane->good_ids.n = 0;
    lane->good_shared.n = 0;
    for (size_t i = 0; i < lane->ids.n; i++) {
        span package = lane->shared.pieces.at[i];
        if (package.n && digest_equal(&lane->hashes.at[i], &lane->ids.at[i])) {
            if (from != to)
                memmove(lane->masked.p + to, lane->masked.p + from, package.n);
            *vec_push(wrapped) = (span){.p = lane->masked.p + to, .n = package.n};
            vec_add(&lane->good_ids, lane->ids.at[i]);
            vec_add(&lane->good_shared, package);
            to += package.n;
        } else {
            vec_add(bad, lane->ids.at[i]);
        }
        from += package.n;
    }
    lane->masked.n = to;
}

/* It unmasks what the store gave back, and so also finds a fault of this machine's memory. */
static bool reads_back(const wrapper *w, const wrap_lane *lane) {
    span container = lane->stored.container;
    uint8_t *bytes = lane->stored.storage.p + (container.p - lane->stored.storage.p);
    AUTO_FREE container_table table = {0};
    if (container_read_table(container, container.n, &table) != OK || table.n != lane->good_ids.n)
        return false;
    for (size_t i = 0; i < table.n; i++) {
        const container_row *row = &table.at[i];
        wrap_toggle(lane->cipher, &w->key, &row->package, bytes + row->offset, row->size);
        span unmasked = {.p = bytes + row->offset, .n = row->size};
        if (!digest_equal(&row->package, &lane->good_ids.at[i]) || row->epoch != w->epoch ||
            !span_equal(unmasked, lane->good_shared.at[i]))
            return false;
    }
    return true;
}

/* `due` gets the staged containers once there are enough for a confirmation. */
static void note_staged(wrapper *w, const wrap_lane *lane, confirm_wrapped_request *due) {
    LOCK(&w->lock);
    w->staged.containers[w->staged.count] =
        (staged_container){.name = lane->stored.name, .size = lane->stored.container.n};
    w->staged.count++;
    w->totals.packages += lane->good_ids.n;
    w->totals.bytes += lane->masked.n;
    if (w->staged.count == CONTAINERS_PER_CONFIRMATION) {
        *due = w->staged;
        w->staged.count = 0;
    }
}

static void note_unreadable(wrapper *w, const digests *bad) {
    pieces_report_bad(w->v, false, bad->at, bad->n, &w->cannot_report);
    LOCK(&w->lock);
    w->totals.unreadable += bad->n;
}

static STATUS confirm(wrapper *w, const confirm_wrapped_request *staged) {
    confirm_wrapped_reply reply = {0};
    if (staged->count)
        TRY(ask_confirm_wrapped(w->v->s->storage, staged, &reply));
    if (reply.gone)
        w->lost_staged = true;
    return OK;
}

static STATUS wrap_batch(wrapper *w, wrap_lane *lane) {
    SCOPED(put_wrapped_request) request = {.vault = w->v->id, .epoch = w->epoch};
    AUTO_FREE digests bad = {0};
    TRY(packages_download_verified(w->v, ID_LIST(lane->ids), &lane->shared));
    /* The hash comes second, so that it vouches for the bytes that the masked ones were made from. */
    mask_all(w, lane);
    hash_all(lane);
    keep_good(lane, &request.packages, &bad);
    note_unreadable(w, &bad);
    if (request.packages.n == 0)
        return OK;

    request.ids = ID_LIST(lane->good_ids);
    request.bulk = buf_span(&lane->masked);
    TRY(ask_put_wrapped(w->v->s->storage, &request, &lane->stored));
    if (!reads_back(w, lane))
        return failure(
            ERR_DAMAGED,
            "a new container did not read back as it was written, so it is not used. Check the store's "
            "disks and this machine's memory");
    confirm_wrapped_request due = {0};
    note_staged(w, lane, &due);
    progress_add(lane->masked.n);
    return confirm(w, &due);
}

static status run_lane(void *context, size_t index) {
    wrapper *w = context;
    wrap_lane *lane = &w->lanes[index];
    if (!lane->cipher)
        lane->cipher = aes_ctr_new();
    status result = OK;
    while (result == OK && !w->has_failed) {
        take_batch(w, lane);
        if (lane->ids.n == 0)
            return OK;
        result = check_cancelled();
        if (result == OK)
            result = wrap_batch(w, lane);
    }
    w->has_failed = true;
    return result;
}

/* All of a page is confirmed before the next is listed, so that no package comes twice. */
static STATUS wrap_page(wrapper *w) {
    const session *s = w->v->s;
    size_t lanes = LESSER(s->lanes, (size_t)MAX_LANES);
    w->next = 0;
    TRY(run_in_parallel(lanes, lanes, run_lane, w));
    TRY(confirm(w, &w->staged));
    w->staged.count = 0;
    return OK;
}

static STATUS run_pass(wrapper *w, bool by_id) {
    list_unwrapped_request request = {.vault = w->v->id, .by_id = by_id};
    w->totals.unreadable = 0;
    w->lost_staged = false;
    do {
        TRY(ask_list_unwrapped(w->v->s->storage, &request, &w->page));
        TRY(wrap_page(w));
        request.after = w->page.after;
    } while (w->page.has_more);
    return OK;
}

status wrap_remaining_packages(vault *v, wrapped_totals *out) {
    SCOPED(wrapper) w = {.v = v, .staged = {.vault = v->id}};
    TRY(vault_unlock(v));
    w.epoch = vault_head(v)->epoch;
    TRY(vault_wrap_key(v, w.epoch, &w.key));
    TRY(run_pass(&w, false));
    for (int pass = 0; pass < MAX_PASSES; pass++) {
        TRY(run_pass(&w, true));
        *out = w.totals;
        /* What could not be read may only have been pruned since it was listed, so it gets a second try. */
        if (!w.lost_staged && (w.totals.unreadable == 0 || pass > 0))
            return OK;
    }
    return failure(ERR_FAILED, "prunes keep deleting the new containers before they are entered");
}
