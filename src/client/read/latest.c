#include "client/read/latest.h"

#include "base/idmap.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/read/clock_skew.h"
#include "crypto/sha256.h"

#include <strings.h>

static digest host_key(label host) {
    return sha256(SPAN_OF(host));
}

/* A member web2 also stands for the host web2.example.com. */
static bool host_is_named_after(const char *host, const member *m) {
    size_t length = strlen(m->name);
    return strncasecmp(host, m->name, length) == 0 && (host[length] == '\0' || host[length] == '.');
}

/* Maps hosts to the write-only members who bear their names. A snapshot shows only the label of its host, so
 * longer forms of a name are known only for the hosts that were asked for. */
static void find_namesakes(const session *s, const strings *asked_hosts, idmap *out) {
    vec_each (m, &s->roster->members) {
        if (m->kind != MEMBER_HOST)
            continue;
        digest key = host_key(host_label(s, m->name));
        idmap_put(out, &key, m);
        vec_each (host, asked_hosts) {
            if (!host_is_named_after(*host, m))
                continue;
            key = host_key(host_label(s, *host));
            if (!idmap_get(out, &key))
                idmap_put(out, &key, m);
        }
    }
}

/* Names are compared, and not ids, because an admin who enrols a name again means the same party. */
static bool is_another_party(const member *a, const member *b) {
    return strcmp(a->name, b->name) != 0;
}

typedef struct {
    idmap namesakes; /* from a host to the write-only member of that name */
    /* From a host to its first snapshot, and to one by a different signer. Whoever signed a snapshot of that
     * host differs from at least one of the two. */
    idmap first, by_another;
} host_claims;

static void host_claims_free(host_claims *claims) {
    idmap_free(&claims->namesakes);
    idmap_free(&claims->first);
    idmap_free(&claims->by_another);
}

/* Someone other than its signer whose host the snapshot may name, or NULL. */
static const member *other_claimant_of(const host_claims *claims, const history_item *item) {
    const member *signer = history_item_signer(item);
    /* The member trusts their own snapshots, and those of whoever governs the vault. */
    if (signer->id == item->v->s->self->id || may_govern(vault_head(item->v), signer))
        return NULL;
    digest key = host_key(history_item_host(item));
    const member *namesake = idmap_get(&claims->namesakes, &key);
    if (namesake)
        return is_another_party(namesake, signer) ? namesake : NULL;
    /* Colleagues who share a vault often share a machine too. */
    if (snapshot_first_arrival(&item->root).by_reader)
        return NULL;
    const history_item *other = idmap_get(&claims->first, &key);
    if (!is_another_party(history_item_signer(other), signer))
        other = idmap_get(&claims->by_another, &key);
    return other ? history_item_signer(other) : NULL;
}

void mark_disputed_hosts(history *h, const strings *asked_hosts) {
    if (!h->items.n)
        return;
    SCOPED(host_claims) claims = {0};
    find_namesakes(h->items.at[0].v->s, asked_hosts, &claims.namesakes);
    vec_each (item, &h->items) {
        digest key = host_key(history_item_host(item));
        const history_item *first = idmap_get(&claims.first, &key);
        if (!first)
            idmap_put(&claims.first, &key, item);
        else if (is_another_party(history_item_signer(first), history_item_signer(item)))
            idmap_put(&claims.by_another, &key, item);
    }
    vec_each (item, &h->items) {
        const member *other = other_claimant_of(&claims, item);
        item->host_is_disputed = other != NULL;
        item->other_claimant = other ? other->slot : 0;
    }
}

static const char *other_claimant_name(const history_item *item) {
    return roster_name(item->v->s->roster, item->other_claimant);
}

typedef struct {
    history_item *item;
    bool is_future;
} ranked_item;

static ranked_item rank(history_item *item, int64_t now) {
    return (ranked_item){.item = item, .is_future = snapshot_is_future(&item->root, now)};
}

/* The better claim to be the latest comes first. */
static int compare_ranks(const void *a, const void *b) {
    const ranked_item *x = a, *y = b;
    if (x->is_future != y->is_future)
        return ORDER(x->is_future, y->is_future);
    int order =
        timestamp_compare(snapshot_likely_moment(&y->item->root), snapshot_likely_moment(&x->item->root));
    return order ? order : ORDER(y->item, x->item);
}

status latest_snapshot(const history *h, const vault *v, int64_t now, history_item **out) {
    ranked_item best = {0};
    vec_each (item, &h->items) {
        if (v && item->v != v)
            continue;
        ranked_item next = rank(item, now);
        if (!best.item || compare_ranks(&next, &best) < 0)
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
            short_id(&best.item->root.id).s, history_item_signer(best.item)->name,
            other_claimant_name(best.item));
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
                short_id(&s->id).s, date.s, format_local_time(history_item_received(item).seconds).s,
                consequence);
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
            short_id(&chosen->root.id).s, history_item_signer(chosen)->name, other_claimant_name(chosen));
}

/* A series is the snapshots of one vault, signer, host and set of paths. */
static digest series_key(const history_item *item) {
    const snapshot *root = &item->root;
    return SHA256_OF(SPAN_OF(root->vault), SPAN_OF(history_item_signer(item)->id), SPAN_OF(root->host),
                     SPAN_OF(root->paths));
}

void choose_latest_of_each(const history *h, uint64_t count, int64_t now, bool *chosen) {
    AUTO_FREE VEC(ranked_item) latest_first = {0};
    for (size_t i = 0; i < h->items.n; i++)
        if (chosen[i])
            vec_add(&latest_first, rank(&h->items.at[i], now));
    vec_sort(&latest_first, compare_ranks);

    AUTO_FREE uint64_t *counters = xcalloc(latest_first.n + 1, sizeof *counters);
    SCOPED(idmap) counter_of_series = {0};
    const history_item *first_future = NULL;
    vec_each (next, &latest_first) {
        digest key = series_key(next->item);
        uint64_t *seen = idmap_get(&counter_of_series, &key);
        if (!seen) {
            seen = &counters[counter_of_series.n];
            idmap_put(&counter_of_series, &key, seen);
        }
        *seen += 1;
        chosen[next->item - h->items.at] = *seen <= count;
        if (next->is_future && !first_future)
            first_future = next->item;
    }
    if (first_future)
        warn_of_date(first_future, now, "and counts after all others");
}

/* `best` may be NULL. */
static const history_item *later_received(const history_item *best, const history_item *item) {
    if (best && timestamp_compare(history_item_received(best), history_item_received(item)) >= 0)
        return best;
    return item;
}

const history_item *last_commit(const history *h, const vault *v, const member *writer, int64_t now) {
    const history_item *past = NULL;
    const history_item *future = NULL;
    vec_each (item, &h->items) {
        if (item->v != v || (writer && history_item_signer(item)->id != writer->id))
            continue;
        if (is_ahead_of(history_item_received(item), now))
            future = later_received(future, item);
        else
            past = later_received(past, item);
    }
    return past ? past : future;
}
