#include "chunk/settings.h"
#include "format/snapshot.h"
#include "support/check.h"
#include "support/literal.h"

#include <sys/stat.h>

static object directory_of(const entry *entries, size_t count) {
    object o = {.kind = OBJECT_DIRECTORY};
    bool has_recipe = false;
    for (size_t i = 0; i < count; i++)
        has_recipe |= entries[i].extents > 0;
    buf_var(&o.content, has_recipe);
    if (has_recipe)
        vec_add(&o.objects, ((digest){{99}}));
    for (size_t i = 0; i < count; i++) {
        entry_write(&entries[i], FORMAT_1, &o.content);
        if (entries[i].has_object)
            vec_add(&o.objects, entries[i].object);
    }
    return o;
}

static STATUS try_entries(const entry *entries, size_t count) {
    SCOPED(object) o = directory_of(entries, count);
    SCOPED(listing) l = {0};
    return listing_decode(&o, &l);
}

static void assert_same_entry(const entry *a, const entry *b) {
    assert_true(span_equal(a->name, b->name) && span_equal(a->target, b->target));
    assert_true(a->type == b->type && a->mode == b->mode && a->uid == b->uid && a->gid == b->gid);
    assert_true(timestamp_compare(a->mtime, b->mtime) == 0 && span_equal(a->xattrs, b->xattrs));
    assert_true(a->link[0] == b->link[0] && a->link[1] == b->link[1]);
    assert_true(a->major == b->major && a->minor == b->minor && a->size == b->size && a->holes == b->holes);
    assert_true(a->extents == b->extents && a->first_extent == b->first_extent);
    assert_true(a->has_object == b->has_object && digest_equal(&a->object, &b->object));
}

TEST(a_directory_round_trips_and_is_refused_when_cut) {
    const entry entries[] = {
        {BYTES("\n\x1b"), ENTRY_FIFO, 0600, UINT32_MAX, 7, {INT64_MIN, 999999999}},
        {BYTES("..."), ENTRY_SYMLINK, .target = BYTES("../\xff")},
        {BYTES("disk"), ENTRY_BLOCK_DEVICE, .major = 259, .minor = 1 << 20},
        {BYTES("small"), ENTRY_FILE, 04755, .link = {0, UINT64_MAX}, .size = 9, .extents = 2},
        {BYTES("smaller"), ENTRY_FILE, .xattrs = BYTES("\6user.x\2\0\xff"), .size = 1, .extents = 1,
         .first_extent = 2},
        {BYTES("\xfe"), ENTRY_FILE, .size = INT64_MAX, .holes = INT64_MAX - 1, .first_extent = 3,
         .has_object = true, .object = {{1}}},
        {BYTES("\xff"), ENTRY_DIRECTORY, .first_extent = 3, .has_object = true, .object = {{2}}},
    };
    SCOPED(object) o = directory_of(entries, COUNT(entries));
    SCOPED(listing) l = {0};
    assert_ok(listing_decode(&o, &l));
    assert_true(l.entries.n == COUNT(entries) && l.has_recipe && l.recipe.b[0] == 99 && l.extent_count == 3);
    for (size_t i = 0; i < COUNT(entries); i++)
        assert_same_entry(&l.entries.at[i], &entries[i]);
    o.objects.n--;
    assert_status(listing_decode(&o, &l), ERR_DAMAGED);
    o.objects.n++;
    while (o.content.n) {
        o.content.n--;
        assert_status(listing_decode(&o, &l), ERR_DAMAGED);
    }
}

TEST(a_directory_keeps_its_marks_with_any_attributes) {
    const uint32_t marks[] = {0, DIRECTORY_PARTIAL, DIRECTORY_BEHIND_LINK,
                              DIRECTORY_NOT_SAVED | DIRECTORY_PARTIAL};
    const span xattrs[] = {BYTES(""), BYTES("\6user.x\1y"), BYTES("\6user.x\1y\6user.z\1y")};
    for (size_t i = 0; i < COUNT(marks); i++) {
        for (size_t j = 0; j < COUNT(xattrs); j++) {
            entry written = {
                .name = BYTES("d"), .type = ENTRY_DIRECTORY, .xattrs = xattrs[j], .marks = marks[i]};
            SCOPED(buf) bytes = {0};
            entry_write(&written, FORMAT_1, &bytes);
            reader in = reader_of(buf_span(&bytes));
            entry back;
            entry_read(&in, FORMAT_1, &back);
            assert_ok(rd_finish(&in, "the entry"));
            assert_same_entry(&back, &written);
            assert_int_equal(back.marks, marks[i]);
        }
    }
}

