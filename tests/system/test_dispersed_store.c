/* A dispersal over directories, as a store: with sites that are gone, hang, lie or come back. */
#include "base/file.h"
#include "base/text.h"
#include "base/threads.h"
#include "format/layout.h"
#include "os/atomic_file.h"
#include "store/dispersal/dispersal.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/world.h"

#include <fcntl.h>
#include <unistd.h>

#define CONTAINER "containers/ab/abababababababababababababababab"
#define ENTRY "journal/0000000/0000000001"
#define NEXT_ENTRY "journal/0000000/0000000002"

static char *directory;
static strings sites;
static buf contents;
static store *s;

static int begin(void **state) {
    (void)state;
    directory = scratch_directory();
    setenv("REED_RETRY_SECONDS", "0", 1);
    rng_fill(&(rng){1}, buf_extend(&contents, 100001), 100001);
    return chdir(directory);
}

static int end(void **state) {
    (void)state;
    store_release(&s);
    s = NULL;
    strings_free(&sites);
    buf_free(&contents);
    shell("cd / && rm -rf '%s'", directory);
    free(directory);
    return chdir("/");
}

static store *open_another(void) {
    store *opened = NULL;
    assert_ok(dispersal_open(&sites, 0, &opened));
    return opened;
}

static void reopen(void) {
    store_release(&s);
    s = open_another();
}

/* The sites are called a, b, c and so on, and have a container and an entry. */
static void disperse(size_t need, size_t count) {
    for (size_t i = 0; i < count; i++)
        strings_add(&sites, (char[]){(char)('a' + i), 0});
    assert_ok(dispersal_create(&sites, need, false));
    reopen();
    span bytes = buf_span(&contents);
    assert_ok(store_put(s, CONTAINER, &bytes, 1));
    assert_ok(store_put_new(s, ENTRY, span_text("first")));
}

static void run(const char *command) {
    assert_int_equal(shell("%s", command), 0);
}

static void assert_holds(store *from, const char *name, span expected) {
    SCOPED(buf) found = {0};
    assert_ok(store_get(from, name, MIB, &found));
    assert_true(span_equal(buf_span(&found), expected));
}

static bool is_listed(const char *prefix, const char *name) {
    SCOPED(strings) names = {0};
    assert_ok(store_names(s, prefix, &names));
    return strings_has(&names, name);
}

static void assert_all_reads(void) {
    uint8_t first[5000], last[3];
    store_stretch stretches[] = {{first, sizeof first}, {NULL, contents.n - 9003}, {last, sizeof last}};
    assert_holds(s, CONTAINER, buf_span(&contents));
    assert_holds(s, ENTRY, span_text("first"));
    assert_ok(store_read(s, CONTAINER, 4000, stretches, COUNT(stretches)));
    assert_memory_equal(first, contents.p + 4000, sizeof first);
    assert_memory_equal(last, contents.p + contents.n - sizeof last, sizeof last);
    assert_true(is_listed("containers/", CONTAINER));
    assert_true(is_listed("journal/", ENTRY));
}

static status all_is_needed(void *context, const char *name, blob_facts *out) {
    (void)context;
    out->need = strcmp(name, layout_reserve().s) == 0 ? BLOB_IS_OPTIONAL : BLOB_IS_NEEDED;
    return OK;
}

static status do_nothing(void *context) {
    (void)context;
    return OK;
}

static site_tally audit(bool repairs) {
    site_tally tally = {0};
    site_auditor auditor = {
        .repairs = repairs, .look_up = all_is_needed, .catch_up = do_nothing, .keep_alive = do_nothing};
    if (repairs) {
        assert_ok(dispersal_rearrange(s, &(arrangement_change){.takes_in_empty_sites = true}));
        assert_ok(dispersal_begin_repair(s));
    }
    assert_ok(dispersal_audit(s, &auditor, &tally));
    return tally;
}

