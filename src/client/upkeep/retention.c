#include "client/upkeep/retention.h"

#include "base/idmap.h"
#include "base/operation.h"
#include "client/read/clock_skew.h"
#include "crypto/sha256.h"

#include <time.h>

/* About a thousand years, as parse_duration allows. Arithmetic on dates cannot overflow within it. */
enum { MAX_MONTHS = 12000, MAX_DAYS = 400000, SECONDS_PER_DAY = 24 * 3600 };

static const char *const period_names[KEEP_PERIODS] = {
    [KEEP_LAST] = "last",     [KEEP_HOURLY] = "hourly",   [KEEP_DAILY] = "daily",
    [KEEP_WEEKLY] = "weekly", [KEEP_MONTHLY] = "monthly", [KEEP_YEARLY] = "yearly"};

void retention_policy_free(retention_policy *rules) {
    strings_free(&rules->tags);
}

void retention_decisions_free(retention_decisions *list) {
    vec_each (decision, list)
        strings_free(&decision->reasons);
    free(list->at);
}

static bool is_set(duration d) {
    return d.months || d.days || d.seconds;
}

static bool is_in_range(duration d) {
    if (d.months < 0 || d.days < 0 || d.seconds < 0)
        return false;
    return d.months <= MAX_MONTHS && d.days <= MAX_DAYS && d.seconds <= (int64_t)MAX_DAYS * SECONDS_PER_DAY;
}

status retention_policy_validate(const retention_policy *rules) {
    bool has_rule = rules->tags.n > 0;
    for (keep_period period = 0; period < KEEP_PERIODS; period++) {
        if (!is_in_range(rules->within[period]))
            return failure(ERR_USAGE, "the duration of the rule \"%s\" is negative or too long",
                           period_names[period]);
        if (rules->counts[period] || is_set(rules->within[period]))
            has_rule = true;
    }
    if (!has_rule)
        return failure(ERR_USAGE, "these rules would keep nothing, so nothing was forgotten. To remove all, "
                                  "use: reed vault delete");
    return OK;
}

/* Applying the rules to a list of snapshots. */

typedef struct {
    retention_decision *decision;
    timestamp moment;  /* the time by which the rules go in this pass */
    time_zone zone;    /* in which they count its days. If it is not known, the local one */
    bool already_kept; /* by an earlier pass, so it needs no more reasons */
} candidate;
typedef VEC(candidate) candidates;

static int compare_newest_first(const void *a, const void *b) {
    const candidate *x = a, *y = b;
    int order = timestamp_compare(y->moment, x->moment);
    return order ? order : ORDER(x->decision, y->decision);
}

static struct tm calendar_time(const candidate *c) {
    struct tm wall = {0};
    if (!c->zone.is_known) {
        localtime_r(&(time_t){c->moment.seconds}, &wall);
        return wall;
    }
    gmtime_r(&(time_t){c->moment.seconds + c->zone.utc_offset}, &wall);
    wall.tm_gmtoff = c->zone.utc_offset;
    return wall;
}

/* An offset that is the local one is taken for the local zone, whose changes of the clocks are known. */
static int64_t cutoff_before(int64_t moment, duration d, time_zone zone) {
    if (!zone.is_known || zone.utc_offset == local_utc_offset(moment))
        return time_fully_before(moment, d);
    return time_before_at_offset(moment, d, zone.utc_offset);
}

/* Identifies the hour, day, ISO week, month or year. The offset from UTC tells apart the two
 * hours that have one name when summer time ends. */
static digest bucket_of(keep_period period, const candidate *c) {
    struct tm local = calendar_time(c);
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
    bool has_cutoff;
    timestamp cutoff; /* only later snapshots count */
} keep_rule;

static char *reason_for(const keep_rule *rule, bool newest_of_bucket) {
    if (rule->has_cutoff && rule->period == KEEP_LAST)
        return xstrdup("within the time kept");
    const char *prefix = newest_of_bucket ? "" : "oldest ";
    const char *suffix = rule->has_cutoff ? " within the time kept" : "";
    return xprintf("%s%s snapshot%s", prefix, period_names[rule->period], suffix);
}

/* Keeps the newest of each bucket, and the oldest of all while the rule has room left. Every bucket is
 * remembered, because a day comes back where the clocks are set back across midnight. */
