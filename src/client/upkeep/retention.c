#include "client/upkeep/retention.h"

#include "base/idmap.h"
#include "crypto/sha256.h"

#include <time.h>

static const char *const period_names[] = {"last", "hourly", "daily", "weekly", "monthly", "yearly"};

void retention_free(retention *r) {
    strings_free(&r->tags);
}

static bool is_set(duration d) {
    return d.months || d.days || d.seconds;
}

bool retention_is_empty(const retention *r) {
    bool any = r->tags.n > 0;
    for (size_t p = 0; p < KEEP_PERIODS; p++)
        any |= r->counts[p] || is_set(r->within[p]);
    return !any;
}

void verdicts_free(verdicts *list) {
    vec_each (v, list)
        strings_free(&v->reasons);
    free(list->at);
}

static int64_t moment_of(const verdict *v) {
    return snapshot_moment(&v->item->root).seconds;
}

/* Names the hour, day, ISO week, month or year, in local time. */
static phrase bucket_of(size_t period, int64_t moment) {
    phrase name = {{0}};
    time_t t = moment;
    struct tm local = {0};
    localtime_r(&t, &local);
    if (period == KEEP_WEEKLY)
        strftime(name.s, sizeof name.s, "%G %V", &local);
    else if (strftime(name.s, sizeof name.s, "%Y %m %d %H", &local))
        name.s[strlen(name.s) - (period == KEEP_HOURLY    ? 0
                                 : period == KEEP_DAILY   ? 3
                                 : period == KEEP_MONTHLY ? 6
                                                          : 9)] = 0;
    return name;
}

/* The newest of each bucket, and the oldest of all while the rule has room left. */
static void keep_buckets(verdict *group, size_t n, size_t period, uint64_t count, int64_t since,
                         const char *suffix) {
    phrase last = {{0}};
    for (size_t i = 0; i < n && count && moment_of(&group[i]) > since; i++) {
        phrase bucket = bucket_of(period, moment_of(&group[i]));
        bool first = period == KEEP_LAST || strcmp(bucket.s, last.s) != 0;
        if (!first && i + 1 < n)
            continue;
        vec_add(&group[i].reasons,
                period == KEEP_LAST && *suffix
                    ? xstrdup(suffix + 1)
                    : xprintf("%s%s snapshot%s", first ? "" : "oldest ", period_names[period], suffix));
        count -= count != KEEP_UNLIMITED;
        last = bucket;
    }
}

static STATUS judge_group(const retention *r, verdict *group, size_t n, int64_t now) {
    int64_t latest = now;
    for (size_t i = n; i--;)
        latest = moment_of(&group[i]) <= now ? moment_of(&group[i]) : latest;
    for (size_t p = 0; p < KEEP_PERIODS; p++) {
        keep_buckets(group, n, p, r->counts[p], INT64_MIN, "");
        if (is_set(r->within[p]))
            keep_buckets(group, n, p, KEEP_UNLIMITED, time_before(latest, r->within[p]),
                         " within the time kept");
    }
    bool any = false;
    for (verdict *v = group; v < group + n; v++) {
        vec_each (tags, &r->tags)
            if (has_tags(&v->item->about, &(strings){tags, 1}))
                vec_add(&v->reasons, xprintf("has tags %s", *tags));
        any |= v->reasons.n > 0;
    }
    return any ? OK
               : failure(ERR_FAILED,
                         "the rules keep none of the %zu snapshots in the group of %s, so nothing was "
                         "forgotten. Add a rule, narrow with --host or --path, or name them by id",
                         n, short_id(&group->item->root.id).s);
}

static digest group_of(const retention *r, const history_item *item) {
    const snapshot *s = &item->root;
    const member *signer = roster_entry(item->v->s->people, s->signer);
    SCOPED(buf) key = {0};
    SCOPED(strings) tags = {0};
    buf_value(&key, s->vault);
    buf_var(&key, signer->id);
    buf_put(&key, &s->host, r->by_host ? sizeof s->host : 0);
    buf_put(&key, &s->paths, r->by_paths ? sizeof s->paths : 0);
    for (size_t i = 0; r->by_tags && i < item->about.tags.n; i++)
        strings_add(&tags, item->about.tags.at[i]);
    strings_sort_unique(&tags);
    buf_strings(&key, &tags);
    return sha256(buf_span(&key));
}

static int compare_verdicts(const void *a, const void *b) {
    const verdict *x = a, *y = b;
    return x->group != y->group ? ORDER(x->group, y->group) : ORDER(y->item, x->item);
}

status retention_apply(const retention *r, const history *h, int64_t now, verdicts *out) {
    SCOPED(idmap) firsts = {0};
    vec_each (item, &h->items) {
        if ((r->tags.n || r->by_tags) && !item->opened)
            return failure(may_read(vault_head(item->v), item->v->s->who) ? ERR_DAMAGED : ERR_DENIED,
                           "the tags of snapshot %s cannot be read, so nothing was forgotten",
                           short_id(&item->root.id).s);
        digest key = group_of(r, item);
        if (!idmap_get(&firsts, &key))
            idmap_put(&firsts, &key, item);
        *vec_push(out) = (verdict){item, (size_t)((history_item *)idmap_get(&firsts, &key) - h->items.at)};
    }
    vec_sort(out, compare_verdicts);
    for (size_t at = 0, end; at < out->n; at = end) {
        for (end = at; end < out->n && out->at[end].group == out->at[at].group;)
            end++;
        TRY(judge_group(r, out->at + at, end - at, now));
    }
    return OK;
}

status forget_snapshots(const verdicts *list) {
    for (size_t at = 0; at < list->n;) {
        const vault *v = list->at[at].item->v;
        AUTO_FREE digests ids = {0};
        for (; at < list->n && list->at[at].item->v == v && ids.n < BATCH_MAX_ITEMS; at++)
            if (list->at[at].reasons.n == 0)
                vec_add(&ids, list->at[at].item->root.id);
        SCOPED(buf) fields = vault_request(v);
        buf_digests(&fields, ids.at, ids.n);
        TRY(service_ask(v->s->storage, OP_FORGET, &fields, NULL));
    }
    return OK;
}