TEST(any_k_sites_serve_every_read) {
    static const char *const mishaps[] = {
        "rm -r $d", "rm -r $d/containers $d/journal", "find $d -type f -exec truncate -s 7 {} +",
        "find $d/containers $d/journal -type f -exec shred -x -n 1 {} +", "rm -r $d && touch $d"};
    static const share_code codes[] = {{1, 2}, {1, 3}, {2, 3}, {2, 4}};
    for (size_t c = 0; c < COUNT(codes); c++) {
        disperse(codes[c].need, codes[c].count);
        run("mkdir whole && cp -a ? whole/");
        for (site_set hit = 0; hit < site_bit(codes[c].count); hit++) {
            if (site_set_size(hit) != codes[c].count - codes[c].need)
                continue;
            for (size_t m = 0; m < COUNT(mishaps); m++) {
                for (size_t i = 0; i < codes[c].count; i++)
                    if (site_set_has(hit, i))
                        assert_int_equal(shell("d=%s; %s", sites.at[i], mishaps[m]), 0);
                reopen();
                assert_all_reads();
                run("rm -rf ? && cp -a whole/* .");
            }
        }
        run("rm -rf ? whole");
        strings_free(&sites);
    }
}

TEST(a_blob_ends_where_it_did) {
    disperse(2, 3);
    SCOPED(buf) found = {0};
    uint64_t size = 0;
    assert_ok(store_require_byte(s, CONTAINER, contents.n - 1));
    assert_status(store_require_byte(s, CONTAINER, contents.n), ERR_DAMAGED);
    assert_status(store_require_byte(s, ENTRY, 5), ERR_DAMAGED);
    assert_status(store_get(s, CONTAINER, contents.n - 1, &found), ERR_DAMAGED);
    assert_ok(store_exact_size(s, CONTAINER, &size));
    assert_int_equal(size, contents.n);
    assert_ok(store_remove(s, CONTAINER));
    assert_status(store_get(s, CONTAINER, MIB, &found), ERR_NOT_FOUND);
    assert_status(store_get(s, NEXT_ENTRY, MIB, &found), ERR_NOT_FOUND);
    assert_false(is_listed("", layout_site_label().s));
}

TEST(a_blob_is_not_called_lost_while_a_site_that_has_it_is_away) {
    disperse(2, 3);
    SCOPED(buf) found = {0};
    run("mv a away && rm b/" CONTAINER);
    reopen();
    assert_status(store_get(s, CONTAINER, MIB, &found), ERR_DAMAGED);
    assert_true(failed_in_medium());
    run("mv away a && rm a/" CONTAINER);
    reopen();
    assert_status(store_get(s, CONTAINER, MIB, &found), ERR_NOT_FOUND);
}

/* Opening a pipe that nobody writes to hangs, as a dead mount does. This lets such a call end. */
static void release_pipe(const char *path) {
    AUTO_CLOSE int fd = open(path, O_RDWR | O_CLOEXEC);
    assert_true(fd >= 0);
    assert_int_equal(unlink(path), 0);
}

TEST(a_site_that_hangs_is_passed_over) {
    disperse(2, 3);
    run("for f in a/" CONTAINER " a/" ENTRY "; do rm $f && mkfifo $f; done");
    assert_all_reads();
    release_pipe("a/" CONTAINER);
    release_pipe("a/" ENTRY);

    run("rm a/dispersal/label && mkfifo a/dispersal/label");
    reopen();
    assert_holds(s, CONTAINER, buf_span(&contents));
    assert_holds(s, ENTRY, span_text("first"));
    release_pipe("a/dispersal/label");
}

static bool is_the_container(void *context, span bytes) {
    (void)context;
    return span_equal(bytes, buf_span(&contents));
}

