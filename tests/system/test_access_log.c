/* The access log below the command line: what it counts, who may read it, how long it is kept, and what a
 * full store or a crash does to it. */
#include "base/clock.h"
#include "client/requests.h"
#include "journal/turn.h"
#include "server/access_log/counter.h"
#include "support/check.h"
#include "support/depot.h"
#include "support/second_reader.h"

#include <stdio.h>

static uint64_t total_of(const access_history *logged, served_kind kind) {
    uint64_t total = 0;
    vec_each (access, &logged->accesses)
        total += access->record.bytes[kind];
    return total;
}

static void assert_only_snapshot(const access_record *stored, const digest *id) {
    assert_int_equal(stored->snapshots.n, 1);
    assert_memory_equal(stored->snapshots.at, id, sizeof *id);
}

/* The top of the snapshot's tree, found without a server. */
static digest top_of(const digest *id) {
    SCOPED(history) saved = {0};
    history_item *item;
    assert_ok(history_load(&site.w->admin, "lab", may_read, &saved));
    assert_ok(history_find(&saved, hex_id(id).s, &item));
    assert_ok(history_open(item));
    return item->summary.root.object;
}

TEST(a_client_that_skips_the_summary_shows_up_by_its_snapshot_and_its_bytes) {
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) cy = visit(d, "cy");
    digest top = top_of(&site.first_id);
    SCOPED(get_objects_reply) objects = {0};
    get_objects_request request = {
        .vault = cy->lab.id, .prefetch = PREFETCH_ALL, .budget = MIB, .ids = {.at = &top, .n = 1}};
    assert_ok(ask_get_objects(&cy->base, &request, &objects));
    object_view leaf;
    assert_ok(object_parse(objects.pieces.at[objects.pieces.n - 1], &leaf));

    snprintf(cy->address, sizeof cy->address, "[2001:db8::1]:50001");
    SCOPED(get_packages_reply) packages = {0};
    id_list ids = {.at = leaf.packages, .n = leaf.package_count};
    assert_ok(
        ask_get_packages(&cy->base, &(get_packages_request){.vault = cy->lab.id, .ids = ids}, &packages));
    assert_true(packages.storage.n > 100 * KIB);
    assert_ok(access_log_enter(d->log));

    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.accesses.n, 2);
    const access_record *tree = &logged.accesses.at[0].record, *data = &logged.accesses.at[1].record;
    assert_string_equal(tree->address, "192.0.2.7");
    assert_int_equal(tree->bytes[SERVED_METADATA], objects.storage.n);
    assert_only_snapshot(tree, &site.first_id);
    assert_string_equal(data->address, "2001:db8::1");
    assert_int_equal(data->bytes[SERVED_DATA], packages.storage.n);
    assert_int_equal(data->member, cy->s.self->slot);
}

TEST(an_owner_who_reads_through_the_operations_of_a_rekey_is_counted) {
    assert_int_equal(shell("reed -q -i ann.id rekey lab --lazy"), 0);
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) ann = visit(d, "ann");
    SCOPED(old_objects_reply) old = {0};
    assert_ok(ask_old_objects(&ann->base, &(old_objects_request){.vault = ann->lab.id, .epoch = 2}, &old));
    assert_true(old.ids.n > 0);
    assert_ok(access_log_save(d->log));
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(total_of(&logged, SERVED_FOR_REKEY), old.storage.n);
}

static STATUS count_shown(depot *d, const char *name, const char *vault_name, size_t *count) {
    OWNED(visitor) v = visit(d, name);
    SCOPED(get_access_log_reply) reply = {0};
    get_access_log_request request = {.before = INT64_MAX};
    snprintf(request.vault, sizeof request.vault, "%s", vault_name);
    TRY(ask_get_access_log(&v->base, &request, &reply));
    *count = 0;
    for (span bytes; blob_list_next(&reply.tallies, &bytes);) {
        SCOPED(access_tally) tally = {0};
        assert_ok(access_tally_decode(bytes, &tally));
        *count += tally.records.n;
    }
    return OK;
}

TEST(only_admins_and_the_owner_get_a_vault_s_records) {
    OWNED(depot) d = depot_start("one");
    enter_batches(d, 1);
    OWNED(visitor) cy = visit(d, "cy");
    fetch_key_state(cy);
    size_t count = 0;
    assert_ok(count_shown(d, "boss", "", &count));
    assert_int_equal(count, 2);
    assert_ok(count_shown(d, "ann", "lab", &count));
    assert_int_equal(count, 2);
    assert_ok(count_shown(d, "bo", "", &count));
    assert_int_equal(count, 0);
    assert_status(count_shown(d, "bo", "lab", &count), ERR_DENIED);
    assert_status(count_shown(d, "cy", "lab", &count), ERR_DENIED);
    assert_status(count_shown(d, "cy", "", &count), ERR_DENIED);
    assert_status(count_shown(d, "op", "", &count), ERR_DENIED);

    assert_int_equal(shell("reed -q -i ann.id rekey lab --owner bo"), 0);
    assert_status(count_shown(d, "ann", "lab", &count), ERR_DENIED);
    assert_ok(count_shown(d, "bo", "lab", &count));
    assert_int_equal(count, 2);
}