TEST(names_that_could_leave_the_directory_are_refused) {
    char longest[ENTRY_MAX_NAME + 1];
    memset(longest, 'x', sizeof longest);
    const span names[] = {BYTES(""),    BYTES("."),    BYTES(".."),    BYTES("/"),
                          BYTES("x/y"), BYTES("../x"), BYTES("..\0x"), SPAN_OF(longest)};
    for (size_t i = 0; i < COUNT(names); i++) {
        assert_false(entry_name_is_valid(names[i]));
        assert_status(try_entries(&(entry){names[i]}, 1), ERR_DAMAGED);
    }
    assert_ok(try_entries(&(entry){{(const uint8_t *)longest, ENTRY_MAX_NAME}}, 1));
}

TEST(a_name_cannot_be_a_symlink_and_then_a_directory) {
    entry entries[] = {{BYTES("m"), ENTRY_SYMLINK, .target = BYTES("/etc")}, {BYTES("m"), ENTRY_DIRECTORY}};
    assert_status(try_entries(entries, 2), ERR_DAMAGED);
    entries[1].name = BYTES("l");
    assert_status(try_entries(entries, 2), ERR_DAMAGED);
    entries[1].name = BYTES("n");
    assert_ok(try_entries(entries, 2));
}

TEST(entries_that_make_no_sense_are_refused) {
    const span name = BYTES("x");
    const entry entries[] = {
        {name, ENTRY_SOCKET + 1},
        {name, ENTRY_FILE, S_IFDIR},
        {name, .mtime = {0, 1000000000}},
        {name, .size = 1, .holes = 2},
        {name, .size = (uint64_t)INT64_MAX + 1},
        {name, .extents = OBJECT_MAX_REFERENCES + 1},
        {name, .extents = 1, .has_object = true},
        {name, .xattrs = BYTES("\1n\5v")},
        {name, ENTRY_SYMLINK, .target = BYTES("x\0y")},
        {name, ENTRY_SYMLINK, .target = BYTES("y"), .has_object = true},
    };
    for (size_t i = 0; i < COUNT(entries); i++)
        assert_status(try_entries(&entries[i], 1), ERR_DAMAGED);
}

TEST(a_recipe_round_trips_and_is_refused_when_cut) {
    static extent list[] = {{EXTENT_HOLE, INT64_MAX},
                            {EXTENT_CHUNK, CHUNK_MAX},
                            {EXTENT_INLINE, INLINE_MAX},
                            {EXTENT_CHUNK, 1},
                            {EXTENT_CHUNK, 2}};
    rng d = {1};
    for (size_t i = 1; i < COUNT(list); i++)
        rng_fill(&d, list[i].bytes,
                 list[i].kind == EXTENT_CHUNK ? offsetof(chunk_ref, bundle_size) : INLINE_MAX);
    SCOPED(object) o = {0};
    recipe_encode(list, COUNT(list), FORMAT_1, &o);
    size_t with_three_keys = o.content.n;
    list[3].chunk.key = list[1].chunk.key;
    recipe_encode(list, COUNT(list), FORMAT_1, &o);
    assert_int_equal(o.content.n, with_three_keys - sizeof(mle_key));
    AUTO_FREE extents again = {0};
    assert_ok(recipe_decode(&o, &again));
    assert_int_equal(again.n, COUNT(list));
    assert_memory_equal(again.at, list, sizeof list);
    o.packages.n--;
    assert_status(recipe_decode(&o, &again), ERR_DAMAGED);
    o.packages.n++;
    while (o.content.n) {
        o.content.n--;
        assert_status(recipe_decode(&o, &again), ERR_DAMAGED);
    }
}

TEST(a_recipe_keeps_to_its_limits) {
    static const extent wrong[] = {{EXTENT_CHUNK, 0},
                                   {EXTENT_CHUNK, CHUNK_MAX + 1},
                                   {EXTENT_HOLE, (uint64_t)INT64_MAX + 1},
                                   {EXTENT_INLINE, INLINE_MAX + 1}};
    SCOPED(object) o = {0};
    AUTO_FREE extents list = {0};
    for (size_t i = 0; i < COUNT(wrong); i++) {
        recipe_encode(&wrong[i], 1, FORMAT_1, &o);
        assert_status(recipe_decode(&o, &list), ERR_DAMAGED);
    }
    list.n = 0;
    while (list.n < OBJECT_MAX_REFERENCES)
        *vec_push(&list) = (extent){EXTENT_HOLE, 1};
    recipe_encode(list.at, list.n, FORMAT_1, &o);
    assert_ok(recipe_decode(&o, &list));
    *vec_push(&list) = (extent){EXTENT_HOLE, 1};
    recipe_encode(list.at, list.n, FORMAT_1, &o);
    assert_status(recipe_decode(&o, &list), ERR_DAMAGED);
}

