/* The journal's entries between machines: races, entries that are half written, and entries that this reed
 * must not apply. */
#include "catalog/vaults.h"
#include "client/upkeep/prune.h"
#include "journal/log.h"
#include "journal/turn.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/machine.h"

static fixture *f;
static machine here, there;

static int set_up(void **state) {
    (void)state;
    f = fixture_new("bob");
    assert_ok(machine_open(f->w, "here", "ann", &here));
    assert_ok(machine_open(f->w, "there", "ann", &there));
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    machine_free(&here);
    machine_free(&there);
    fixture_free(f);
    return 0;
}

static journal_position position_of(const machine *m) {
    journal_position position;
    assert_ok(position_get(m->repo.catalog, &position));
    return position;
}

/* The vault's used bytes serve as a counter, which shows what was applied and how often. */
static vault_row vault_in(const machine *m) {
    OWNED(db) conn = NULL;
    AUTO_FREE vault_rows all = {0};
    vault_row row;
    assert_ok(catalog_read(m->repo.catalog, &conn));
    assert_ok(vaults_list(conn, span_text(""), &all));
    assert_ok(vaults_get(conn, all.at[0].id, &row));
    return row;
}

static change addition_of(int64_t amount) {
    return (change){.kind = CHANGE_USED, .vault = vault_in(&here).id, .amount = amount};
}

static status add_change(journal_turn *turn, void *c) {
    return turn_add(turn, c);
}

static STATUS enter(machine *m, change c) {
    return journal_transact(m->repo.journal, TURN_ENTER, add_change, &c);
}

static size_t count_files(const char *prefix) {
    SCOPED(strings) names = {0};
    assert_ok(store_names(f->w->stores.keys, prefix, &names));
    return names.n;
}

/* A step during whose first run the other machine takes the next entry. */
typedef struct {
    change own, rival;
    status second_result;
    size_t runs;
    int64_t used_at_last_run;
} overtaken_step;

static status run_overtaken(journal_turn *turn, void *context) {
    overtaken_step *step = context;
    vault_row row;
    TRY(vaults_get(turn->conn, step->own.vault, &row));
    step->used_at_last_run = row.used_bytes;
    step->runs++;
    TRY(turn_add(turn, &step->own));
    TRY(turn_put_file(turn, layout_derivation(99).s, span_text("a small file")));
    return step->runs == 1 ? enter(&there, step->rival) : step->second_result;
}

TEST(whoever_loses_a_race_runs_the_step_again_on_the_winners_state) {
    int64_t used = vault_in(&here).used_bytes;
    size_t spares = count_files("spare/keys/");
    overtaken_step step = {.own = addition_of(1), .rival = addition_of(10)};
    assert_ok(journal_transact(here.repo.journal, TURN_ENTER, run_overtaken, &step));
    assert_int_equal(step.runs, 2);
    assert_int_equal(step.used_at_last_run, used + 10);
    assert_int_equal(vault_in(&here).used_bytes, used + 11);
    assert_int_equal(position_of(&here).number, position_of(&there).number + 1);
    assert_int_equal(count_files("spare/keys/"), spares + 1);
    assert_catalogs_agree(f->w, &here);
    assert_catalogs_agree(f->w, &there);
}

TEST(a_step_that_refuses_after_a_lost_race_leaves_nothing) {
    int64_t used = vault_in(&here).used_bytes;
    size_t files = count_files("keys/") + count_files("spare/keys/");
    overtaken_step step = {.own = addition_of(1), .rival = addition_of(10), .second_result = ERR_EXISTS};
    assert_status(journal_transact(here.repo.journal, TURN_ENTER, run_overtaken, &step), ERR_EXISTS);
    assert_int_equal(step.runs, 2);
    assert_int_equal(vault_in(&here).used_bytes, used + 10);
    assert_int_equal(count_files("keys/") + count_files("spare/keys/"), files);
    assert_catalogs_agree(f->w, &here);
}