TEST(a_share_that_is_forged_with_good_checksums_is_found_and_mended) {
    disperse(2, 3);
    buf forged[3] = {0};
    contents.p[0] ^= 1;
    span bytes = buf_span(&contents);
    shares_encode(dispersal_code(s), CONTAINER, &bytes, 1,
                  (buf *const[]){&forged[0], &forged[1], &forged[2]});
    contents.p[0] ^= 1;
    span share = buf_span(&forged[0]);
    assert_ok(file_write("a/" CONTAINER, &share, 1, 0600, FILE_REPLACE));
    for (size_t i = 0; i < COUNT(forged); i++)
        buf_free(&forged[i]);

    SCOPED(buf) found = {0};
    site_verdicts verdicts;
    assert_ok(
        dispersal_inspect(s, CONTAINER, MIB, &(blob_test){.accepts = is_the_container}, &found, &verdicts));
    assert_true(is_the_container(NULL, buf_span(&found)));
    assert_int_equal(verdicts.rotten, site_bit(0));
    assert_ok(dispersal_mend(s, CONTAINER, buf_span(&found), verdicts.bad));
    run("rm -r c");
    reopen();
    assert_all_reads();
}

TEST(a_site_that_misses_a_write_is_behind_for_everyone_until_a_repair) {
    disperse(2, 3);
    run("mv c away");
    reopen();
    assert_ok(store_put_new(s, NEXT_ENTRY, span_text("second")));
    assert_status(store_require_whole_lately(s), ERR_FAILED);
    assert_message("c is gone or empty");

    run("mv away c");
    reopen();
    assert_status(store_require_whole(s), ERR_FAILED);
    assert_message("c has missed writes");
    assert_int_equal(audit(false).bad[2], 1);
    assert_int_equal(audit(true).mended[2], 1);
    assert_ok(store_require_whole(s));
    assert_int_equal(audit(false).most_lacking, 0);
}

TEST(a_write_needs_the_decider_and_a_majority) {
    disperse(1, 3);
    run("mv a away");
    reopen();
    assert_status(store_put_new(s, NEXT_ENTRY, span_text("second")), ERR_FAILED);
    assert_message("needs the deciding store");
    run("mv away a && rm -r b c");
    reopen();
    assert_status(store_put_new(s, NEXT_ENTRY, span_text("second")), ERR_FAILED);
    assert_message("needs 2 of the 3 stores");
    assert_false(is_listed("journal/", NEXT_ENTRY));
}

typedef struct {
    atomic_size_t winners;
} race;

static status enter_race(void *context, size_t index) {
    race *r = context;
    OWNED(store) own = NULL;
    TRY(dispersal_open(&sites, 0, &own));
    status result = store_put_new(own, NEXT_ENTRY, SPAN_OF(index));
    r->winners += result == OK;
    return result == ERR_EXISTS ? OK : result;
}

TEST(of_rival_puts_exactly_one_wins_on_every_site) {
    disperse(2, 3);
    race r = {0};
    assert_ok(run_in_parallel(8, 8, enter_race, &r));
    assert_int_equal(r.winners, 1);
    run("cmp a/" NEXT_ENTRY " b/" NEXT_ENTRY " && cmp a/" NEXT_ENTRY " c/" NEXT_ENTRY);
    assert_ok(store_require_whole(s));
}

TEST(a_loser_finishes_a_put_that_was_cut_short) {
    disperse(2, 3);
    bool is_settled;
    run("rm b/" ENTRY " c/" ENTRY);
    assert_ok(store_is_settled(s, ENTRY, &is_settled));
    assert_false(is_settled);
    assert_status(store_put_new(s, ENTRY, span_text("rival")), ERR_EXISTS);
    assert_ok(store_is_settled(s, ENTRY, &is_settled));
    assert_true(is_settled);
    run("cmp a/" ENTRY " c/" ENTRY);
}

TEST(a_decider_that_has_lost_an_entry_does_not_give_its_name_away) {
    disperse(2, 3);
    run("rm a/" ENTRY);
    assert_status(store_put_new(s, ENTRY, span_text("rival")), ERR_EXISTS);
    assert_all_reads();
}

