/* A search through many snapshots gives what a search of each by itself does, and reads less. */
#include "base/text.h"
#include "client/read/search.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/hostile.h"

typedef struct {
    buf lines;
    size_t snapshot;
    const char *skipped; /* in every other snapshot, the caller skips directories of this name */
} transcript;

static void transcript_free(transcript *t) {
    buf_free(&t->lines);
}

static status note_match(void *context, const char *path, const entry *e, bool *descend) {
    transcript *t = context;
    buf_printf(&t->lines, "%zu %s %ju\n", t->snapshot, path, (uintmax_t)e->size);
    if (t->skipped && t->snapshot % 2 == 0 && span_equal(e->name, span_text(t->skipped)))
        *descend = false;
    return OK;
}

/* Returns the number of damaged paths. With `apart`, each snapshot has a search of its own. */
static uint64_t search_all(const history *h, const char *text, bool apart, transcript *out) {
    SCOPED(patterns) wanted = {0};
    assert_ok(patterns_add(&wanted, text, false));
    browser b = {.visit = note_match, .context = out};
    OWNED(search) shared = search_new(&b, &wanted);
    for (out->snapshot = 0; out->snapshot < h->items.n; out->snapshot++) {
        OWNED(search) own = search_new(&b, &wanted);
        assert_ok(search_snapshot(apart ? own : shared, &h->items.at[out->snapshot]));
        buf_printf(&out->lines, "%ju damaged\n", (uintmax_t)b.damaged_paths);
    }
    return b.damaged_paths;
}

static uint64_t assert_same_as_apart(const history *h, const char *text, const char *skipped) {
    SCOPED(transcript) together = {.skipped = skipped};
    SCOPED(transcript) apart = {.skipped = skipped};
    search_all(h, text, true, &apart);
    uint64_t damaged_paths = search_all(h, text, false, &together);
    assert_non_null(strchr(buf_string(&apart.lines), '/'));
    assert_string_equal(buf_string(&together.lines), buf_string(&apart.lines));
    return damaged_paths;
}

static void load_snapshots(session *s, history *out) {
    assert_ok(history_load(s, NULL, may_read, out));
    assert_ok(history_open_all(out));
}

static void write_directories(void) {
    assert_int_equal(shell("for top in a b c; do for inner in x y; do mkdir -p data/$top/$inner/small && "
                           "(cd data/$top/$inner && touch small/7 $(seq 400)) || exit; done; done"),
                     0);
}

TEST(a_changing_tree_gives_the_same_matches) {
    OWNED(fixture) f = fixture_new("dept:lab");
    write_directories();
    static const char *const changes[] = {"true",
                                          "true",
                                          "echo 1 >data/a/x/7",
                                          "true",
                                          "mv data/b data/d",
                                          "rm -r data/c/y",
                                          "echo 22 >data/a/y/small/7",
                                          "mv data/d data/b"};
    for (size_t i = 0; i < COUNT(changes); i++) {
        assert_int_equal(shell("%s", changes[i]), 0);
        assert_ok(backup_path(&f->ann, "lab", "data", NULL));
    }
    SCOPED(history) h = {0};
    load_snapshots(&f->ann, &h);
    static const char *const cases[][2] = {{"7", NULL},   {"a/*/small", NULL}, {"data", NULL},
                                           {"data", "x"}, {"data", "small"},   {"y", "y"}};
    for (size_t i = 0; i < COUNT(cases); i++)
        assert_int_equal(assert_same_as_apart(&h, cases[i][0], cases[i][1]), 0);
}

static status refuse(void *context) {
    (void)context;
    return failure(ERR_FAILED, "an object was asked for");
}

