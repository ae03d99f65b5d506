#include "client/upkeep/retention.h"

#include "base/idmap.h"
#include "base/operation.h"
#include "client/read/dating.h"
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

/* A snapshot, with the time by which the rules are to go. */
typedef struct {
    verdict *v;
    timestamp moment;
    bool wants_reasons; /* false if an earlier pass has kept it */
} candidate;
typedef VEC(candidate) candidates;

static int compare_newest_first(const void *a, const void *b) {
    const candidate *x = a, *y = b;
    int order = timestamp_compare(y->moment, x->moment);
    return order ? order : ORDER(x->v, y->v);
}

/* Names the hour, day, ISO week, month or year, in local time. The offset tells apart the two hours that have
 * one name when summer time ends. */
static digest bucket_of(keep_period period, timestamp moment) {
    struct tm local = {0};
    localtime_r(&(time_t){moment.seconds}, &local);
    phrase name = {{0}};
    if (period == KEEP_HOURLY)
        strftime(name.s, sizeof name.s, "%F %H %z", &local);
    else if (period == KEEP_DAILY)
        strftime(name.s, sizeof name.s, "%F", &local);
    else if (period == KEEP_WEEKLY)
        strftime(name.s, sizeof name.s, "%G %V", &local);
    else if (period == KEEP_MONTHLY)
        strftime(name.s, sizeof name.s, "%Y %m", &local);
    else
        strftime(name.s, sizeof name.s, "%Y", &local);
    return sha256(span_text(name.s));
}

/* One flag, such as --keep-daily 7 or --keep-within-daily 1m. */
typedef struct {
    keep_period period;
    uint64_t count;
    bool is_within;
    timestamp cutoff; /* with is_within: only later snapshots count */
} rule;

static char *reason_for(const rule *r, bool newest_of_bucket) {
    if (r->is_within && r->period == KEEP_LAST)
        return xstrdup("within the time kept");
    return xprintf("%s%s snapshot%s", newest_of_bucket ? "" : "oldest ", period_names[r->period],
                   r->is_within ? " within the time kept" : "");
}

/* Keeps the newest of each bucket, and the oldest of all while the rule has room left. Every bucket is
 * remembered, because a day comes back where the clocks are set back across midnight. */
static void apply_rule(const rule *r, const candidates *list) {
    SCOPED(idmap) seen = {0};
    uint64_t kept = 0;
    for (size_t i = 0; i < list->n && kept < r->count; i++) {
        candidate *c = &list->at[i];
        if (r->is_within && timestamp_compare(c->moment, r->cutoff) <= 0)
            return;
        bool newest_of_bucket = true;
        if (r->period != KEEP_LAST) {
            digest bucket = bucket_of(r->period, c->moment);
            newest_of_bucket = !idmap_get(&seen, &bucket);
            idmap_put(&seen, &bucket, c);
        }
        if (!newest_of_bucket && i + 1 < list->n)
            continue;
        kept++;
        if (c->wants_reasons)
            vec_add(&c->v->reasons, reason_for(r, newest_of_bucket));
    }
}

static void apply_rules(const retention *r, candidates *list, int64_t now) {
    if (!list->n)
        return;
    vec_sort(list, compare_newest_first);
    timestamp latest = list->at[0].moment;
    latest.seconds = LESSER(latest.seconds, now);
    for (keep_period period = 0; period < KEEP_PERIODS; period++) {
        apply_rule(&(rule){.period = period, .count = r->counts[period]}, list);
        if (!is_set(r->within[period]))
            continue;
        rule within = {.period = period, .count = KEEP_UNLIMITED, .is_within = true, .cutoff = latest};
        within.cutoff.seconds = time_fully_before(latest.seconds, r->within[period]);
        apply_rule(&within, list);
    }
}

/* The snapshots of one signer, and by default of one host and set of paths. */
typedef struct {
    verdict *at;
    size_t n;
} group;

/* A doubtful snapshot must not push out a sound one, so the first pass goes without them. The others let it
 * stay as long as the rules would keep it, whichever of the writer's and the server's clock was right. */
typedef enum { PASS_SOUND_ONLY, PASS_AS_DATED, PASS_AS_RECEIVED, PASSES } pass;