TEST(one_site_cannot_add_an_entry) {
    disperse(2, 3);
    SCOPED(buf) found = {0};
    assert_ok(store_put_new(s, NEXT_ENTRY, span_text("forged")));
    run("rm a/" NEXT_ENTRY " b/" NEXT_ENTRY);
    assert_false(is_listed("journal/", NEXT_ENTRY));
    assert_status(store_get(s, NEXT_ENTRY, MIB, &found), ERR_NOT_FOUND);
}

TEST(a_new_decider_has_every_entry_that_counted) {
    disperse(2, 3);
    run("mv b away");
    reopen();
    assert_ok(store_put_new(s, NEXT_ENTRY, span_text("second")));
    run("mv away b && rm -r a");
    reopen();
    assert_ok(dispersal_rearrange(s, &(arrangement_change){.decider = DECIDER_IF_LOST}));
    run("cmp b/" NEXT_ENTRY " c/" NEXT_ENTRY);
    assert_status(store_put_new(s, NEXT_ENTRY, span_text("rival")), ERR_EXISTS);

    assert_int_equal(audit(true).most_lacking, 0);
    assert_ok(store_require_whole(s));
    run("rm -r c");
    reopen();
    assert_all_reads();
}

TEST(too_few_witnesses_cannot_name_a_decider) {
    disperse(1, 3);
    run("rm -r a b");
    reopen();
    arrangement_change change = {.decider = DECIDER_IF_LOST, .takes_in_empty_sites = true};
    assert_status(dispersal_rearrange(s, &change), ERR_FAILED);
    assert_message("only if 2 of the old ones are there");
    assert_all_reads();
}

/* The old decider was only cut off from the one who gave it up, and a writer still reaches it. */
TEST(the_old_decider_decides_nothing_more) {
    disperse(2, 3);
    OWNED(store) sleeper = open_another();
    run("mv a away");
    reopen();
    assert_ok(dispersal_rearrange(s, &(arrangement_change){.decider = DECIDER_IF_LOST}));
    run("mv away a");

    assert_ok(store_put_new(sleeper, NEXT_ENTRY, span_text("late")));
    assert_status(store_require_whole(sleeper), ERR_FAILED);
    assert_message("a was away when the stores were changed");
    assert_status(store_put_new(s, NEXT_ENTRY, span_text("rival")), ERR_EXISTS);
    assert_holds(s, NEXT_ENTRY, span_text("late"));
}

TEST(a_writer_that_is_running_follows_a_new_decider) {
    disperse(2, 3);
    OWNED(store) sleeper = open_another();
    span bytes = buf_span(&contents);
    run("rm -r a");
    reopen();
    assert_ok(dispersal_rearrange(s, &(arrangement_change){.decider = DECIDER_IF_LOST}));
    assert_ok(store_put(sleeper, CONTAINER, &bytes, 1));
    run("[ ! -e a ]");
}

/* The old decider is in away/, and the new one has given that entry's name to another. */
static void lose_decider_with_uncounted_entry(void) {
    disperse(2, 3);
    assert_ok(store_put_new(s, NEXT_ENTRY, span_text("never counted")));
    run("rm b/" NEXT_ENTRY " c/" NEXT_ENTRY " && mv a away");
    reopen();
    assert_ok(dispersal_rearrange(s, &(arrangement_change){.decider = DECIDER_IF_LOST}));
    assert_ok(store_put_new(s, NEXT_ENTRY, span_text("second")));
}

TEST(what_only_the_old_decider_had_is_replaced_when_it_comes_back) {
    lose_decider_with_uncounted_entry();

    run("mv away a");
    reopen();
    assert_holds(s, NEXT_ENTRY, span_text("second"));
    assert_int_equal(audit(true).mended[0], 1);
    run("cmp a/" NEXT_ENTRY " b/" NEXT_ENTRY);
}

