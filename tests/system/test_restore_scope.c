/* Random snapshots are restored, with random selections and flags, over random trees. Nothing outside the
 * selection may change, and all that is in it must arrive. The model that says what is selected knows only
 * the test's own lists of paths. REED_SEED picks other trees.
 *
 * The sandbox holds "target", and beside it "outside". The target's links lead to "outside", to nothing, or
 * to "target/spare", a directory whose name no snapshot has. */
#include "base/file.h"
#include "base/text.h"
#include "client/restore/restore.h"
#include "crypto/sha256.h"
#include "support/random_tree.h"
#include "support/world.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

enum { SNAPSHOTS = 60, RESTORES_OF_EACH = 6, DEPTH = 2 };
#define SPARE "/spare"

/* All paths are below the source's top or the target's, with a leading slash. */
typedef struct {
    rng generator;
    census source;
    strings sources;            /* what was named */
    const char *left_out;       /* a name that the backup excluded, or NULL */
    strings included, excluded; /* paths, or bare names that match at any depth */
    restore_options options;
    strings links_to_spare;
    digest spare_link;
} trial;

/* How often each kind of thing happened, so that the test is known to reach them all. */
static struct { size_t untouched, changed, deleted, spared, arrived, through_link; } seen;

static bool is_within(const char *path, const char *directory) {
    size_t length = strlen(directory);
    return starts_with(path, directory) && (!path[length] || path[length] == '/');
}

static bool has_name(const char *path, const char *name) {
    AUTO_FREE char *padded = xprintf("%s/", path);
    AUTO_FREE char *wanted = xprintf("/%s/", name);
    return strstr(padded, wanted) != NULL;
}

static bool matches_any(const strings *rules, const char *path) {
    vec_each (rule, rules)
        if (**rule == '/' ? is_within(path, *rule) : has_name(path, *rule))
            return true;
    return false;
}

static bool is_selected(const trial *t, const char *path) {
    return (!t->included.n || matches_any(&t->included, path)) && !matches_any(&t->excluded, path);
}

/* What the backup saved at that path, or NULL. */
static const census_item *saved_at(const trial *t, const char *path) {
    bool excluded = t->left_out && has_name(path, t->left_out);
    return matches_any(&t->sources, path) && !excluded ? census_find(&t->source, path) : NULL;
}

static bool was_listed_whole(const trial *t, const char *path) {
    const census_item *saved = saved_at(t, path);
    AUTO_FREE char *excluded_child = xprintf("%s/%s", path, t->left_out ? t->left_out : "none");
    return saved && S_ISDIR(saved->st.st_mode) && !census_find(&t->source, excluded_child);
}

static bool leads_to_selected(const trial *t, const char *path) {
    vec_each (item, &t->source) {
        bool in_snapshot = saved_at(t, item->path);
        vec_each (named, &t->sources)
            in_snapshot |= is_within(*named, item->path);
        if (in_snapshot && is_within(item->path, path) && is_selected(t, item->path))
            return true;
    }
    return false;
}

/* For a path that the snapshot lacks, the nearest thing above it that was saved decides. */
static bool may_be_deleted(const trial *t, const char *path) {
    if (!t->options.delete_extra || !is_selected(t, path) || saved_at(t, path))
        return false;
    AUTO_FREE char *above = xstrdup(path);
    for (char *slash; (slash = strrchr(above, '/')) != above;) {
        *slash = 0;
        const census_item *saved = saved_at(t, above);
        if (saved && S_ISDIR(saved->st.st_mode))
            return was_listed_whole(t, above);
        AUTO_FREE char *parent = path_parent(above);
        if (saved)
            return saved_at(t, parent) && is_selected(t, above) &&
                   !restore_keeps_different_files(&t->options);
    }
    return false;
}

/* `before` is NULL for something new. */
static bool may_change_at(const trial *t, const char *path, const census_item *before) {
    if (!before)
        return leads_to_selected(t, path);
    if (may_be_deleted(t, path))
        return true;
    if (!saved_at(t, path) || t->options.overwrite == REED_OVERWRITE_NEVER)
        return false;
    return is_selected(t, path) || (S_ISLNK(before->st.st_mode) && leads_to_selected(t, path));
}

