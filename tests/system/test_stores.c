/* What every store promises, tried on a directory, on MinIO and on OpenSSH. */
#include "base/text.h"
#include "base/threads.h"
#include "store/store.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/world.h"

#include <sys/stat.h>

static const char *root;
static store *s;

static store *open_below_root(const char *name) {
    AUTO_FREE char *url = xprintf("%s/%s", root, name);
    store *opened = NULL;
    assert_ok(store_open(url, &opened));
    return opened;
}

/* The name has all that a URL or a signature might get wrong. */
static int open_store(void **state) {
    static int count;
    AUTO_FREE char *name = xprintf("a b+c%%20&=#é/%d", ++count);
    (void)state;
    s = open_below_root(name);
    return 0;
}

static int close_store(void **state) {
    (void)state;
    store_close(s);
    return 0;
}

static STATUS put_text(store *to, const char *name, const char *text) {
    span bytes = span_text(text);
    return store_put(to, name, &bytes, 1);
}

static void assert_holds(const char *name, const char *text) {
    SCOPED(buf) found = {0};
    assert_ok(store_get(s, name, KIB, &found));
    assert_string_equal(buf_string(&found), text);
}

static size_t count_under(const char *prefix) {
    SCOPED(strings) names = {0};
    assert_ok(store_names(s, prefix, &names));
    return names.n;
}

TEST(a_blob_is_its_parts_and_get_appends) {
    AUTO_FREE uint8_t *large = xcalloc(5, MIB);
    rng_fill(&(rng){1}, large, 5 * MIB);
    const span parts[] = {{large, 1}, {NULL, 0}, {large + 1, 5 * MIB - 1}};
    SCOPED(buf) found = {0};
    buf_u8(&found, 7);
    assert_ok(store_put(s, "deep/er/blob", parts, COUNT(parts)));
    assert_ok(store_get(s, "deep/er/blob", 5 * MIB, &found));
    assert_int_equal(found.n, 1 + 5 * MIB);
    assert_int_equal(found.p[0], 7);
    assert_memory_equal(found.p + 1, large, 5 * MIB);
}

TEST(an_empty_blob_is_not_an_absent_one) {
    SCOPED(buf) found = {0};
    uint8_t byte;
    assert_status(store_get(s, "a/blob", KIB, &found), ERR_NOT_FOUND);
    assert_status(store_read(s, "a/blob", 0, &(store_stretch){&byte, 1}, 1), ERR_NOT_FOUND);
    assert_ok(store_put(s, "a/blob", NULL, 0));
    assert_holds("a/blob", "");
    assert_status(store_read(s, "a/blob", 0, &(store_stretch){&byte, 1}, 1), ERR_DAMAGED);
}

TEST(get_keeps_to_its_limit) {
    SCOPED(buf) found = {0};
    assert_ok(put_text(s, "blob", "12345"));
    assert_ok(store_get(s, "blob", 5, &found));
    assert_status(store_get(s, "blob", 4, &found), ERR_DAMAGED);
}

TEST(put_replaces_and_put_new_does_not) {
    assert_ok(store_put_new(s, "a/blob", span_text("first")));
    assert_ok(store_put_new(s, "a/blob", span_text("first")));
    assert_status(store_put_new(s, "a/blob", span_text("second")), ERR_EXISTS);
    assert_holds("a/blob", "first");
    assert_ok(put_text(s, "a/blob", "third"));
    assert_holds("a/blob", "third");
    assert_int_equal(count_under("a/"), 1);
}

enum { THREADS = 8 };

typedef struct {
    atomic_int next, won, lost, winner;
} race;

static void *run_race(void *context) {
    race *r = context;
    int me = r->next++;
    status result = store_put_new(s, "a/prize", SPAN_OF(me));
    r->won += result == OK;
    r->lost += result == ERR_EXISTS;
    if (result == OK)
        r->winner = me;
    return NULL;
}

