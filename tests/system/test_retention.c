/* Retention and "latest" on made-up histories: beside the real restic, and with clocks and zones that jump.
 */
#include "base/file.h"
#include "client/read/latest.h"
#include "client/upkeep/retention.h"
#include "support/check.h"
#include "support/restic.h"
#include "support/world.h"

#include <inttypes.h>
#include <time.h>

enum { MINUTE = 60, HOUR = 3600, DAY = 86400 };
#define BERLIN "CET-1CEST,M3.5.0,M10.5.0/3"

static world *w;
static history real; /* one snapshot, after which the made-up ones are modelled */

static void use_zone(const char *zone) {
    assert_int_equal(setenv("TZ", zone, 1), 0);
    tzset();
}

static int64_t at(const char *text) {
    int64_t moment;
    assert_ok(parse_time(text, &moment));
    return moment;
}

/* Histories are in order of date, so add the oldest first. */
static history_item *add(history *h, int64_t date, int64_t received) {
    history_item *item = vec_push(&h->items);
    *item = (history_item){.v = real.items.at->v, .root = real.items.at->root, .opened = true};
    item->root.zone = (time_zone){0};
    item->root.time = (timestamp){.seconds = date};
    item->root.received = (timestamp){.seconds = received};
    return item;
}

static history_item *add_on_time(history *h, const char *date) {
    return add(h, at(date), at(date));
}

/* `expected` has a character for each snapshot, oldest first: k if it is kept, - if not, . for no decision.
 */
static void assert_kept(const history *h, retention_policy rules, const char *now, const char *expected) {
    SCOPED(retention_decisions) list = {0};
    assert_ok(retention_apply(&rules, h, at(now), &list));
    phrase found = {{0}};
    memset(found.s, '.', h->items.n);
    vec_each (decision, &list)
        found.s[decision->item - h->items.at] = decision_keeps(decision) ? 'k' : '-';
    assert_string_equal(found.s, expected);
}

static void assert_latest(const history *h, const char *now, size_t index) {
    history_item *latest;
    assert_ok(latest_snapshot(h, NULL, at(now), &latest));
    assert_ptr_equal(latest, &h->items.at[index]);
}

static history_item *add_in_its_zone(history *h, const char *date) {
    history_item *item = add_on_time(h, date);
    int64_t moment;
    item->root.zone.is_known = true;
    assert_ok(parse_time_and_offset(date, &moment, &item->root.zone.utc_offset));
    return item;
}

TEST(days_and_months_are_those_of_the_snapshot_s_zone) {
    SCOPED(history) h = {0};
    add_in_its_zone(&h, "2026-01-30 12:00 -08:00");
    add_in_its_zone(&h, "2026-02-28 09:00 -08:00");
    add_in_its_zone(&h, "2026-02-28 20:00 -08:00");
    const char *const zones[] = {"UTC0", BERLIN, "JST-9"};
    for (size_t i = 0; i < COUNT(zones); i++) {
        use_zone(zones[i]);
        assert_kept(&h, (retention_policy){.counts[KEEP_DAILY] = 2}, "2026-06-01", "k-k");
        assert_kept(&h, (retention_policy){.counts[KEEP_MONTHLY] = 2}, "2026-06-01", "k-k");
        assert_kept(&h, (retention_policy){.within[KEEP_LAST].months = 1}, "2026-06-01", "kkk");
    }
}

TEST(a_host_pushes_nothing_out_by_the_zones_that_it_claims) {
    use_zone("UTC0");
    SCOPED(history) h = {0};
    add_in_its_zone(&h, "2026-01-01 03:00Z");
    add_in_its_zone(&h, "2026-01-02 03:00Z");
    add_in_its_zone(&h, "2026-01-03 03:00Z");
    add_in_its_zone(&h, "2026-01-02 23:00 -13:00");
    add_in_its_zone(&h, "2026-01-04 01:01 +13:00");
    add_in_its_zone(&h, "2026-01-03 12:02Z");
    vec_each (item, &h.items)
        item->root.by_reader = false;
    assert_kept(&h, (retention_policy){.counts[KEEP_DAILY] = 3}, "2026-06-01", "kk-kkk");
    assert_kept(&h, (retention_policy){.counts[KEEP_HOURLY] = 3}, "2026-06-01", "-kkkkk");
}

