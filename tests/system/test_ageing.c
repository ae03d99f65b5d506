/* What many generations cost a reader, in requests and bytes. The directory passes for a remote store. */
#include "client/requests.h"
#include "client/upkeep/check.h"
#include "client/upkeep/prune.h"
#include "server/recovery/recover.h"
#include "support/check.h"
#include "support/counted_store.h"
#include "support/world.h"

#include <stdio.h>

enum { FILES = 2000, FILES_PER_DIRECTORY = 100, GENERATIONS = 40, KEPT = 10 };
#define FILE_BYTES (8 * KIB)
#define TREE_BYTES (FILES * FILE_BYTES)

static world *w;
static repository repo;
static counted_store *traffic;
static server *remote;
static session ann;
static uint64_t files_written;

static void write_file(size_t number, size_t size) {
    AUTO_FREE char *path =
        xprintf("data/%03zu/%02zu", number / FILES_PER_DIRECTORY, number % FILES_PER_DIRECTORY);
    files_written++;
    write_random_file(path, files_written, size);
}

/* The new server has read nothing yet. */
static void start_counting(void) {
    service_close(ann.storage);
    if (remote)
        server_close(remote);
    assert_ok(server_open(&repo, NULL, 0, &remote));
    ann.storage = server_service(remote, &ann.me.sign.public);
    counted_store_reset(traffic);
}

static int set_up(void **state) {
    (void)state;
    w = world_new(NULL);
    world_add_user(w, "ann", ADMIN_ATTRIBUTE);
    repo = (repository){0};
    assert_ok(repository_locate(w->repo, &repo));
    traffic = counted_store_new(repo.data);
    repo.data = repo.keys = repo.home = &traffic->wrapper.base;
    assert_ok(repository_open(&repo));
    ann = (session){0};
    assert_ok(world_login(w, "ann", NULL, &ann));
    /* The number of requests depends on how many lanes run ahead of each other. */
    ann.threads = 2;
    ann.lanes = 3;
    start_counting();
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    session_free(&ann);
    server_close(TAKE(remote));
    repository_free(&repo);
    world_free(w);
    return 0;
}

static void back_up_generations(size_t count) {
    rng generator = {files_written + 1};
    for (size_t generation = 0; generation < count; generation++) {
        for (size_t i = 0; i < FILES / 100; i++)
            write_file(rng_below(&generator, FILES), FILE_BYTES);
        assert_ok(backup_path(&ann, "ann", "data", NULL));
    }
}

static void write_tree(void) {
    for (size_t i = 0; i < FILES; i++)
        write_file(i, FILE_BYTES);
}

static void restore_and_compare(void) {
    AUTO_FREE char *path = xprintf("%s/data", w->root);
    start_counting();
    assert_ok(restore_path(&ann, "ann", NULL, path, "out"));
    assert_int_equal(shell("diff -r data out && rm -r out"), 0);
    print_message("restore: %ju requests, %ju bytes\n", (uintmax_t)traffic->requests,
                  (uintmax_t)traffic->bytes);
}

static uint64_t prune_and_count_repacked(void) {
    prune_reply report;
    assert_ok(prune_run(&ann, 0, &report));
    return report.repacked;
}

static check_report check(uint32_t per_million) {
    check_report report = {0};
    assert_ok(check_run(&ann, &(check_options){.parts = 1, .per_million = per_million}, &report));
    return report;
}

TEST(an_aged_vault_is_read_with_few_requests) {
    write_tree();
    back_up_generations(GENERATIONS);
    /* Each of the eight batches takes something from nearly every generation's container. */
    restore_and_compare();
    assert_in_range(traffic->requests, 1, 6 * GENERATIONS);

    /* A check opens what the snapshots have in common only once. */
    totals_reply totals;
    start_counting();
    assert_ok(ask_totals(ann.storage, &totals));
    SCOPED(check_report) unpruned = check(0);
    assert_int_equal(unpruned.snapshots_opened, GENERATIONS);
    assert_in_range(traffic->bytes, totals.pack_bytes / 2, 3 * totals.pack_bytes);

    assert_int_equal(shell("reed -q -i ann.id forget --keep-last %d >/dev/null", KEPT), 0);
    journal_expect_news(repo.journal);
    assert_true(prune_and_count_repacked() > 0);
    restore_and_compare();
    assert_in_range(traffic->requests, 1, 30);
    assert_in_range(traffic->bytes, TREE_BYTES, TREE_BYTES * 115 / 100);

    /* Each entry of the journal and each root has two copies. */
    start_counting();
    SCOPED(check_report) report = check(0);
    print_message("check: %ju requests\n", (uintmax_t)traffic->requests);
    assert_int_equal(report.problem_count + report.damaged.n, 0);
    assert_in_range(traffic->requests, 1, 2 * GENERATIONS + 2 * KEPT + 100);

    assert_int_equal(prune_and_count_repacked(), 0);
}