static blob_name copy_of_entry(uint32_t number, entry_copy copy) {
    return log_name(here.repo.journal, number, NULL, copy);
}

static bool is_stored(blob_name name) {
    return shell("test -f repo/%s", name.s) == 0;
}

static void remove_blob(blob_name name) {
    assert_int_equal(shell("rm repo/%s", name.s), 0);
}

TEST(the_next_writer_finishes_an_entry_that_has_only_its_first_copy) {
    backup_report report = {0};
    write_random_file("data/new", 2, 10 * KIB);
    assert_ok(backup_path(&there.s, "lab", "data", &report));
    blob_name second = copy_of_entry(position_of(&there).number, SECOND_COPY);
    blob_name root = layout_snapshot(&f->v.id, &report.snapshot);
    remove_blob(second);
    remove_blob(root);

    assert_ok(restore_path(&here.s, "lab", NULL, "data", "out"));
    assert_int_equal(shell("diff -r data out"), 0);
    assert_int_equal(position_of(&here).stage, ENTRY_UNDECIDED);
    assert_false(is_stored(second) || is_stored(root));

    assert_ok(enter(&here, addition_of(1)));
    assert_true(is_stored(second) && is_stored(root));
    assert_int_equal(shell("reed -q check"), 0);
    assert_catalogs_agree(f->w, &here);
}

/* Puts the next entry by hand, and returns its number. */
static uint32_t put_entry(span changes, size_t copies) {
    assert_ok(journal_catch_up(there.repo.journal));
    journal_position last = position_of(&there);
    SCOPED(journal_entry) e = {.repository = there.repo.id,
                               .number = last.number + 1,
                               .previous = last.hash,
                               .line = last.line,
                               .serial = last.serial,
                               .changes = changes};
    journal_entry_encode(&e);
    for (entry_copy copy = FIRST_COPY; copy < copies; copy++)
        assert_ok(store_put_new(there.repo.keys, copy_of_entry(e.number, copy).s, buf_span(&e.bytes)));
    return e.number;
}

static uint32_t put_entry_with(change c, size_t copies) {
    SCOPED(buf) changes = {0};
    change_encode(&c, &changes);
    return put_entry(buf_span(&changes), copies);
}

static void see_an_entry_that_then_vanishes(size_t copies) {
    int64_t used = vault_in(&here).used_bytes;
    uint32_t number = put_entry_with(addition_of(100), copies);
    assert_ok(journal_catch_up(here.repo.journal));
    assert_int_equal(vault_in(&here).used_bytes, used + 100);
    for (entry_copy copy = FIRST_COPY; copy < copies; copy++)
        remove_blob(copy_of_entry(number, copy));
}

/* In its place there is nothing, another entry, or two. */
TEST(an_undecided_entry_that_vanishes_is_no_fork) {
    for (int64_t rivals = 0; rivals <= 2; rivals++) {
        int64_t used = vault_in(&here).used_bytes;
        see_an_entry_that_then_vanishes(1);
        for (int64_t i = 0; i < rivals; i++)
            assert_ok(enter(&there, addition_of(10)));
        assert_ok(enter(&here, addition_of(1)));
        assert_int_equal(vault_in(&here).used_bytes, used + 10 * rivals + 1);
        assert_catalogs_agree(f->w, &here);
    }
}

TEST(a_decided_entry_that_vanishes_stops_whoever_has_seen_it) {
    see_an_entry_that_then_vanishes(COPY_COUNT);
    assert_status(enter(&here, addition_of(1)), ERR_DAMAGED);
    assert_message("put back");
    assert_ok(enter(&there, addition_of(10)));
    assert_status(enter(&here, addition_of(1)), ERR_DAMAGED);
    assert_message("reed recover");
}

