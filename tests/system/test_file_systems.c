/* The directory store on file systems that promise little: exFAT through FUSE, and two sshfs mounts of one
 * directory, which stand for two machines. */
#include "base/threads.h"
#include "os/mounts.h"
#include "store/store.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/world.h"

#include <unistd.h>

static char *scratch;
static store *views[2];

static int enter_scratch(void **state) {
    (void)state;
    scratch = scratch_directory();
    return chdir(scratch);
}

static int leave_scratch(void **state) {
    (void)state;
    for (size_t i = 0; i < COUNT(views); i++)
        if (views[i])
            store_close(TAKE(views[i]));
    int failed = shell(
        "for mount in one two; do ! mountpoint -q $mount || umount -l $mount; done; rm -rf '%s'", scratch);
    free(scratch);
    return failed || chdir("/");
}

/* Runs functions of e2e/mounts.bash. */
static void mount_and_open(const char *commands, const char *first, const char *second) {
    if (geteuid() != 0)
        skip_because("needs root");
    int code = shell(
        "bash -ec 'needs_root() { :; }; skip() { exit 77; }; . \"$REED_SOURCE/tests/e2e/mounts.bash\"; %s'",
        commands);
    if (code == 77)
        skip_because("cannot mount with FUSE");
    assert_int_equal(code, 0);
    assert_ok(store_open(first, &views[0]));
    assert_ok(store_open(second, &views[1]));
}

static void open_two_machines(const char *options) {
    AUTO_FREE char *commands = xprintf("mount_sshfs real one %s; mount_sshfs real two %s", options, options);
    mount_and_open(commands, "one/store", "two/store");
}

enum { RIVALS = 4, ROUNDS = 40, BLOB_BYTES = 40 * KIB };

typedef struct {
    pthread_barrier_t start;
    atomic_int next, wins[ROUNDS];
    latch failed;
} race;

/* Each round has a new directory, so the rivals race to make that too. */
static STATUS run_round(race *r, int me, int round) {
    store *s = views[me % 2];
    AUTO_FREE char *name = xprintf("%d/prize", round);
    AUTO_FREE uint8_t *mine = xcalloc(1, BLOB_BYTES);
    memset(mine, me, BLOB_BYTES);
    pthread_barrier_wait(&r->start);
    status result = store_put_new(s, name, (span){mine, BLOB_BYTES});
    if (result != OK && result != ERR_EXISTS)
        return result;
    r->wins[round] += result == OK;

    SCOPED(buf) found = {0};
    TRY(store_get(s, name, BLOB_BYTES, &found));
    bool is_whole = found.n == BLOB_BYTES && memcmp(found.p, found.p + 1, found.n - 1) == 0;
    if (!is_whole || (found.p[0] == me) != (result == OK))
        return failure(ERR_FAILED, "%s is not what its winner put", name);
    return OK;
}

static void *run_rounds(void *context) {
    race *r = context;
    int me = r->next++;
    for (int round = 0; round < ROUNDS; round++)
        latch_note(&r->failed, run_round(r, me, round));
    return NULL;
}

static void assert_each_race_has_one_winner(const char *directory) {
    race r = {0};
    thread_group rivals = {0};
    pthread_barrier_init(&r.start, NULL, RIVALS);
    assert_ok(thread_group_start(&rivals, RIVALS, run_rounds, &r));
    thread_group_join(&rivals);
    assert_ok(latch_status(&r.failed));
    for (int round = 0; round < ROUNDS; round++)
        assert_int_equal(r.wins[round], 1);
    assert_int_equal(shell("[ $(find %s -type f | wc -l) = %d ]", directory, ROUNDS), 0);
}

TEST(on_exfat_exactly_one_put_wins) {
    mount_and_open("mount_exfat one", "one/store", "one/store");
    assert_false(is_shared_file_system("one/not/yet"));
    assert_each_race_has_one_winner("one");
}

TEST(through_two_mounts_exactly_one_put_wins) {
    open_two_machines("");
    assert_true(is_shared_file_system("one/not/yet"));
    assert_true(views[0]->abilities.caches_listings);
    assert_each_race_has_one_winner("real");
}

TEST(a_shared_file_system_without_links_does_not_pretend) {
    open_two_machines("-o disable_hardlink");
    assert_status(store_put_new(views[0], "blob", span_text("x")), ERR_FAILED);
    assert_message("lacks hard links");
    bool honours = true;
    assert_ok(store_probe(views[0], &honours));
    assert_false(honours);
    assert_int_equal(shell("[ -z \"$(find real -type f)\" ]"), 0);
}

TEST(a_get_finds_what_was_missing_a_moment_ago) {
    static const char *const names[] = {"journal/0/1", "journal/0/2", "journal/1/1"};
    open_two_machines("-o negative_timeout=600");
    SCOPED(buf) found = {0};
    assert_ok(store_put_new(views[0], "first", span_text("x")));
    for (size_t i = 0; i < COUNT(names); i++) {
        assert_status(store_get(views[1], names[i], KIB, &found), ERR_NOT_FOUND);
        assert_ok(store_put_new(views[0], names[i], span_text("x")));
        assert_ok(store_get(views[1], names[i], KIB, &found));
    }
}

static status collect_name(void *names, const store_item *item) {
    strings_add(names, item->name);
    return OK;
}

/* A link to itself cannot be examined, so it fails any listing that does not skip it. */
TEST(a_listing_does_not_examine_what_it_skips) {
    assert_int_equal(
        shell("mkdir -p j/0 j/1 j/2 && touch j/1/5 j/1/6 j/2/0 && ln -s 9 j/0/9 && ln -s 4 j/1/4"), 0);
    assert_ok(store_open(".", &views[0]));
    SCOPED(strings) names = {0};
    assert_ok(store_list_from(views[0], "j/", "j/1/5", collect_name, &names));
    assert_int_equal(names.n, 3);
    assert_status(store_list_from(views[0], "j/", "j/1/4", collect_name, &names), ERR_FAILED);
}

#define IN_SCRATCH(test) cmocka_unit_test_setup_teardown(test, enter_scratch, leave_scratch)

RUN_TESTS(IN_SCRATCH(on_exfat_exactly_one_put_wins), IN_SCRATCH(through_two_mounts_exactly_one_put_wins),
          IN_SCRATCH(a_shared_file_system_without_links_does_not_pretend),
          IN_SCRATCH(a_get_finds_what_was_missing_a_moment_ago),
          IN_SCRATCH(a_listing_does_not_examine_what_it_skips))