TEST(a_member_with_many_addresses_loses_detail_but_no_byte) {
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) cy = visit(d, "cy");
    OWNED(visitor) ann = visit(d, "ann");
    uint64_t total = 0;
    for (unsigned i = 0; i < 4 * RECORDS_PER_MEMBER; i++) {
        snprintf(cy->address, sizeof cy->address, "[2001:db8::%x]:1", i);
        total += fetch_key_state(cy);
    }
    total += fetch_key_state(ann);
    assert_int_equal(d->keys.writes, 0);
    assert_ok(access_log_enter(d->log));

    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.accesses.n, RECORDS_PER_MEMBER + 2);
    assert_int_equal(total_of(&logged, SERVED_KEY_STATE), total);
    assert_string_equal(logged.accesses.at[RECORDS_PER_MEMBER + 1].record.address, "192.0.2.7");
}

TEST(a_tally_that_cannot_be_closed_stays_within_the_size_of_a_batch) {
    SCOPED(access_counter) counter = {0};
    digest snapshot_id = {0};
    access_record event = {.first = 1000, .bytes = {1}, .snapshots = {.at = &snapshot_id, .n = 1}};
    memset(event.vault_name, 'v', NAME_SIZE - 1);
    const uint32_t requests = 3 * MAX_MEMBERS;
    for (uint32_t i = 0; i < requests; i++) {
        event.member = i % MAX_MEMBERS;
        store_u32(event.vault.b, i + 1);
        access_counter_add(&counter, &event, 0);
    }
    SCOPED(buf) encoded = {0};
    access_tally_encode(&counter.tally, &encoded);
    assert_in_range(encoded.n, 1, LESSER(counter.bytes, ACCESS_BATCH_MAX_BYTES - KIB));
    uint64_t total = 0;
    vec_each (stored, &counter.tally.records)
        total += stored->bytes[SERVED_DATA];
    assert_int_equal(total, requests);
}

static STATUS forget(visitor *v, const digest *id) {
    return ask_forget(&v->base, &(forget_request){.vault = v->lab.id, .snapshots = {.at = id, .n = 1}},
                      &(expiry_reply){0});
}

TEST(a_forget_is_in_the_log_once_it_has_happened) {
    depot *d = depot_start("one");
    visitor *ann = visit(d, "ann");
    assert_ok(forget(ann, &site.first_id));
    assert_ok(forget(ann, &site.first_id));
    visitor_leave(ann);
    depot_kill(d);
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.accesses.n, 1);
    assert_int_equal(logged.accesses.at[0].record.kind, ACCESS_FORGET);
    assert_only_snapshot(&logged.accesses.at[0].record, &site.first_id);
    assert_int_equal(shell("[ $(find repo/keys/access -type f | wc -l) = 1 ]"), 0);
}

TEST(a_full_store_stops_neither_reads_nor_forgets) {
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) ann = visit(d, "ann");
    d->keys.refused = "access/";
    assert_ok(restore_path(&ann->s, "lab", &site.first_id, "data", "out"));
    assert_ok(forget(ann, &site.first_id));
    assert_status(access_log_save(d->log), ERR_FULL);
    assert_status(access_log_enter(d->log), ERR_FULL);
    SCOPED(access_history) meanwhile = {0};
    assert_ok(access_history_load(&ann->s, &everything, &meanwhile));
    assert_int_equal(meanwhile.accesses.n, 2);
    assert_int_not_equal(meanwhile.unsaved_since, 0);

    d->keys.refused = NULL;
    assert_ok(access_log_enter(d->log));
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.accesses.n, 2);
    assert_true(total_of(&logged, SERVED_DATA) > 200 * KIB);
    assert_only_snapshot(&logged.accesses.at[1].record, &site.first_id);
}

TEST(the_draft_of_a_silent_server_is_entered_with_a_gap_and_counted_once) {
    OWNED(depot) silent = depot_start("one");
    OWNED(depot) other = depot_start("two");
    OWNED(visitor) cy = visit(silent, "cy");
    uint64_t bytes = fetch_key_state(cy);
    assert_ok(access_log_save(silent->log));
    assert_ok(access_log_tidy(other->log, clock_unix()));
    assert_int_equal(shell("[ ! -e repo/keys/access ]"), 0);

    assert_ok(access_log_tidy(other->log, clock_unix() + ABANDONED_SECONDS));
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(total_of(&logged, SERVED_KEY_STATE), bytes);
    assert_int_equal(logged.gaps.n, 1);
    assert_string_equal(roster_name(site.w->admin.roster, logged.gaps.at[0].server), "one");

    bytes += fetch_key_state(cy);
    assert_ok(access_log_enter(silent->log));
    SCOPED(access_history) after_waking = stored_log();
    assert_int_equal(total_of(&after_waking, SERVED_KEY_STATE), bytes);
    assert_int_equal(after_waking.gaps.n, 0);
}

