#include "client/read/latest.h"

#include "base/idmap.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/read/dating.h"
#include "crypto/sha256.h"

#include <strings.h>

static digest host_key(label host) {
    return sha256(SPAN_OF(host));
}

/* Maps hosts to the write-only members who bear their names. A member web2 also stands for a host that was
 * asked for as web2.example.com. */
static void find_namesakes(const session *s, const strings *asked_hosts, idmap *out) {
    vec_each (m, &s->roster->members) {
        if (m->kind != MEMBER_HOST)
            continue;
        digest key = host_key(host_label(s, m->name));
        idmap_put(out, &key, m);
        size_t length = strlen(m->name);
        vec_each (host, asked_hosts) {
            if (strncasecmp(*host, m->name, length) != 0 || ((*host)[length] && (*host)[length] != '.'))
                continue;
            key = host_key(host_label(s, *host));
            if (!idmap_get(out, &key))
                idmap_put(out, &key, m);
        }
    }
}

static const member *signer_of(const history_item *item) {
    return roster_entry(item->v->s->roster, item->root.signer);
}

/* Names are compared, and not ids, because an admin who enrols a name again means the same party. */
static bool is_another(const member *a, const member *b) {
    return strcmp(a->name, b->name) != 0;
}

typedef struct {
    idmap namesakes;
    /* For each host, a snapshot by each of two different signers. That is enough to give everyone a rival. */
    idmap firsts, seconds;
} host_claims;

static void host_claims_free(host_claims *claims) {
    idmap_free(&claims->namesakes);
    idmap_free(&claims->firsts);
    idmap_free(&claims->seconds);
}

static const member *rival_of(const host_claims *claims, const history_item *item) {
    const member *signer = signer_of(item);
    if (signer->id == item->v->s->self->id || may_govern(vault_head(item->v), signer))
        return NULL;
    digest key = host_key(item->root.host);
    const member *namesake = idmap_get(&claims->namesakes, &key);
    if (namesake)
        return is_another(namesake, signer) ? namesake : NULL;
    /* Colleagues who share a vault often share a machine too. */
    if (item->root.by_reader)
        return NULL;
    const history_item *other = idmap_get(&claims->firsts, &key);
    if (!is_another(signer_of(other), signer))
        other = idmap_get(&claims->seconds, &key);
    return other ? signer_of(other) : NULL;
}

void mark_disputed_hosts(history *h, const strings *asked_hosts) {
    if (!h->items.n)
        return;
    SCOPED(host_claims) claims = {0};
    find_namesakes(h->items.at[0].v->s, asked_hosts, &claims.namesakes);
    vec_each (item, &h->items) {
        digest key = host_key(item->root.host);
        const history_item *first = idmap_get(&claims.firsts, &key);
        if (!first)
            idmap_put(&claims.firsts, &key, item);
        else if (is_another(signer_of(first), signer_of(item)))
            idmap_put(&claims.seconds, &key, item);
    }
    vec_each (item, &h->items) {
        const member *rival = rival_of(&claims, item);
        item->host_is_disputed = rival != NULL;
        item->other_claimant = rival ? rival->entry : 0;
    }
}

static const char *rival_name(const history_item *item) {
    return roster_name(item->v->s->roster, item->other_claimant);
}

typedef struct {
    history_item *item;
    bool is_future;
} ranked;

static ranked rank(history_item *item, int64_t now) {
    return (ranked){.item = item, .is_future = snapshot_is_future(&item->root, now)};
}

/* The better claim to be the latest comes first. */
static int compare_ranks(const void *a, const void *b) {
    const ranked *x = a, *y = b;
    if (x->is_future != y->is_future)
        return ORDER(x->is_future, y->is_future);
    int order =
        timestamp_compare(snapshot_likely_moment(&y->item->root), snapshot_likely_moment(&x->item->root));
    return order ? order : ORDER(y->item, x->item);
}