TEST(a_snapshot_from_the_future_takes_no_slot_of_any_rule) {
    use_zone("UTC0");
    SCOPED(history) h = {0};
    add_on_time(&h, "2024-01-01");
    add_on_time(&h, "2026-01-01");
    add_on_time(&h, "2036-01-01");
    for (keep_period period = 0; period < KEEP_PERIODS; period++) {
        retention_policy by_count = {0}, within = {0};
        by_count.counts[period] = 1;
        within.within[period].days = 1;
        assert_kept(&h, by_count, "2026-06-01", "-kk");
        assert_kept(&h, within, "2026-06-01", "-kk");
    }
    assert_latest(&h, "2026-06-01", 1);
}

TEST(a_snapshot_from_the_future_does_not_excuse_emptying_a_group) {
    SCOPED(history) h = {0};
    SCOPED(retention_policy) rules = {0};
    SCOPED(retention_decisions) list = {0};
    add_on_time(&h, "2026-01-01");
    add_on_time(&h, "2036-01-01");
    strings_add(&rules.tags, "mistyped");
    assert_status(retention_apply(&rules, &h, at("2026-06-01"), &list), ERR_FAILED);
}

TEST(this_machine_s_clock_may_be_wrong) {
    use_zone("UTC0");
    SCOPED(history) h = {0};
    add_on_time(&h, "2026-01-01");
    add_on_time(&h, "2026-01-05");
    add_on_time(&h, "2026-01-06");
    retention_policy two_days = {.within[KEEP_LAST].days = 2}, last = {.counts[KEEP_LAST] = 1};
    assert_kept(&h, two_days, "2099-01-01", "-kk");
    assert_kept(&h, last, "1970-01-02", "kkk");
    assert_latest(&h, "1970-01-02", 2);
    assert_kept(&h, last, "2026-01-05 23:57", "--k");
    assert_latest(&h, "2026-01-05 23:57", 2);
}

TEST(a_wrong_date_that_has_passed_pushes_nothing_out) {
    use_zone("UTC0");
    SCOPED(history) h = {0};
    add_on_time(&h, "2026-01-01");
    add_on_time(&h, "2026-01-03");
    add(&h, at("2026-06-01"), at("2026-01-02"));
    retention_policy last = {.counts[KEEP_LAST] = 1};
    assert_kept(&h, last, "2026-07-01", "-kk");
    assert_kept(&h, (retention_policy){.within[KEEP_LAST].days = 7}, "2026-07-01", "kkk");
    assert_latest(&h, "2026-07-01", 1);
    add_on_time(&h, "2026-06-02");
    assert_kept(&h, last, "2026-07-01", "---k");
}

TEST(a_writer_whose_clock_is_always_ahead_is_still_thinned) {
    use_zone("UTC0");
    SCOPED(history) h = {0};
    for (int day = 0; day < 4; day++)
        add(&h, at("2026-01-01 09:00") + day * DAY, at("2026-01-01 08:00") + day * DAY);
    assert_kept(&h, (retention_policy){.counts[KEEP_DAILY] = 2}, "2026-02-01", "--kk");
}

TEST(a_wrong_date_also_counts_by_its_receipt) {
    use_zone("UTC0");
    SCOPED(history) h = {0};
    add(&h, at("2026-06-01 10:00"), at("2026-01-01"));
    add(&h, at("2026-06-01 11:00"), at("2026-01-02"));
    add_on_time(&h, "2026-06-01 12:00");
    assert_kept(&h, (retention_policy){.counts[KEEP_DAILY] = 2}, "2026-07-01", "kkk");
}

TEST(a_snapshot_that_does_not_open_pushes_nothing_out) {
    SCOPED(history) h = {0};
    add_on_time(&h, "2026-01-01");
    add_on_time(&h, "2026-01-02");
    add_on_time(&h, "2026-01-03")->opened = false;
    assert_kept(&h, (retention_policy){.counts[KEEP_LAST] = 1}, "2026-07-01", "-kk");
}

TEST(the_hour_that_repeats_is_an_hour_of_its_own) {
    use_zone(BERLIN);
    SCOPED(history) h = {0};
    add_on_time(&h, "2025-10-26 01:30 CEST");
    add_on_time(&h, "2025-10-26 02:30 CEST");
    add_on_time(&h, "2025-10-26 02:30 CET");
    assert_kept(&h, (retention_policy){.counts[KEEP_HOURLY] = 2}, "2026-01-01", "-kk");
    assert_kept(&h, (retention_policy){.within[KEEP_HOURLY].days = 1}, "2026-01-01", "kkk");
}