TEST(the_sizes_of_an_index_cannot_overflow) {
    SCOPED(object) o = {.kind = OBJECT_RECIPE_INDEX};
    AUTO_FREE branches list = {0};
    assert_status(index_decode(&o, &list), ERR_DAMAGED);
    index_append(&o, &(branch){{{1}}, .size = INT64_MAX - 1});
    index_append(&o, &(branch){{{2}}, .size = 1});
    assert_ok(index_decode(&o, &list));
    assert_true(list.n == 2 && list.at[0].size == INT64_MAX - 1 && list.at[1].object.b[0] == 2);
    o.kind = OBJECT_DIRECTORY;
    assert_status(index_decode(&o, &list), ERR_DAMAGED);
    o.kind = OBJECT_RECIPE_INDEX;
    index_append(&o, &(branch){{{3}}, .size = 1});
    assert_status(index_decode(&o, &list), ERR_DAMAGED);
}

TEST(the_names_of_an_index_ascend) {
    SCOPED(object) o = {.kind = OBJECT_DIRECTORY_INDEX};
    AUTO_FREE branches list = {0};
    index_append(&o, &(branch){.first_name = BYTES("g")});
    index_append(&o, &(branch){.first_name = BYTES("m")});
    assert_ok(index_decode(&o, &list));
    assert_true(list.n == 2 && span_equal(list.at[1].first_name, BYTES("m")));
    index_append(&o, &(branch){.first_name = BYTES("m")});
    assert_status(index_decode(&o, &list), ERR_DAMAGED);
}

static STATUS try_summary(const object *o) {
    SCOPED(summary) s = {0};
    return summary_decode(o, &s);
}

TEST(a_summary_round_trips_and_is_refused_when_cut) {
    SCOPED(summary) s = {"host", .files = 1, 2,
                         3,      4,          .root = {.type = ENTRY_DIRECTORY, .has_object = true, {{6}}}};
    strings_add(&s.paths, "/home/\xff");
    strings_add(&s.tags, "nightly");
    SCOPED(object) o = {0};
    SCOPED(summary) again = {0};
    summary_encode(&s, &o);
    assert_ok(summary_decode(&o, &again));
    assert_string_equal(again.host, "host");
    assert_true(strings_has(&again.paths, "/home/\xff") && strings_has(&again.tags, "nightly"));
    assert_true(again.files == 1 && again.directories == 2 && again.bytes == 3 && again.uploaded == 4);
    assert_same_entry(&again.root, &s.root);
    while (o.content.n) {
        o.content.n--;
        assert_status(try_summary(&o), ERR_DAMAGED);
    }
    s.root.name = BYTES("..");
    summary_encode(&s, &o);
    assert_status(try_summary(&o), ERR_DAMAGED);
    s.root = (entry){.type = ENTRY_SYMLINK, .target = BYTES("/")};
    summary_encode(&s, &o);
    assert_status(try_summary(&o), ERR_DAMAGED);
}

TEST(a_summary_of_version_2_has_its_job_its_origin_and_what_is_missing) {
    SCOPED(summary) s = {.job = "home",
                         .origin = {"ann", {{1}}, {{2}}, true, 3},
                         .rewrite = {"bo", {{4}}},
                         .unrecorded = UNRECORDED_INODE_FLAGS,
                         .problems = 7,
                         .root = {.type = ENTRY_DIRECTORY},
                         .version = FORMAT_2};
    strings_add(&s.missing, "/gone");
    SCOPED(object) o = {0};
    SCOPED(summary) again = {0};
    summary_encode(&s, &o);
    assert_ok(summary_decode(&o, &again));
    assert_string_equal(again.job, "home");
    assert_memory_equal(&again.origin, &s.origin, sizeof s.origin);
    assert_memory_equal(&again.rewrite, &s.rewrite, sizeof s.rewrite);
    assert_int_equal(again.unrecorded, UNRECORDED_INODE_FLAGS);
    assert_true(again.problems == 7 && strings_has(&again.missing, "/gone"));
    while (o.content.n) {
        o.content.n--;
        assert_status(try_summary(&o), ERR_DAMAGED);
    }
    while (s.missing.n <= SUMMARY_MAX_MISSING)
        strings_add(&s.missing, "/gone");
    summary_encode(&s, &o);
    assert_status(try_summary(&o), ERR_DAMAGED);
}

RUN_TESTS(cmocka_unit_test(a_directory_round_trips_and_is_refused_when_cut),
          cmocka_unit_test(a_directory_keeps_its_marks_with_any_attributes),
          cmocka_unit_test(names_that_could_leave_the_directory_are_refused),
          cmocka_unit_test(a_name_cannot_be_a_symlink_and_then_a_directory),
          cmocka_unit_test(entries_that_make_no_sense_are_refused),
          cmocka_unit_test(a_recipe_round_trips_and_is_refused_when_cut),
          cmocka_unit_test(a_recipe_keeps_to_its_limits),
          cmocka_unit_test(the_sizes_of_an_index_cannot_overflow),
          cmocka_unit_test(the_names_of_an_index_ascend),
          cmocka_unit_test(a_summary_round_trips_and_is_refused_when_cut),
          cmocka_unit_test(a_summary_of_version_2_has_its_job_its_origin_and_what_is_missing))