static bool is_doubtful(const history_item *item) {
    bool damaged = !item->opened && may_read(vault_head(item->v), item->v->s->self);
    return damaged || snapshot_is_postdated(&item->root);
}

static void run_passes(const retention *r, const group *g, const time_range *range, int64_t now) {
    bool any_doubtful = false;
    for (pass p = PASS_SOUND_ONLY; p < PASSES && (p == PASS_SOUND_ONLY || any_doubtful); p++) {
        AUTO_FREE candidates list = {0};
        vec_each (v, g) {
            const snapshot *s = &v->item->root;
            if (snapshot_is_future(s, now) || !time_range_has(range, s))
                continue;
            if (p == PASS_SOUND_ONLY && is_doubtful(v->item)) {
                any_doubtful = true;
                continue;
            }
            candidate c = {.v = v, .moment = snapshot_moment(s), .wants_reasons = v->reasons.n == 0};
            if (p == PASS_AS_RECEIVED)
                c.moment = snapshot_likely_moment(s);
            vec_add(&list, c);
        }
        apply_rules(r, &list, now);
    }
}

static STATUS judge_group(const retention *r, const group *g, int64_t now) {
    run_passes(r, g, &r->range, now);
    /* A range must never cost a snapshot that would stay without it. It could, by moving the time from which
     * --keep-within counts: a month before 30 March, 23:00, is later than a month before 31 March, 01:00. */
    if (r->range.has_start || r->range.has_end)
        run_passes(r, g, &(time_range){0}, now);

    size_t kept = 0, removed = 0;
    vec_each (v, g) {
        if (!time_range_has(&r->range, &v->item->root))
            continue;
        vec_each (tags, &r->tags)
            if (summary_has_tags(&v->item->summary, *tags))
                vec_add(&v->reasons, xprintf("has tags %s", *tags));
        kept += v->reasons.n > 0;
        if (snapshot_is_future(&v->item->root, now))
            strings_add(&v->reasons, "dated in the future");
        removed += v->reasons.n == 0;
    }
    if (removed && !kept)
        return failure(ERR_FAILED,
                       "the rules keep none of the %zu snapshots in the group of %s, so nothing was "
                       "forgotten. Add a rule, narrow with --host or --path, or name them by id",
                       removed, short_id(&g->at->item->root.id).s);
    return OK;
}

static void drop_out_of_range(verdicts *list, const time_range *range) {
    size_t left = 0;
    vec_each (v, list) {
        if (time_range_has(range, &v->item->root))
            list->at[left++] = *v;
        else
            strings_free(&v->reasons);
    }
    list->n = left;
}

static void warn_of_dates(const verdicts *list, int64_t now) {
    const snapshot *future = NULL, *postdated = NULL;
    size_t future_count = 0, postdated_count = 0;
    vec_each (v, list) {
        const snapshot *s = &v->item->root;
        if (snapshot_is_future(s, now)) {
            future = s;
            future_count++;
        } else if (snapshot_is_postdated(s)) {
            postdated = s;
            postdated_count++;
        }
    }
    if (future)
        warning(
            "snapshots dated in the future are kept, and count for no rule: %zu, such as %s of %s. Check the "
            "clocks: this machine's says %s. To remove one, give its id",
            future_count, short_id(&future->id).s, format_local_time(snapshot_moment(future).seconds).s,
            format_local_time(now).s);
    if (postdated)
        warning(
            "snapshots whose date was in the future when they were received push out no other: %zu, such as "
            "%s of %s, received at %s",
            postdated_count, short_id(&postdated->id).s, format_local_time(postdated->time.seconds).s,
            format_local_time(postdated->received.seconds).s);
}

static digest group_of(const retention *r, const history_item *item) {
    const snapshot *s = &item->root;
    const member *signer = roster_entry(item->v->s->roster, s->signer);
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
        if ((r->tags.n || r->by_tags) && !item->opened && time_range_has(&r->range, &item->root))
            return failure(may_read(vault_head(item->v), item->v->s->self) ? ERR_DAMAGED : ERR_DENIED,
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
        TRY(judge_group(r, &(group){.at = out->at + at, .n = end - at}, now));
    }
    drop_out_of_range(out, &r->range);
    warn_of_dates(out, now);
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

status forget_snapshot(history_item *item) {
    return forget_snapshots(&(verdicts){&(verdict){item}, 1});
}
