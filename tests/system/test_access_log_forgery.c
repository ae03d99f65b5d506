/* Whoever can write to the key store, even with an admin's or a server's key, tries to hide a read. */
#include "base/clock.h"
#include "client/identity_file.h"
#include "journal/turn.h"
#include "server/trash.h"
#include "support/check.h"
#include "support/depot.h"

static void assert_one_problem(const char *part) {
    SCOPED(access_history) logged = stored_log();
    assert_int_equal(logged.problems.n, 1);
    if (!strstr(logged.problems.at[0], part))
        fail_msg("the problem is: %s", logged.problems.at[0]);
}

static void assert_sound(void) {
    SCOPED(access_history) logged = stored_log();
    if (logged.problems.n)
        fail_msg("%s", logged.problems.at[0]);
}

typedef struct {
    uint32_t number;
    span bytes; /* empty to discard it */
} forged_change;

static status add_forged_change(journal_turn *turn, void *context) {
    const forged_change *forged = context;
    blob_name name = layout_access_batch(forged->number);
    return forged->bytes.n ? turn_put_file(turn, name.s, forged->bytes) : turn_discard_file(turn, name.s);
}

/* Entries are not signed, so anyone who can write to the key store can do this. */
static void forge_entry(depot *d, uint32_t number, span bytes) {
    assert_ok(journal_transact(d->repo.journal, TURN_ENTER, add_forged_change,
                               &(forged_change){.number = number, .bytes = bytes}));
    assert_ok(empty_trash_of(&d->repo, NULL));
}

static buf sign_expiry(const char *name, uint32_t number, uint32_t signer) {
    SCOPED(identity) me = {0};
    AUTO_FREE char *file = xprintf("%s.id", name);
    assert_ok(identity_load(file, &me));
    SCOPED(buf) tally = {0};
    access_tally_encode(&(access_tally){.tag = 1, .is_closed = true}, &tally);
    access_batch batch = {.repository = site.w->stores.id,
                          .number = number,
                          .signer = signer,
                          .expired = number - 1,
                          .tally = buf_span(&tally)};
    buf bytes = {0};
    access_batch_sign(&batch, &me.sign, &bytes);
    return bytes;
}

TEST(forged_entries_do_not_pass_a_removal_off_as_an_expiry) {
    OWNED(depot) d = depot_start("one");
    enter_batches(d, 4);
    assert_sound();
    forge_entry(d, 1, (span){0});
    assert_one_problem("batch 1 of the access log was removed");
    forge_entry(d, 2, (span){0});
    assert_one_problem("batches 1 to 2 of the access log were removed");
    enter_batches(d, 1);
    assert_one_problem("batches 1 to 2 of the access log were removed");

    const team_roster *roster = site.w->admin.roster;
    const uint32_t claimed_slots[] = {roster_find(roster, "boss")->slot, roster_find(roster, "one")->slot};
    for (size_t i = 0; i < COUNT(claimed_slots); i++) {
        SCOPED(buf) by_admin = sign_expiry("boss", 6, claimed_slots[i]);
        forge_entry(d, 6, buf_span(&by_admin));
        SCOPED(access_history) logged = stored_log();
        assert_int_equal(logged.problems.n, 2);
        assert_non_null(strstr(logged.problems.at[0], "batch 6 of the access log is forged"));
    }
    assert_int_equal(shell("reed -q check >/dev/null 2>&1"), 5);

    SCOPED(buf) by_server = sign_expiry("one", 6, roster_find(roster, "one")->slot);
    forge_entry(d, 6, buf_span(&by_server));
    assert_sound();
}

TEST(a_running_server_keeps_the_gap_that_a_forged_entry_made_at_the_end) {
    OWNED(depot) d = depot_start("one");
    enter_batches(d, 2);
    forge_entry(d, 2, (span){0});
    enter_batches(d, 1);
    assert_one_problem("batch 2 of the access log was removed");
}

TEST(a_batch_that_a_server_signed_for_another_chain_is_noticed) {
    OWNED(depot) d = depot_start("one");
    enter_batches(d, 2);
    SCOPED(buf) rival = sign_expiry("two", 1, roster_find(site.w->admin.roster, "two")->slot);
    forge_entry(d, 1, buf_span(&rival));
    assert_one_problem("batch 1 of the access log was replaced");
}

/* It takes no entry of the journal, and leaves the chain whole. */
static void plant_later_revision(depot *thief, access_tally *tally) {
    tally->revision++;
    SCOPED(buf) encoded = {0};
    access_tally_encode(tally, &encoded);
    access_batch draft = {.repository = site.w->stores.id,
                          .signer = thief->slot,
                          .time = clock_unix(),
                          .tally = buf_span(&encoded)};
    SCOPED(buf) bytes = {0};
    access_batch_sign(&draft, &thief->me.sign, &bytes);
    span whole = buf_span(&bytes);
    assert_ok(store_put(thief->repo.keys, layout_access_draft(tally->tag).s, &whole, 1));
}

static void assert_read_is_still_shown(uint32_t slot, uint64_t data_bytes) {
    assert_one_problem("takes back");
    SCOPED(access_history) logged = stored_log();
    bool is_shown = false;
    vec_each (access, &logged.accesses)
        is_shown |= access->record.member == slot && access->record.bytes[SERVED_DATA] >= data_bytes &&
                    access->record.snapshots.n == 1;
    assert_true(is_shown);
}

TEST(a_removed_server_s_later_revision_takes_no_read_back) {
    OWNED(depot) d = depot_start("one");
    OWNED(depot) thief = depot_start("two");
    assert_int_equal(shell("reed -q service remove two"), 0);
    OWNED(visitor) cy = visit(d, "cy");
    assert_ok(restore_path(&cy->s, "lab", &site.first_id, "data", "out"));
    assert_ok(access_log_enter(d->log));

    SCOPED(buf) stored = {0};
    access_batch batch;
    SCOPED(access_tally) tally = {0};
    assert_ok(store_get(d->repo.keys, layout_access_batch(1).s, ACCESS_BATCH_MAX_BYTES, &stored));
    assert_ok(access_batch_verify(buf_span(&stored), 1, site.w->admin.roster, &batch));
    assert_ok(access_tally_decode(batch.tally, &tally));
    access_record *read = &tally.records.at[0];
    const access_record real = *read;
    plant_later_revision(thief, &tally);
    assert_sound();

    read->bytes[SERVED_DATA] = 0;
    plant_later_revision(thief, &tally);
    assert_read_is_still_shown(real.member, real.bytes[SERVED_DATA]);
    *read = real;
    read->snapshots.n = 0;
    plant_later_revision(thief, &tally);
    assert_read_is_still_shown(real.member, real.bytes[SERVED_DATA]);
    *read = real;
    read->member = roster_find(site.w->admin.roster, "bo")->slot;
    plant_later_revision(thief, &tally);
    assert_read_is_still_shown(real.member, real.bytes[SERVED_DATA]);

    assert_ok(access_log_tidy(d->log, clock_unix() + ABANDONED_SECONDS));
    assert_read_is_still_shown(real.member, real.bytes[SERVED_DATA]);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, site_set_up, site_tear_down)
RUN_TESTS(CASE(forged_entries_do_not_pass_a_removal_off_as_an_expiry),
          CASE(a_running_server_keeps_the_gap_that_a_forged_entry_made_at_the_end),
          CASE(a_batch_that_a_server_signed_for_another_chain_is_noticed),
          CASE(a_removed_server_s_later_revision_takes_no_read_back))