static bool may_change(const trial *t, const char *in_sandbox, const census_item *before) {
    if (t->options.dry_run || !starts_with(in_sandbox, "/target/"))
        return false;
    const char *path = in_sandbox + strlen("/target");
    if (!is_within(path, SPARE))
        return may_change_at(t, path, before);
    vec_each (link_path, &t->links_to_spare) {
        AUTO_FREE char *through_link = xprintf("%s%s", *link_path, path + strlen(SPARE));
        if (strcmp(path, SPARE) != 0 && !saved_at(t, *link_path) && may_change_at(t, through_link, before)) {
            seen.through_link++;
            return true;
        }
    }
    return false;
}

/* A directory's time changes with what is made in it. */
static bool is_unchanged(const census_item *before, const census_item *after) {
    const struct stat *a = &before->st, *b = &after->st;
    bool same_time = a->st_mtim.tv_sec == b->st_mtim.tv_sec && a->st_mtim.tv_nsec == b->st_mtim.tv_nsec;
    return a->st_mode == b->st_mode && a->st_uid == b->st_uid && a->st_gid == b->st_gid &&
           a->st_ino == b->st_ino && digest_equal(&before->contents, &after->contents) &&
           (same_time || S_ISDIR(a->st_mode));
}

static void check_nothing_else_changed(const trial *t, const census *before, const census *after) {
    vec_each (old, before) {
        const census_item *now = census_find(after, old->path);
        if (now && is_unchanged(old, now)) {
            seen.untouched++;
            continue;
        }
        if (!may_change(t, old->path, old))
            fail_msg("%s was %s", old->path, now ? "changed" : "deleted");
        seen.changed += now != NULL;
        seen.deleted += now == NULL;
    }
    vec_each (now, after)
        if (!census_find(before, now->path) && !may_change(t, now->path, NULL))
            fail_msg("%s was created", now->path);
}

static void check_selection_arrived(const trial *t, const census *after) {
    vec_each (saved, &t->source) {
        if (!saved_at(t, saved->path) || !is_selected(t, saved->path))
            continue;
        AUTO_FREE char *path = xprintf("sandbox/target%s", saved->path);
        census_item restored;
        if (!census_look(path, &restored) || !digest_equal(&restored.contents, &saved->contents))
            fail_msg("%s did not arrive", path);
        /* Two saved directories may have become one, which has the attributes of either. */
        if (t->links_to_spare.n < 2) {
            assert_int_equal(restored.st.st_mode, saved->st.st_mode);
            assert_true(t->options.no_owner || restored.st.st_uid == saved->st.st_uid);
        }
        seen.arrived++;
    }
    vec_each (now, after) {
        const char *path = now->path + strlen("/target");
        if (starts_with(now->path, "/target/") && !S_ISDIR(now->st.st_mode) && may_be_deleted(t, path))
            fail_msg("%s was not deleted", now->path);
    }
}

static bool one_in(trial *t, size_t odds) {
    return rng_below(&t->generator, odds) == 0;
}

static const char *random_name(trial *t) {
    return tree_names[rng_below(&t->generator, TREE_NAMES)];
}

static void choose_rules(trial *t, size_t count, strings *rules, patterns *out) {
    for (size_t i = 0; i < count; i++) {
        const char *path = t->source.at[rng_below(&t->generator, t->source.n)].path;
        const char *rule = one_in(t, 2) ? random_name(t) : path;
        strings_add(rules, rule);
        assert_ok(patterns_add(out, rule, false));
    }
}

static void choose_restore(trial *t) {
    restore_options *o = &t->options;
    choose_rules(t, one_in(t, 2) ? 0 : 1 + rng_below(&t->generator, 2), &t->included, &o->includes);
    choose_rules(t, one_in(t, 3), &t->excluded, &o->excludes);
    o->overwrite = one_in(t, 2) ? REED_OVERWRITE_ALWAYS : (reed_overwrite)rng_below(&t->generator, 4);
    o->delete_extra = one_in(t, 2);
    o->no_owner = one_in(t, 5);
    o->dry_run = one_in(t, 10);
}

static void make_sandbox(trial *t) {
    AUTO_FREE char *outside = path_absolute("sandbox/outside");
    AUTO_FREE char *spare = path_absolute("sandbox/target" SPARE);
    SCOPED(strings) link_texts = {0};
    strings_add(&link_texts, outside);
    strings_add(&link_texts, "nothing");
    assert_int_equal(shell("rm -rf sandbox && mkdir sandbox"), 0);
    random_file_make(&t->generator, "sandbox/linked");
    tree_recipe recipe = {
        .generator = &t->generator, .link_texts = &link_texts, .linked_file = "sandbox/linked"};
    random_tree_make(&recipe, outside, 1);
    random_tree_make(&recipe, "sandbox/moved", DEPTH - 1);
    strings_add(&link_texts, spare);
    strings_add(&link_texts, spare);
    random_tree_make(&recipe, "sandbox/target", DEPTH);
    assert_int_equal(rename("sandbox/moved", spare), 0);
    t->spare_link = sha256(span_text(spare));
}