/* Each round fails one write later, until a round gets through. */
TEST(a_crash_at_any_write_loses_no_saved_read_and_counts_none_twice) {
    uint64_t bytes = 0;
    bool has_crashed = true;
    for (size_t crash_at = 1; has_crashed; crash_at++) {
        depot *d = depot_start("one");
        visitor *cy = visit(d, "cy");
        bytes += fetch_key_state(cy);
        assert_ok(access_log_save(d->log));
        d->keys.fails_from_on = d->keys.writes + crash_at;
        BEST_EFFORT(access_log_enter(d->log));
        has_crashed = d->keys.writes >= d->keys.fails_from_on;
        visitor_leave(cy);
        depot_kill(d);

        OWNED(depot) next = depot_start("one");
        assert_ok(access_log_tidy(next->log, clock_unix() + ABANDONED_SECONDS));
        SCOPED(access_history) logged = stored_log();
        assert_int_equal(logged.problems.n, 0);
        assert_int_equal(total_of(&logged, SERVED_KEY_STATE), bytes);
    }
    assert_int_equal(shell("reed -q check"), 0);
}

TEST(old_batches_expire_and_an_idle_server_then_adds_no_more) {
    OWNED(depot) d = depot_start("one");
    enter_batches(d, 3);
    assert_ok(access_log_tidy(d->log, clock_unix() + KEEP - DAY));
    SCOPED(access_history) kept = stored_log();
    assert_true(kept.accesses.n == 1 && kept.kept_since == 0);

    for (size_t round = 0; round < 2; round++)
        assert_ok(access_log_tidy(d->log, clock_unix() + KEEP + DAY));
    SCOPED(access_history) logged = stored_log();
    assert_true(logged.accesses.n == 0 && logged.problems.n == 0 && logged.kept_since > 0);
    assert_int_equal(shell("[ $(find repo/keys/access -type f) = repo/keys/access/0000000/0000000004 ]"), 0);
    assert_int_equal(shell("[ $(find repo/spare/keys/access -type f | wc -l) = 1 ] && reed -q check"), 0);
}

TEST(a_long_log_comes_in_pages) {
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) cy = visit(d, "cy");
    enum { BATCHES = 410 };
    enter_batches(d, BATCHES);
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.problems.n, 0);
    assert_int_equal(total_of(&logged, SERVED_KEY_STATE), BATCHES * fetch_key_state(cy));
}

TEST(the_second_reader_finds_what_the_format_page_says) {
    OWNED(depot) d = depot_start("one");
    OWNED(visitor) ann = visit(d, "ann");
    enter_batches(d, 1);
    assert_ok(access_log_tidy(d->log, clock_unix() + KEEP + DAY));
    assert_ok(restore_path(&ann->s, "lab", &site.second_id, "data", "out"));
    assert_ok(access_log_save(d->log));
    assert_ok(forget(ann, &site.first_id));

    page_login me = page_login_with_passphrase(WORLD_PASSPHRASE);
    assert_string_equal(page_read_access_log(&me),
                        spell("0 ann lab 192.0.2.7 data %s\n1 ann lab 192.0.2.7 nothing %s\n",
                              hex_id(&site.second_id).s, hex_id(&site.first_id).s));
    assert_ok(journal_flush(d->repo.journal));
    page_compare_with_stores(page_read_journal());
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, site_set_up, site_tear_down)
RUN_TESTS(CASE(a_client_that_skips_the_summary_shows_up_by_its_snapshot_and_its_bytes),
          CASE(an_owner_who_reads_through_the_operations_of_a_rekey_is_counted),
          CASE(only_admins_and_the_owner_get_a_vault_s_records),
          CASE(a_member_with_many_addresses_loses_detail_but_no_byte),
          cmocka_unit_test(a_tally_that_cannot_be_closed_stays_within_the_size_of_a_batch),
          CASE(a_forget_is_in_the_log_once_it_has_happened),
          CASE(a_full_store_stops_neither_reads_nor_forgets),
          CASE(the_draft_of_a_silent_server_is_entered_with_a_gap_and_counted_once),
          CASE(a_crash_at_any_write_loses_no_saved_read_and_counts_none_twice),
          CASE(old_batches_expire_and_an_idle_server_then_adds_no_more), CASE(a_long_log_comes_in_pages),
          CASE(the_second_reader_finds_what_the_format_page_says))