status latest_snapshot(const history *h, const vault *v, int64_t now, history_item **out) {
    ranked best = {0};
    vec_each (item, &h->items) {
        ranked next = rank(item, now);
        if ((!v || item->v == v) && (!best.item || compare_ranks(&next, &best) < 0))
            best = next;
    }
    *out = NULL;
    if (!best.item)
        return failure(h->damaged ? ERR_DAMAGED : ERR_NOT_FOUND,
                       "the vault has no such snapshot. See: reed snapshots");
    if (best.item->host_is_disputed && h->narrowed_by_host)
        return failure(
            ERR_FAILED,
            "the latest snapshot of that host, %s, was signed by %s, but the host may be that of %s. Any "
            "writer can claim any host, so say whose snapshot you mean with --user",
            short_id(&best.item->root.id).s, signer_of(best.item)->name, rival_name(best.item));
    *out = best.item;
    return OK;
}

static void warn_of_date(const history_item *item, int64_t now, const char *consequence) {
    const snapshot *s = &item->root;
    phrase date = format_local_time(snapshot_moment(s).seconds);
    if (snapshot_is_future(s, now))
        warning("snapshot %s is dated in the future, %s, %s. Check the clocks: this machine's says %s",
                short_id(&s->id).s, date.s, consequence, format_local_time(now).s);
    else if (snapshot_is_postdated(s))
        warning("snapshot %s is dated %s, which was in the future when it was received, at %s, %s",
                short_id(&s->id).s, date.s, format_local_time(s->received.seconds).s, consequence);
}

void warn_about_latest(const history *h, const history_item *chosen, int64_t now) {
    const history_item *last_dated = &h->items.at[h->items.n - 1];
    if (snapshot_is_future(&chosen->root, now))
        warn_of_date(chosen, now, "as are all others, and is taken as the latest");
    else if (last_dated != chosen)
        warn_of_date(last_dated, now, "and is not taken as the latest");
    if (chosen->host_is_disputed)
        warning(
            "the latest snapshot, %s, was signed by %s, but its host may be that of %s. --user says whose "
            "snapshot you mean",
            short_id(&chosen->root.id).s, signer_of(chosen)->name, rival_name(chosen));
}

void choose_latest_of_each(const history *h, uint64_t count, int64_t now, bool *chosen) {
    AUTO_FREE VEC(ranked) order = {0};
    for (size_t i = 0; i < h->items.n; i++)
        if (chosen[i])
            vec_add(&order, rank(&h->items.at[i], now));
    vec_sort(&order, compare_ranks);

    SCOPED(idmap) series = {0}; /* to the series' counter in `taken` */
    AUTO_FREE uint64_t *taken = xcalloc(order.n + 1, sizeof *taken);
    const history_item *future = NULL;
    vec_each (next, &order) {
        const snapshot *s = &next->item->root;
        digest key = SHA256_OF(SPAN_OF(s->vault), SPAN_OF(signer_of(next->item)->id), SPAN_OF(s->host),
                               SPAN_OF(s->paths));
        if (!idmap_get(&series, &key))
            idmap_put(&series, &key, &taken[series.n]);
        uint64_t *so_far = idmap_get(&series, &key);
        chosen[next->item - h->items.at] = ++*so_far <= count;
        if (next->is_future && !future)
            future = next->item;
    }
    if (future)
        warn_of_date(future, now, "and counts after all others");
}

const history_item *last_commit(const history *h, const vault *v, const member *writer, int64_t now) {
    const history_item *past = NULL, *future = NULL;
    vec_each (item, &h->items) {
        if (item->v != v || (writer && signer_of(item)->id != writer->id))
            continue;
        const history_item **last = is_ahead_of(item->root.received, now) ? &future : &past;
        if (!*last || timestamp_compare(item->root.received, (*last)->root.received) > 0)
            *last = item;
    }
    return past ? past : future;
}