TEST(a_day_that_comes_back_counts_once) {
    /* Newfoundland used to set its clocks back from 00:01 to 23:01. */
    use_zone("NST3:30NDT,M3.2.0/0:01,M11.1.0/0:01");
    SCOPED(history) h = {0};
    add_on_time(&h, "2010-11-04 12:00");
    add_on_time(&h, "2010-11-05 12:00");
    add_on_time(&h, "2010-11-07 00:00:30 NDT");
    add_on_time(&h, "2010-11-06 23:30 NST");
    add_on_time(&h, "2010-11-07 12:00");
    assert_kept(&h, (retention_policy){.counts[KEEP_DAILY] = 3}, "2026-01-01", "-k-kk");
}

TEST(a_day_within_is_never_shortened) {
    use_zone(BERLIN);
    retention_policy one_day = {.within[KEEP_LAST].days = 1};
    SCOPED(history) spring = {0};
    add_on_time(&spring, "2025-03-29 10:30");
    add_on_time(&spring, "2025-03-29 11:30");
    add_on_time(&spring, "2025-03-30 12:00");
    assert_kept(&spring, one_day, "2026-01-01", "-kk");
    SCOPED(history) autumn = {0};
    add_on_time(&autumn, "2025-10-26 02:15 CEST");
    add_on_time(&autumn, "2025-10-26 02:45 CEST");
    add_on_time(&autumn, "2025-10-27 02:30");
    assert_kept(&autumn, one_day, "2026-01-01", "-kk");
}

TEST(within_counts_fractions_of_a_second) {
    use_zone("UTC0");
    SCOPED(history) h = {0};
    add_on_time(&h, "2026-01-01")->root.time.nanoseconds = 100;
    add_on_time(&h, "2026-01-01")->root.time.nanoseconds = 300;
    add_on_time(&h, "2026-01-02")->root.time.nanoseconds = 200;
    assert_kept(&h, (retention_policy){.within[KEEP_LAST].days = 1}, "2026-02-01", "-kk");
}

TEST(a_range_removes_nothing_that_would_stay_without_it) {
    use_zone("UTC0");
    SCOPED(history) h = {0};
    add_on_time(&h, "2026-02-01");
    add_on_time(&h, "2026-02-28 12:00");
    add_on_time(&h, "2026-03-30 23:00");
    add_on_time(&h, "2026-03-31 01:00");
    time_range range = {.has_end = true, .end = at("2026-03-31")};
    assert_kept(&h, (retention_policy){.within[KEEP_LAST].months = 1, .range = range}, "2026-06-01", "-kk.");
    assert_kept(&h, (retention_policy){.counts[KEEP_LAST] = 1, .range = range}, "2026-06-01", "--k.");
}

TEST(a_commit_from_the_future_does_not_hide_that_backups_stopped) {
    SCOPED(history) h = {0};
    add_on_time(&h, "2026-01-01");
    add_on_time(&h, "2036-01-01");
    assert_ptr_equal(last_commit(&h, h.items.at->v, NULL, at("2026-06-01")), &h.items.at[0]);
}

enum { SERIES = 40, MOST_IN_SERIES = 40, POLICIES = 20 };

/* Each series ends by the 28th of a month: from later days, restic counts months back differently. */
static void add_random_series(rng *random, history *h, size_t number) {
    static const int64_t gaps[] = {HOUR, 8 * HOUR, 2 * DAY, 20 * DAY, 200 * DAY};
    AUTO_FREE char *host = xprintf("host%zu", number / 2);
    const char *path = number % 2 ? "/etc" : "/home";
    struct tm end = {.tm_year = 120 + (int)rng_below(random, 4), .tm_mon = (int)rng_below(random, 12)};
    end.tm_mday = 1 + (int)rng_below(random, 27);
    int64_t dates[MOST_IN_SERIES] = {timegm(&end) + (int64_t)rng_below(random, 12 * HOUR)};
    size_t count = 1 + rng_below(random, MOST_IN_SERIES);
    for (size_t i = 1; i < count; i++) {
        size_t most_gap = (size_t)gaps[rng_below(random, COUNT(gaps))];
        /* Whole half hours, so that snapshots also fall right on a cutoff. */
        dates[i] = dates[i - 1] - (int64_t)(1 + rng_below(random, most_gap / (30 * MINUTE))) * 30 * MINUTE;
    }
    while (count--) {
        history_item *item = add(h, dates[count], dates[count]);
        const char *tag = rng_below(random, 8) ? "" : "release";
        struct tm local;
        phrase date;
        strftime(date.s, sizeof date.s, "%FT%T+05:30", localtime_r(&(time_t){dates[count]}, &local));
        item->root.id = restic_add_snapshot(date.s, host, path, tag);
        item->root.host = host_label(item->v->s, host);
        item->root.paths = host_label(item->v->s, path);
        if (*tag)
            strings_add(&item->summary.tags, tag);
    }
}