TEST(a_tree_that_was_searched_is_not_read_again) {
    OWNED(fixture) f = fixture_new("dept:lab");
    write_directories();
    assert_ok(backup_path(&f->ann, "lab", "data", NULL));
    assert_ok(backup_path(&f->ann, "lab", "data", NULL));
    SCOPED(history) h = {0};
    SCOPED(patterns) wanted = {0};
    SCOPED(transcript) found = {0};
    load_snapshots(&f->ann, &h);
    assert_ok(patterns_add(&wanted, "7", false));
    browser b = {.visit = note_match, .context = &found};
    OWNED(search) s = search_new(&b, &wanted);
    assert_ok(search_snapshot(s, &h.items.at[1]));
    size_t length = found.lines.n;
    assert_true(length > 0);

    /* The directories above the data lie in objects that other programs may have changed. */
    assert_ok(search_snapshot(s, &h.items.at[2]));
    assert_ok(search_snapshot(s, &h.items.at[0]));
    intercept(&f->ann, (interception){.op = OP_GET_OBJECTS, .before = refuse});
    found.lines.n = 0;
    assert_ok(search_snapshot(s, &h.items.at[1]));
    assert_ok(search_snapshot(s, &h.items.at[2]));
    assert_int_equal(found.lines.n, 2 * length);
}

TEST(directories_that_hold_their_recipe_are_fetched_ahead) {
    OWNED(fixture) f = fixture_new("dept:lab");
    write_directories();
    assert_int_equal(shell("for directory in data/?/?; do seq 100 >$directory/1; done"), 0);
    assert_ok(backup_path(&f->ann, "lab", "data", NULL));
    SCOPED(history) h = {0};
    load_snapshots(&f->ann, &h);
    const history_item *item = &h.items.at[1];
    get_objects_request request = {.vault = item->v->id,
                                   .prefetch = PREFETCH_DIRECTORIES,
                                   .budget = MIB,
                                   .ids = {.at = &item->root.summary, .n = 1}};
    SCOPED(get_objects_reply) reply = {0};
    assert_ok(ask_get_objects(f->ann.storage, &request, &reply));
    size_t with_recipe = 0;
    vec_each (stored, &reply.pieces) {
        object_view view;
        assert_ok(object_parse(*stored, &view));
        assert_int_not_equal(view.kind, OBJECT_RECIPE);
        with_recipe += view.kind == OBJECT_DIRECTORY_WITH_RECIPE;
    }
    assert_true(with_recipe > 0);
}

static void commit_tree(hostile *h, digest top, int64_t time) {
    digest summary_id = hostile_summary(h, &top);
    snapshot root = hostile_sign(h, &summary_id, time);
    hostile_commit(h, &root);
}

static uint64_t damaged_paths_in(const hostile *h) {
    SCOPED(session) ann = {0};
    SCOPED(history) all = {0};
    assert_ok(world_login(h->w, "ann", NULL, &ann));
    load_snapshots(&ann, &all);
    return assert_same_as_apart(&all, "file", NULL);
}

DEFINE_OWNED(hostile, hostile_free)

TEST(damage_counts_for_every_snapshot) {
    OWNED(hostile) h = hostile_new();
    digest unordered = LISTING(h, tiny_file("z"), tiny_file("file"));
    digest above = LISTING(h, directory_of("bad", unordered), tiny_file("file"));
    digest top = LISTING(h, directory_of("a", above));
    for (int64_t time = 1; time <= 3; time++)
        commit_tree(h, top, time);
    assert_int_equal(damaged_paths_in(h), 3);
}

TEST(an_object_that_is_used_twice_is_noticed_in_a_part_that_is_remembered) {
    OWNED(hostile) h = hostile_new();
    digest inner = LISTING(h, tiny_file("file"));
    digest outer = LISTING(h, directory_of("inner", inner));
    commit_tree(h, LISTING(h, directory_of("b", outer)), 1);
    commit_tree(h, LISTING(h, directory_of("b", outer), directory_of("c", inner)), 2);
    commit_tree(h, LISTING(h, directory_of("a", inner), directory_of("b", outer)), 3);
    assert_int_equal(damaged_paths_in(h), 2);
}

RUN_TESTS(cmocka_unit_test(a_changing_tree_gives_the_same_matches),
          cmocka_unit_test(a_tree_that_was_searched_is_not_read_again),
          cmocka_unit_test(directories_that_hold_their_recipe_are_fetched_ahead),
          cmocka_unit_test(damage_counts_for_every_snapshot),
          cmocka_unit_test(an_object_that_is_used_twice_is_noticed_in_a_part_that_is_remembered))