TEST(scattered_containers_are_put_in_order_once) {
    enum { STRIPES = 18, FILES_PER_STRIPE = 64, SMALL_BACKUPS = 34 };
    /* Each backup fills a container with files from all over the tree. */
    for (size_t stripe = 0; stripe < STRIPES; stripe++) {
        for (size_t i = 0; i < FILES_PER_STRIPE; i++)
            write_file(i * STRIPES + stripe, 62 * KIB);
        assert_ok(backup_path(&ann, "ann", "data", NULL));
    }
    assert_int_equal(prune_and_count_repacked(), 0);

    assert_int_equal(shell("reed -q -i ann.id vault create notes"), 0);
    journal_expect_news(repo.journal);
    for (size_t round = 0; round < 2; round++) {
        for (size_t i = 0; i < SMALL_BACKUPS; i++) {
            write_random_file("notes/file", ++files_written, KIB);
            assert_ok(backup_path(&ann, "notes", "notes", NULL));
        }
        counted_store_reset(traffic);
        assert_true(prune_and_count_repacked() >= SMALL_BACKUPS);
        if (round == 0)
            assert_true(traffic->bytes > 48 * MIB);
        else
            assert_true(traffic->bytes < 8 * MIB);
    }
    restore_and_compare();
    assert_in_range(traffic->requests, 1, 150);
}

TEST(a_check_does_not_trust_what_a_restore_has_read_ahead) {
    write_tree();
    back_up_generations(1);
    restore_and_compare();
    assert_int_equal(shell("for pack in repo/objects/*/*; do "
                           "dd if=/dev/zero of=$pack bs=1000 seek=1 count=20 conv=notrunc status=none; done"),
                     0);
    SCOPED(check_report) report = check(0);
    assert_int_equal(report.damaged.n, 1);
}

/* By this process, from any file. */
static uint64_t bytes_read_so_far(void) {
    char line[64] = "";
    FILE *counters = fopen("/proc/self/io", "r");
    if (!counters)
        return 0;
    bool has_line = fgets(line, sizeof line, counters) != NULL;
    fclose(counters);
    return has_line ? strtoull(line + strlen("rchar:"), NULL, 10) : 0;
}

static uint64_t bytes_to_recover(void) {
    SCOPED(repository) stores = {0};
    recovery report;
    assert_ok(repository_locate(w->repo, &stores));
    uint64_t before = bytes_read_so_far();
    assert_ok(repository_recover(&stores, NULL, NULL, &report));
    assert_int_equal(report.lost, 0);
    print_message("recover: %ju bytes\n", (uintmax_t)(bytes_read_so_far() - before));
    return bytes_read_so_far() - before;
}

/* It takes this many files to overflow a temporary map of the usual size. */
TEST(recover_reads_in_proportion_to_the_snapshots) {
    enum { TINY_FILES = 20000, TINY_FILE_BYTES = 200, SNAPSHOTS = 10 };
    if (bytes_read_so_far() == 0)
        skip_because("this kernel does not count the bytes that a process reads");
    for (size_t i = 0; i < TINY_FILES; i++)
        write_file(i, TINY_FILE_BYTES);
    assert_ok(backup_path(&ann, "ann", "data", NULL));
    uint64_t for_one = bytes_to_recover();

    for (size_t generation = 1; generation < SNAPSHOTS; generation++) {
        for (size_t i = generation; i < TINY_FILES; i += FILES_PER_DIRECTORY)
            write_file(i, TINY_FILE_BYTES);
        assert_ok(backup_path(&ann, "ann", "data", NULL));
    }
    assert_in_range(bytes_to_recover(), for_one, SNAPSHOTS * for_one);
}

#define ON_A_NEW_REPOSITORY(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)
RUN_TESTS(ON_A_NEW_REPOSITORY(an_aged_vault_is_read_with_few_requests),
          ON_A_NEW_REPOSITORY(scattered_containers_are_put_in_order_once),
          ON_A_NEW_REPOSITORY(a_check_does_not_trust_what_a_restore_has_read_ahead),
          ON_A_NEW_REPOSITORY(recover_reads_in_proportion_to_the_snapshots))