static void apply_rule(const keep_rule *rule, const candidates *newest_first) {
    SCOPED(idmap) buckets_seen = {0};
    uint64_t kept = 0;
    for (size_t i = 0; i < newest_first->n && kept < rule->count; i++) {
        candidate *next = &newest_first->at[i];
        if (rule->has_cutoff && timestamp_compare(next->moment, rule->cutoff) <= 0)
            return;
        bool newest_of_bucket = true;
        if (rule->period != KEEP_LAST) {
            digest bucket = bucket_of(rule->period, next);
            newest_of_bucket = !idmap_get(&buckets_seen, &bucket);
            idmap_put(&buckets_seen, &bucket, next);
        }
        bool oldest_of_all = i + 1 == newest_first->n;
        if (!newest_of_bucket && !oldest_of_all)
            continue;
        kept++;
        if (!next->already_kept)
            vec_add(&next->decision->reasons, reason_for(rule, newest_of_bucket));
    }
}

static void apply_rules(const retention_policy *rules, candidates *list, int64_t now) {
    if (list->n == 0)
        return;
    vec_sort(list, compare_newest_first);
    timestamp latest = list->at[0].moment;
    latest.seconds = LESSER(latest.seconds, now);
    for (keep_period period = 0; period < KEEP_PERIODS; period++) {
        apply_rule(&(keep_rule){.period = period, .count = rules->counts[period]}, list);
        if (!is_set(rules->within[period]))
            continue;
        keep_rule within = {.period = period, .count = KEEP_UNLIMITED, .has_cutoff = true, .cutoff = latest};
        within.cutoff.seconds = cutoff_before(latest.seconds, rules->within[period], list->at[0].zone);
        apply_rule(&within, list);
    }
}

/* Deciding on one group. */

/* The snapshots of one signer, and by default of one host and set of paths. */
typedef struct {
    retention_decision *at;
    size_t n;
} snapshot_group;

typedef enum { PASS_WITHOUT_DOUBTFUL, PASS_AS_DATED, PASS_AS_RECEIVED, PASS_IN_ONE_ZONE } retention_pass;

/* It is damaged, or its date cannot be right. */
static bool is_doubtful(const history_item *item) {
    bool is_damaged = !item->opened && history_item_is_readable(item);
    return is_damaged || snapshot_is_postdated(&item->root);
}

static bool counts_for_rules(const history_item *item, const time_range *range, int64_t now) {
    return !snapshot_is_future(&item->root, now) && time_range_has(range, &item->root);
}

static bool has_doubtful(const snapshot_group *group, const time_range *range, int64_t now) {
    vec_each (decision, group)
        if (counts_for_rules(decision->item, range, now) && is_doubtful(decision->item))
            return true;
    return false;
}

static time_zone oldest_zone(const snapshot_group *group) {
    return group->at[group->n - 1].item->root.zone;
}

/* A writer who cannot read has no say in its snapshots' times, and must gain none by the zones that it
 * claims. */
static bool has_doubtful_zones(const snapshot_group *group) {
    time_zone oldest = oldest_zone(group);
    vec_each (decision, group) {
        const snapshot *root = &decision->item->root;
        bool differs = root->zone.is_known != oldest.is_known || root->zone.utc_offset != oldest.utc_offset;
        if (differs && !snapshot_first_arrival(root).by_reader)
            return true;
    }
    return false;
}

static void run_pass(const retention_policy *rules, const snapshot_group *group, const time_range *range,
                     int64_t now, retention_pass pass) {
    AUTO_FREE candidates list = {0};
    vec_each (decision, group) {
        const history_item *item = decision->item;
        if (!counts_for_rules(item, range, now))
            continue;
        if ((pass == PASS_WITHOUT_DOUBTFUL || pass == PASS_IN_ONE_ZONE) && is_doubtful(item))
            continue;
        candidate next = {.decision = decision,
                          .moment = snapshot_moment(&item->root),
                          .zone = pass == PASS_IN_ONE_ZONE ? oldest_zone(group) : item->root.zone,
                          .already_kept = decision_keeps(decision)};
        if (pass == PASS_AS_RECEIVED)
            next.moment = snapshot_likely_moment(&item->root);
        vec_add(&list, next);
    }
    apply_rules(rules, &list, now);
}

/* A doubtful snapshot must not push out a good one, so the first pass goes without them. The last two let it
 * stay as long as the rules would keep it, whichever of the writer's and the server's clock was right. */
static void run_passes(const retention_policy *rules, const snapshot_group *group, const time_range *range,
                       int64_t now) {
    run_pass(rules, group, range, now, PASS_WITHOUT_DOUBTFUL);
    if (has_doubtful_zones(group))
        run_pass(rules, group, range, now, PASS_IN_ONE_ZONE);
    if (!has_doubtful(group, range, now))
        return;
    run_pass(rules, group, range, now, PASS_AS_DATED);
    run_pass(rules, group, range, now, PASS_AS_RECEIVED);
}