TEST(of_rival_puts_exactly_one_wins) {
    race r = {0};
    thread_group rivals = {0};
    SCOPED(buf) found = {0};
    assert_ok(thread_group_start(&rivals, THREADS, run_race, &r));
    thread_group_join(&rivals);
    assert_int_equal(r.won, 1);
    assert_int_equal(r.lost, THREADS - 1);
    int winner = r.winner;
    assert_ok(store_get(s, "a/prize", KIB, &found));
    assert_true(span_equal(buf_span(&found), SPAN_OF(winner)));
}

TEST(a_ranged_read_scatters_and_skips) {
    uint8_t first[4] = {0}, second[4] = {0};
    assert_ok(put_text(s, "blob", "0123456789"));
    const store_stretch stretches[] = {{first, 2}, {first + 2, 1}, {NULL, 3}, {second, 3}};
    assert_ok(store_read(s, "blob", 1, stretches, COUNT(stretches)));
    assert_string_equal((char *)first, "123");
    assert_string_equal((char *)second, "789");
}

TEST(a_read_past_the_end_is_damage) {
    uint8_t to[16];
    assert_ok(put_text(s, "blob", "0123456789"));
    assert_ok(store_read(s, "blob", 0, &(store_stretch){to, 10}, 1));
    assert_status(store_read(s, "blob", 0, &(store_stretch){to, 11}, 1), ERR_DAMAGED);
    assert_status(store_read(s, "blob", 9, &(store_stretch){to, 2}, 1), ERR_DAMAGED);
    assert_status(store_read(s, "blob", 10, &(store_stretch){to, 1}, 1), ERR_DAMAGED);
}

static status describe(void *text, const store_item *item) {
    buf_printf(text, "%s=%d ", item->name, (int)item->size);
    return OK;
}

TEST(a_listing_has_what_is_under_the_prefix) {
    SCOPED(buf) text = {0};
    assert_int_equal(count_under("a/"), 0);
    assert_ok(put_text(s, "a/b/c", "123"));
    assert_ok(put_text(s, "ab/c", "1"));
    assert_ok(put_text(s, "b", "1"));
    assert_ok(store_list(s, "a/", describe, &text));
    assert_string_equal(buf_string(&text), "a/b/c=3 ");
}

static status expect_unfinished(void *visits, const store_item *item) {
    ++*(int *)visits;
    assert_true(item->unfinished);
    assert_string_equal(item->intended_name, "a/blob");
    return store_remove(s, item->name);
}

TEST(a_listing_points_out_what_a_dead_put_left) {
    int visits = 0;
    assert_ok(put_text(s, "a/blob.tmp-0badf00d", "half"));
    assert_ok(store_list(s, "a/", expect_unfinished, &visits));
    assert_int_equal(visits, 1);
    assert_int_equal(count_under("a/"), 0);
}

TEST(a_private_blob_in_a_directory_is_closed_to_others) {
    mode_t before = umask(0);
    assert_ok(store_put_new(s, "open", span_text("x")));
    assert_ok(store_put_new_private(s, "private", span_text("x")));
    umask(before);
    assert_holds("private", "x");
    if (!s->abilities.remote)
        assert_int_equal(shell("cd '%s' && [ \"$(stat -c %%a open private | xargs)\" = '666 660' ]", s->url),
                         0);
}

static status give_up(void *visits, const store_item *item) {
    (void)item;
    ++*(int *)visits;
    return failure(ERR_STALE, "enough");
}

TEST(a_visitor_can_stop_a_listing) {
    int visits = 0;
    assert_ok(put_text(s, "a/1", ""));
    assert_ok(put_text(s, "a/2", ""));
    assert_status(store_list(s, "a/", give_up, &visits), ERR_STALE);
    assert_int_equal(visits, 1);
}

/* S3 lists a thousand at a time. */
enum { MANY = 1010 };

typedef struct {
    atomic_int next;
    latch failed;
} filling;

static void *fill(void *context) {
    filling *f = context;
    for (int i; (i = f->next++) < MANY;) {
        AUTO_FREE char *name = xprintf("many/%d/%d", i % 3, i);
        latch_note(&f->failed, put_text(s, name, "x"));
    }
    return NULL;
}