/* The machine stays before the newest entry, and applies none of it. It adds nothing to the store. */
static void assert_cannot_write(machine *m, uint32_t newest, int64_t used, status why) {
    size_t files = count_files("journal/") + count_files("containers/");
    prune_reply pruned;
    write_random_file("other/file", 3, 10 * KIB);
    assert_status(enter(m, addition_of(1)), why);
    assert_status(backup_path(&m->s, "lab", "other", NULL), why);
    assert_status(prune_run(&m->s, 0, &pruned), why);
    assert_int_equal(position_of(m).number, newest - 1);
    assert_int_equal(vault_in(m).used_bytes, used);
    assert_int_equal(count_files("journal/") + count_files("containers/"), files);
}

TEST(an_unknown_kind_of_change_stops_writers_and_not_readers) {
    int64_t used = vault_in(&here).used_bytes;
    change known = addition_of(100);
    SCOPED(buf) changes = {0};
    change_encode(&known, &changes);
    buf_var(&changes, CHANGE_KIND_END);
    buf_blob(&changes, span_text("of a later release"));
    uint32_t number = put_entry(buf_span(&changes), COPY_COUNT);

    SCOPED(machine) newcomer = {0};
    assert_ok(machine_open(f->w, "newcomer", "ann", &newcomer));
    machine *both[] = {&here, &newcomer};
    for (size_t i = 0; i < COUNT(both); i++) {
        assert_cannot_write(both[i], number, used, ERR_NEWER);
        assert_ok(restore_path(&both[i]->s, "lab", NULL, "data", "out"));
        assert_int_equal(shell("diff -r data out && rm -r out"), 0);
    }
}

TEST(an_entry_that_names_a_file_outside_the_store_is_refused) {
    int64_t used = vault_in(&here).used_bytes;
    assert_int_equal(shell("echo precious >outside"), 0);
    for (change_kind kind = CHANGE_FILE; kind <= CHANGE_DISCARD; kind++) {
        uint32_t number =
            put_entry_with((change){.kind = kind, .name = {"../outside"}, .tag = 1}, COPY_COUNT);
        assert_cannot_write(&here, number, used, ERR_DAMAGED);
        assert_int_equal(shell("grep -qx precious outside"), 0);
        remove_blob(copy_of_entry(number, FIRST_COPY));
        remove_blob(copy_of_entry(number, SECOND_COPY));
    }
}

TEST(a_prune_deletes_only_data_and_small_files_whatever_an_entry_says) {
    const blob_name names[] = {
        {"../outside"}, {"containers/../../outside"}, layout_config(), copy_of_entry(1, FIRST_COPY)};
    prune_reply pruned;
    assert_int_equal(shell("echo precious >outside"), 0);
    for (size_t i = 0; i < COUNT(names); i++) {
        put_entry_with((change){.kind = CHANGE_STRAY, .name = names[i]}, COPY_COUNT);
        assert_ok(prune_run(&here.s, 0, &pruned));
        assert_true(is_stored(names[i]));
    }
    assert_catalogs_agree(f->w, &here);
}

#define ON_TWO_MACHINES(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

RUN_TESTS(ON_TWO_MACHINES(whoever_loses_a_race_runs_the_step_again_on_the_winners_state),
          ON_TWO_MACHINES(a_step_that_refuses_after_a_lost_race_leaves_nothing),
          ON_TWO_MACHINES(the_next_writer_finishes_an_entry_that_has_only_its_first_copy),
          ON_TWO_MACHINES(an_undecided_entry_that_vanishes_is_no_fork),
          ON_TWO_MACHINES(a_decided_entry_that_vanishes_stops_whoever_has_seen_it),
          ON_TWO_MACHINES(an_unknown_kind_of_change_stops_writers_and_not_readers),
          ON_TWO_MACHINES(an_entry_that_names_a_file_outside_the_store_is_refused),
          ON_TWO_MACHINES(a_prune_deletes_only_data_and_small_files_whatever_an_entry_says))