static void random_policy(rng *random, retention_policy *rules, buf *flags) {
    static const char *const counted[] = {"last", "hourly", "daily", "weekly", "monthly", "yearly"};
    static const char *const within[] = {"", "-hourly", "-daily", "-weekly", "-monthly", "-yearly"};
    static const char *const durations[] = {"5h", "1d", "3d12h", "20d", "1m", "2m10d", "1y", "1y6m"};
    rules->by_host = rules->by_paths = true;
    for (size_t n = 1 + rng_below(random, 3); n; n--) {
        size_t period = rng_below(random, KEEP_PERIODS), kind = rng_below(random, 10);
        if (kind < 4) {
            const char *text = durations[rng_below(random, COUNT(durations))];
            assert_ok(parse_duration(text, true, &rules->within[period]));
            buf_printf(flags, " --keep-within%s %s", within[period], text);
        } else if (kind == 4) {
            rules->counts[period] = KEEP_UNLIMITED;
            buf_printf(flags, " --keep-%s unlimited", counted[period]);
        } else {
            rules->counts[period] = 1 + rng_below(random, 12);
            buf_printf(flags, " --keep-%s %" PRIu64, counted[period], rules->counts[period]);
        }
    }
    if (rng_below(random, 3) == 0) {
        strings_add(&rules->tags, "release");
        buf_printf(flags, " --keep-tag release");
    }
}

TEST(random_policies_keep_what_restic_keeps) {
    restic_create();
    use_zone("IST-5:30");
    rng random = {1};
    SCOPED(history) h = {0};
    for (size_t i = 0; i < SERIES; i++)
        add_random_series(&random, &h, i);
    size_t removed = 0;
    for (int round = 0; round < POLICIES; round++) {
        SCOPED(retention_policy) rules = {0};
        SCOPED(buf) flags = {0};
        SCOPED(buf) theirs = {0};
        SCOPED(retention_decisions) list = {0};
        random_policy(&random, &rules, &flags);
        assert_int_equal(shell(RESTIC " forget --dry-run --json %s >log && jq -r '.[].keep[].id' log >kept",
                               buf_string(&flags)),
                         0);
        assert_ok(file_read("kept", MIB, &theirs));
        assert_ok(retention_apply(&rules, &h, at("2025-01-01"), &list));
        assert_int_equal(list.n, h.items.n);
        vec_each (decision, &list) {
            bool restic_keeps = strstr(buf_string(&theirs), hex_id(&decision->item->root.id).s);
            if (restic_keeps != decision_keeps(decision))
                fail_msg("with%s, only %s keeps the snapshot of %s", buf_string(&flags),
                         restic_keeps ? "restic" : "reed",
                         format_local_time(decision->item->root.time.seconds).s);
            removed += !restic_keeps;
        }
    }
    assert_true(removed > h.items.n);
}

static int set_up(void **state) {
    start_libraries(state);
    w = world_new(NULL);
    write_random_file("data/file", 1, 10);
    assert_int_equal(shell("reed -q backup data"), 0);
    assert_ok(history_load(&w->admin, NULL, may_read, &real));
    assert_int_equal(real.items.n, 1);
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    history_free(&real);
    world_free(w);
    return 0;
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(days_and_months_are_those_of_the_snapshot_s_zone),
        cmocka_unit_test(a_host_pushes_nothing_out_by_the_zones_that_it_claims),
        cmocka_unit_test(a_snapshot_from_the_future_takes_no_slot_of_any_rule),
        cmocka_unit_test(a_snapshot_from_the_future_does_not_excuse_emptying_a_group),
        cmocka_unit_test(this_machine_s_clock_may_be_wrong),
        cmocka_unit_test(a_wrong_date_that_has_passed_pushes_nothing_out),
        cmocka_unit_test(a_writer_whose_clock_is_always_ahead_is_still_thinned),
        cmocka_unit_test(a_wrong_date_also_counts_by_its_receipt),
        cmocka_unit_test(a_snapshot_that_does_not_open_pushes_nothing_out),
        cmocka_unit_test(the_hour_that_repeats_is_an_hour_of_its_own),
        cmocka_unit_test(a_day_that_comes_back_counts_once),
        cmocka_unit_test(a_day_within_is_never_shortened),
        cmocka_unit_test(within_counts_fractions_of_a_second),
        cmocka_unit_test(a_range_removes_nothing_that_would_stay_without_it),
        cmocka_unit_test(a_commit_from_the_future_does_not_hide_that_backups_stopped),
        cmocka_unit_test(random_policies_keep_what_restic_keeps),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