static status remove_some(void *visits, const store_item *item) {
    int *count = visits;
    ++*count;
    return *count % 50 ? OK : store_remove(s, item->name);
}

TEST(a_long_listing_is_whole_while_its_visitor_removes) {
    filling f = {0};
    thread_group writers = {0};
    int visits = 0;
    assert_ok(thread_group_start(&writers, THREADS, fill, &f));
    thread_group_join(&writers);
    assert_ok(latch_status(&f.failed));
    assert_ok(store_list(s, "many/", remove_some, &visits));
    assert_int_equal(visits, MANY);
    assert_int_equal(count_under("many/"), MANY - MANY / 50);
}

TEST(removing_twice_is_no_error_and_frees_the_name) {
    assert_ok(store_remove(s, "a/blob"));
    assert_ok(put_text(s, "a/blob", "old"));
    assert_ok(store_remove(s, "a/blob"));
    assert_ok(store_remove(s, "a/blob"));
    assert_int_equal(count_under("a/"), 0);
    assert_ok(store_put_new(s, "a/blob", span_text("new")));
}

TEST(neighbours_do_not_see_each_other) {
    OWNED(store) one = open_below_root("team");
    OWNED(store) same = open_below_root("team/");
    OWNED(store) other = open_below_root("team2");
    SCOPED(strings) names = {0};
    assert_ok(put_text(one, "a/blob", ""));
    assert_ok(store_names(other, "a/", &names));
    assert_int_equal(names.n, 0);
    assert_ok(store_names(same, "a/", &names));
    assert_true(strings_has(&names, "a/blob"));
}

TEST(the_probe_passes_and_leaves_nothing) {
    bool honours_put_if_absent;
    assert_ok(store_probe(s, &honours_put_if_absent));
    assert_int_equal(honours_put_if_absent, s->abilities.put_if_absent);
    assert_int_equal(count_under(""), 0);
    assert_false(store_keeps_versions(s));
}

#define ON_A_STORE(test) cmocka_unit_test_setup_teardown(test, open_store, close_store)

int main(void) {
    const struct CMUnitTest tests[] = {
        ON_A_STORE(a_blob_is_its_parts_and_get_appends),
        ON_A_STORE(an_empty_blob_is_not_an_absent_one),
        ON_A_STORE(get_keeps_to_its_limit),
        ON_A_STORE(put_replaces_and_put_new_does_not),
        ON_A_STORE(of_rival_puts_exactly_one_wins),
        ON_A_STORE(a_ranged_read_scatters_and_skips),
        ON_A_STORE(a_read_past_the_end_is_damage),
        ON_A_STORE(a_listing_has_what_is_under_the_prefix),
        ON_A_STORE(a_listing_points_out_what_a_dead_put_left),
        ON_A_STORE(a_private_blob_in_a_directory_is_closed_to_others),
        ON_A_STORE(a_visitor_can_stop_a_listing),
        ON_A_STORE(a_long_listing_is_whole_while_its_visitor_removes),
        ON_A_STORE(removing_twice_is_no_error_and_frees_the_name),
        ON_A_STORE(neighbours_do_not_see_each_other),
        ON_A_STORE(the_probe_passes_and_leaves_nothing),
    };
    AUTO_FREE char *directory = scratch_directory();
    root = directory;
    int failed = cmocka_run_group_tests_name("directory", tests, start_libraries, NULL);
    shell("rm -rf '%s'", directory);
    backend *minio = minio_start();
    root = backend_url(minio);
    failed += cmocka_run_group_tests_name("S3", tests, NULL, NULL);
    backend_stop(minio);
#ifdef REED_WITH_SFTP
    backend *sshd = sshd_start();
    root = backend_url(sshd);
    failed += cmocka_run_group_tests_name("SFTP", tests, NULL, NULL);
    backend_stop(sshd);
#endif
    return failed;
}