TEST(an_old_decider_that_decides_again_brings_nothing_back) {
    lose_decider_with_uncounted_entry();
    assert_ok(store_remove(s, ENTRY));

    run("mv away a");
    reopen();
    assert_ok(dispersal_rearrange(s, &(arrangement_change){.decider = PREFER_FIRST_SITE}));
    assert_holds(s, NEXT_ENTRY, span_text("second"));
    assert_false(is_listed("journal/", ENTRY));
}

TEST(sites_that_change_places_get_no_shares_of_each_other) {
    disperse(2, 3);
    span bytes = buf_span(&contents);
    run("mv b away && mv c b && mv away c");
    assert_ok(store_put(s, CONTAINER, &bytes, 1));
    run("rm -r a");
    reopen();
    assert_all_reads();
}

TEST(a_copy_of_a_site_is_no_further_site) {
    disperse(2, 3);
    run("rm -r c && ln -s b c");
    reopen();
    assert_status(store_require_whole(s), ERR_FAILED);
    assert_message("the same place as another");
    assert_int_equal(audit(true).most_lacking, 1);
}

TEST(an_open_dispersal_neither_crashes_nor_goes_on_when_all_its_sites_are_replaced) {
    disperse(2, 3);
    SCOPED(buf) found = {0};
    run("rm -r a b c");
    assert_status(store_require_whole(s), ERR_FAILED);
    assert_status(store_get(s, CONTAINER, MIB, &found), ERR_DAMAGED);
    assert_true(failed_in_medium());

    assert_ok(dispersal_create(&sites, 1, false));
    assert_status(store_require_whole(s), ERR_FAILED);
    assert_status(store_put_new(s, ENTRY, span_text("first")), ERR_FAILED);
    run("[ ! -e a/journal ]");
}

TEST(a_repair_fills_no_store_that_holds_anything_else) {
    disperse(2, 3);
    run("rm -r c && mkdir -p c/keys && touch c/keys/theirs");
    reopen();
    assert_status(dispersal_rearrange(s, &(arrangement_change){.takes_in_empty_sites = true}), ERR_FAILED);
    assert_message("is in use");
    run("test \"$(find c -type f)\" = c/keys/theirs");
}

TEST(many_containers_are_listed_a_folder_at_a_time) {
    disperse(2, 3);
    run("cd c/containers/ab && seq -f ab%030g 20001 | xargs touch");
    SCOPED(strings) names = {0};
    assert_ok(store_names(s, "containers/", &names));
    assert_int_equal(names.n, 20002);
}

#define CASE(test) cmocka_unit_test_setup_teardown(test, begin, end)

RUN_TESTS(CASE(any_k_sites_serve_every_read), CASE(a_blob_ends_where_it_did),
          CASE(a_blob_is_not_called_lost_while_a_site_that_has_it_is_away),
          CASE(a_site_that_hangs_is_passed_over),
          CASE(a_share_that_is_forged_with_good_checksums_is_found_and_mended),
          CASE(a_site_that_misses_a_write_is_behind_for_everyone_until_a_repair),
          CASE(a_write_needs_the_decider_and_a_majority), CASE(of_rival_puts_exactly_one_wins_on_every_site),
          CASE(a_loser_finishes_a_put_that_was_cut_short),
          CASE(a_decider_that_has_lost_an_entry_does_not_give_its_name_away),
          CASE(one_site_cannot_add_an_entry), CASE(a_new_decider_has_every_entry_that_counted),
          CASE(too_few_witnesses_cannot_name_a_decider), CASE(the_old_decider_decides_nothing_more),
          CASE(a_writer_that_is_running_follows_a_new_decider),
          CASE(what_only_the_old_decider_had_is_replaced_when_it_comes_back),
          CASE(an_old_decider_that_decides_again_brings_nothing_back),
          CASE(sites_that_change_places_get_no_shares_of_each_other),
          CASE(a_copy_of_a_site_is_no_further_site), CASE(a_repair_fills_no_store_that_holds_anything_else),
          CASE(an_open_dispersal_neither_crashes_nor_goes_on_when_all_its_sites_are_replaced),
          CASE(many_containers_are_listed_a_folder_at_a_time))