static void try_restore(trial *t, const history_item *item, const char *start_path) {
    SCOPED(restore_report) report = {0};
    t->options = (restore_options){.target = "sandbox/target", .start_path = start_path};
    choose_restore(t);
    make_sandbox(t);
    SCOPED(census) before = census_take("sandbox");
    vec_each (old, &before)
        if (S_ISLNK(old->st.st_mode) && digest_equal(&old->contents, &t->spare_link))
            strings_add(&t->links_to_spare, old->path + strlen("/target"));
    assert_ok(restore_snapshot(item, &t->options, &report));
    assert_int_equal(report.damaged, 0);
    seen.spared += report.not_deleted;
    SCOPED(census) after = census_take("sandbox");
    check_nothing_else_changed(t, &before, &after);
    if (!report.failed && !t->options.dry_run && t->options.overwrite == REED_OVERWRITE_ALWAYS)
        check_selection_arrived(t, &after);
    patterns_free(&t->options.includes);
    patterns_free(&t->options.excludes);
    strings_free(&t->included);
    strings_free(&t->excluded);
    strings_free(&t->links_to_spare);
}

/* False if the tree has nothing that could be named. */
static bool back_up(trial *t, session *s, digest *id) {
    SCOPED(backup_options) options = {0};
    backup_report report = {0};
    t->left_out = one_in(t, 2) ? random_name(t) : NULL;
    if (t->left_out)
        assert_ok(patterns_add(&options.excludes, t->left_out, false));
    for (size_t tries = 1 + rng_below(&t->generator, 6); tries && t->source.n; tries--) {
        const char *path = t->source.at[rng_below(&t->generator, t->source.n)].path;
        AUTO_FREE char *named = one_in(t, 3) ? xstrndup(path, 1 + strcspn(path + 1, "/")) : xstrdup(path);
        if (t->left_out && has_name(named, t->left_out))
            continue;
        vec_add(&options.paths, xprintf("source%s", named));
        vec_add(&t->sources, TAKE(named));
    }
    if (options.paths.n == 0)
        return false;
    assert_ok(backup_run(s, "ann", &options, &report));
    assert_int_equal(report.problems, 0);
    *id = report.snapshot;
    return true;
}

static void try_snapshot(trial *t, session *s) {
    SCOPED(history) h = {0};
    AUTO_FREE char *top = path_absolute("source");
    history_item *item;
    digest id;
    if (!back_up(t, s, &id))
        return;
    assert_ok(history_load(s, "ann", may_read, &h));
    assert_ok(history_find(&h, hex_id(&id).s, &item));
    assert_ok(history_open(item));
    for (size_t i = 0; i < RESTORES_OF_EACH; i++)
        try_restore(t, item, top);
}

TEST(a_restore_changes_nothing_outside_its_selection) {
    const char *given = getenv("REED_SEED");
    uint64_t seed = given ? strtoull(given, NULL, 10) : 1;
    OWNED(world) w = world_new(NULL);
    SCOPED(session) ann = {0};
    SCOPED(strings) link_texts = {0};
    strings_add(&link_texts, "nothing");
    strings_add(&link_texts, "/");
    world_add_user(w, "ann", "");
    assert_ok(world_login(w, "ann", NULL, &ann));
    print_message("seed %" PRIu64 "\n", seed);
    for (uint64_t i = 0; i < SNAPSHOTS; i++) {
        trial t = {.generator = {seed * SNAPSHOTS + i}};
        assert_int_equal(shell("rm -rf source"), 0);
        random_tree_make(&(tree_recipe){.generator = &t.generator, .link_texts = &link_texts}, "source",
                         DEPTH);
        t.source = census_take("source");
        try_snapshot(&t, &ann);
        census_free(&t.source);
        strings_free(&t.sources);
    }
    assert_true(seen.untouched && seen.changed && seen.deleted && seen.spared && seen.arrived &&
                seen.through_link);
}

RUN_TESTS(cmocka_unit_test(a_restore_changes_nothing_outside_its_selection))