static STATUS decide_group(const retention_policy *rules, const snapshot_group *group, int64_t now) {
    run_passes(rules, group, &rules->range, now);
    /* A range must never cost a snapshot that would stay without it. It could, by moving the time from which
     * --keep-within counts: a month before 30 March, 23:00, is later than a month before 31 March, 01:00. */
    if (rules->range.has_start || rules->range.has_end)
        run_passes(rules, group, &(time_range){0}, now);

    size_t kept_by_rules = 0;
    size_t removed = 0;
    vec_each (decision, group) {
        const history_item *item = decision->item;
        if (!time_range_has(&rules->range, &item->root))
            continue;
        vec_each (tags, &rules->tags)
            if (summary_has_tags(&item->summary, *tags))
                vec_add(&decision->reasons, xprintf("has tags %s", *tags));
        if (decision_keeps(decision))
            kept_by_rules++;
        if (snapshot_is_future(&item->root, now))
            strings_add(&decision->reasons, "dated in the future");
        if (item->holds.n)
            strings_add(&decision->reasons, "held");
        if (!decision_keeps(decision))
            removed++;
    }
    if (removed && !kept_by_rules)
        return failure(ERR_FAILED,
                       "the rules keep none of the %zu snapshots in the group of %s, so nothing was "
                       "forgotten. Add a rule, narrow with --host or --path, or name them by id",
                       removed, short_id(&group->at[0].item->root.id).s);
    return OK;
}

/* Deciding on a whole history. */

static STATUS require_needed_tags(const retention_policy *rules, const history *h) {
    if (rules->tags.n == 0 && !rules->by_tags)
        return OK;
    vec_each (item, &h->items) {
        if (item->opened || !time_range_has(&rules->range, &item->root))
            continue;
        return failure(history_item_is_readable(item) ? ERR_DAMAGED : ERR_DENIED,
                       "the tags of snapshot %s cannot be read, so nothing was forgotten",
                       short_id(&item->root.id).s);
    }
    return OK;
}

static digest group_key(const retention_policy *rules, const history_item *item) {
    SCOPED(buf) key = {0};
    buf_value(&key, item->root.vault);
    buf_var(&key, history_item_signer(item)->id);
    if (rules->by_host)
        buf_value(&key, item->root.host);
    if (rules->by_paths)
        buf_value(&key, item->root.paths);
    if (rules->by_tags) {
        SCOPED(strings) tags = {0};
        vec_each (tag, &item->summary.tags)
            strings_add(&tags, *tag);
        strings_sort_unique(&tags);
        buf_strings(&key, &tags);
    }
    return sha256(buf_span(&key));
}

static int compare_by_group_then_newest(const void *a, const void *b) {
    const retention_decision *x = a, *y = b;
    if (x->group != y->group)
        return ORDER(x->group, y->group);
    return ORDER(y->item, x->item);
}

/* Adds a decision without reasons for every snapshot. */
static void sort_into_groups(const retention_policy *rules, const history *h, retention_decisions *out) {
    SCOPED(idmap) first_of_group = {0};
    vec_each (item, &h->items) {
        digest key = group_key(rules, item);
        const history_item *first = idmap_get(&first_of_group, &key);
        if (!first) {
            first = item;
            idmap_put(&first_of_group, &key, item);
        }
        *vec_push(out) = (retention_decision){.item = item, .group = (size_t)(first - h->items.at)};
    }
    vec_sort(out, compare_by_group_then_newest);
}

static snapshot_group group_starting_at(const retention_decisions *list, size_t start) {
    size_t end = start;
    while (end < list->n && list->at[end].group == list->at[start].group)
        end++;
    return (snapshot_group){.at = list->at + start, .n = end - start};
}

static void drop_out_of_range(retention_decisions *list, const time_range *range) {
    size_t left = 0;
    vec_each (decision, list) {
        if (time_range_has(range, &decision->item->root))
            list->at[left++] = *decision;
        else
            strings_free(&decision->reasons);
    }
    list->n = left;
}

static void warn_of_dates(const retention_decisions *list, int64_t now) {
    const snapshot *future = NULL, *postdated = NULL;
    size_t future_count = 0, postdated_count = 0;
    vec_each (decision, list) {
        const snapshot *root = &decision->item->root;
        if (snapshot_is_future(root, now)) {
            future = root;
            future_count++;
        } else if (snapshot_is_postdated(root)) {
            postdated = root;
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
            format_local_time(snapshot_first_arrival(postdated).received.seconds).s);
}

status retention_apply(const retention_policy *rules, const history *h, int64_t now,
                       retention_decisions *out) {
    TRY(require_needed_tags(rules, h));
    sort_into_groups(rules, h, out);
    size_t start = 0;
    while (start < out->n) {
        snapshot_group group = group_starting_at(out, start);
        TRY(decide_group(rules, &group, now));
        start += group.n;
    }
    drop_out_of_range(out, &rules->range);
    warn_of_dates(out, now);
    return OK;
}
