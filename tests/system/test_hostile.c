/* A real writer signs snapshots that no backup would make. Every command that reads one must end under a
 * cap on memory and processor time, say what is wrong, and touch nothing outside its target. */
#include "base/text.h"
#include "catalog/diskmap.h"
#include "os/acl.h"
#include "support/check.h"
#include "support/hostile.h"
#include "support/literal.h"

#include <sys/stat.h>
#include <unistd.h>

#ifdef REED_SANITIZED
#define CAPS "ulimit -t 300; "
#else
#define CAPS "ulimit -t 30 -d 400000; "
#endif
#define ANN "reed --threads 2 -i ann.id "
/* Exit codes. CUT_OFF is what a dump gets when its reader has had enough. */
enum { CUT_OFF = 1, FAILED = 1, DAMAGED = 5 };

static hostile *h;
static phrase harmless;

static phrase publish(digest summary_id) {
    snapshot root = hostile_sign(h, &summary_id, 0);
    hostile_commit(h, &root);
    return hex_id(&root.id);
}

/* As /bad, between two files that are whole. */
static phrase publish_around(entry bad) {
    bad.name = span_text("bad");
    digest top = LISTING(h, tiny_file("after"), bad, tiny_file("good"));
    return publish(hostile_summary(h, &top));
}

/* Runs a line of shell under the caps. It finds the output of the line before in the file `said`. */
static void expect(int code, const char *line) {
    int found = shell("set -o pipefail; " CAPS "mv -f log said 2>/dev/null; { %s; } >log 2>&1", line);
    if (found == code)
        return;
    shell("tail -n 5 log | cut -c-300 >&2");
    fail_msg("%s gave %d and not %d", line, found, code);
}

static bool can_mount;

/* Mounts at mnt, and returns what `line` gives there. */
static int mounted(const char *line) {
    return shell(CAPS ": >mount.log; " ANN "mount mnt 2>mount.log & "
                      "until grep -q 'mounted at' mount.log; do kill -0 $! || exit 100; sleep 0.01; done; "
                      "(cd mnt/ann && %s) >log 2>&1; code=$?; kill $!; "
                      "wait $! || { tail -n 40 mount.log >&2; exit 101; }; exit $code",
                 line);
}

typedef struct {
    int ls, diff, dump, restore, check, mount; /* the exit codes; for a mount, those of find */
} outcomes;

/* Leaves what was restored in out/, and what tar made of the dump in untarred/. */
static void try_everything(phrase id, outcomes expected) {
    setenv("ID", id.s, 1);
    setenv("HARMLESS", harmless.s, 1);
    expect(0, "rm -rf out untarred && mkdir untarred && find bait -printf '%p %m %n %s %C@\\n' >bait.before");
    expect(expected.ls, ANN "ls -l $ID >/dev/null");
    expect(expected.ls, ANN "find --json -s $ID good >/dev/null");
    expect(expected.diff, ANN "diff $HARMLESS $ID >/dev/null");
    expect(expected.dump, ANN "dump $ID / | head -c 16M >dump.tar");
    expect(0, "head -c 1M dump.tar | tar -xC untarred; true");
    expect(expected.restore, ANN "restore $ID --target out --verify");
    expect(0, "test $(cat out/after out/good) = xx");
    expect(expected.check, ANN "check --read-data");
    if (can_mount)
        assert_int_equal(mounted("find $ID -maxdepth 40 -type f -size -3 -exec cat {} + -o -type f "
                                 "-exec head -c 200K {} + >/dev/null"),
                         expected.mount);
    expect(0, "find bait -printf '%p %m %n %s %C@\\n' | cmp - bait.before");
    expect(0, ANN "forget $ID");
}

static const outcomes all_well = {0};
static const outcomes bad_directory = {
    .ls = DAMAGED, .diff = DAMAGED, .dump = DAMAGED, .restore = DAMAGED, .check = DAMAGED, .mount = FAILED};
static const outcomes bad_recipe = {.dump = DAMAGED, .restore = DAMAGED, .check = DAMAGED, .mount = FAILED};

static void try_directory(digest contents, outcomes expected) {
    try_everything(publish_around(directory_of("", contents)), expected);
}

static digest two_leaves(digest first, digest second, const char *second_name) {
    SCOPED(object) o = {OBJECT_DIRECTORY_INDEX};
    index_append(&o, &(branch){first, span_text("a")});
    index_append(&o, &(branch){second, span_text(second_name)});
    return hostile_object(h, &o, NULL);
}

TEST(what_is_made_by_hand_within_the_rules_is_read) {
    extent x = hostile_chunk(h, span_text("chunk"), 5);
    digest index = hostile_index(h, OBJECT_RECIPE_INDEX, &(branch){hostile_recipe(h, &x, 2), .size = 10}, 2);
    entry far = large_file("b", index, 20);
    far.mtime.seconds = INT64_MIN;
    try_directory(two_leaves(LISTING(h, tiny_file("a")), LISTING(h, far), "b"), all_well);
    expect(0, "test $(cat out/bad/*) = xchunkchunkchunkchunk && diff -r out untarred");
}

TEST(names_cannot_leave_their_directory) {
    AUTO_FREE char *absolute = xprintf("%s/bait/new", h->w->root);
    const span names[] = {span_text(".."), span_text("../../bait/new"),  span_text(absolute), span_text("."),
                          span_text(""),   {(const uint8_t *)"..\0x", 4}};
    for (size_t i = 0; i < COUNT(names); i++) {
        entry e = directory_of("", LISTING(h, tiny_file("escaped")));
        e.name = names[i];
        try_directory(LISTING(h, e), bad_directory);
        expect(0, "test -z \"$(find . -name escaped)\"");
    }
}

TEST(nothing_is_written_beneath_a_symlink_of_the_same_name) {
    entry link = symlink_to("a", "../../bait"), beneath = directory_of("a", LISTING(h, tiny_file("secret")));
    try_directory(LISTING(h, link, beneath), bad_directory);
    try_directory(two_leaves(LISTING(h, link), LISTING(h, beneath), "b"), bad_directory);
    try_directory(LISTING(h, tiny_file("b"), tiny_file("a")), bad_directory);
}

TEST(a_hard_link_joins_only_what_is_alike) {
    entry list[] = {symlink_to("a", "../../bait/secret"), tiny_file("b"), tiny_file("c"), tiny_file("d"),
                    tiny_file("e")};
    for (size_t i = 0; i < COUNT(list); i++)
        list[i].link[1] = i < 2 ? 1 : 2;
    list[2].mode = 04755;
    list[3].mode = 04755;
    try_directory(hostile_listing(h, list, COUNT(list)), all_well);
    expect(0, "for top in out untarred; do b=$top/bad; test ! -L $b/b -a $(cat $b/b) = x -a $b/c -ef $b/d "
              "-a ! $b/c -ef $b/e || exit 1; done");
}

static digest nest(digest inner, size_t levels, const char *name, span xattrs) {
    while (levels--) {
        entry e = directory_of(name, inner);
        e.xattrs = xattrs;
        inner = LISTING(h, e);
    }
    return inner;
}

TEST(depth_ends_at_the_limit) {
    entry empty = directory_of("last", (digest){0});
    empty.has_object = false;
    try_directory(nest(LISTING(h, empty), TREE_MAX_DEPTH - 2, "d", (span){0}), all_well);
    try_directory(
        nest(LISTING(h, empty), TREE_MAX_DEPTH - 1, "d", (span){0}),
        (outcomes){.ls = DAMAGED, .diff = DAMAGED, .dump = DAMAGED, .restore = DAMAGED, .check = DAMAGED});
    digest index = LISTING(h, tiny_file("a"));
    for (size_t i = 0; i <= INDEX_MAX_DEPTH; i++)
        index = hostile_index(h, OBJECT_DIRECTORY_INDEX, &(branch){index}, 1);
    try_directory(index, bad_directory);
}

TEST(damage_under_a_very_long_path_is_listed_in_brief) {
    char name[256] = {0};
    memset(name, 'n', sizeof name - 1);
    entry liar = tiny_file("liar");
    liar.size = 2;
    phrase id = publish_around(directory_of("", nest(LISTING(h, liar), 100, name, (span){0})));
    setenv("ID", id.s, 1);
    expect(DAMAGED, ANN "restore $ID --json --target long >restored; " ANN "check --json >checked");
    expect(0, "grep -q 'n/liar' restored && grep -q 'n/liar' checked && test $(cat restored checked | wc -c) "
              "-lt 4000");
    expect(0, ANN "forget $ID");
}

TEST(a_directory_counts_once_however_often_it_is_named) {
    digest doubled = LISTING(h, tiny_file("a")), fanned = doubled;
    for (size_t i = 0; i < 60; i++)
        doubled = LISTING(h, directory_of("a", doubled), directory_of("b", doubled));
    try_directory(doubled, bad_directory);
    for (size_t i = 0; i < 10; i++)
        fanned = hostile_index(h, OBJECT_DIRECTORY_INDEX, &(branch){fanned}, 64);
    try_directory(fanned, bad_directory);
}

/* `levels` indexes, each naming the one below 256 times, over a recipe of 256 extents. */
static entry repeated(const extent *x, size_t levels) {
    branch b = {hostile_recipe(h, x, 256), .size = 256 * x->size};
    for (; levels; levels--, b.size *= 256)
        b.object = hostile_index(h, OBJECT_RECIPE_INDEX, &b, 256);
    return large_file("", b.object, b.size);
}

TEST(a_file_of_endless_repeats_is_not_followed_to_its_end) {
    try_everything(publish_around(repeated(&(extent){EXTENT_INLINE, 1}, 2)), bad_recipe);
    entry holes = repeated(&(extent){EXTENT_HOLE, 1}, 3);
    holes.holes = holes.size;
    try_everything(publish_around(holes), bad_recipe);

    static const uint8_t zeros[64 * KIB];
    extent x = hostile_chunk(h, SPAN_OF(zeros), sizeof zeros);
    phrase first = publish_around(repeated(&x, 3)), second = publish_around(repeated(&x, 3));
    setenv("ID", first.s, 1);
    setenv("OTHER", second.s, 1);
    expect(0, ANN "diff $ID $OTHER 2>&1 | grep 'bad repeats itself too much' && " ANN "forget $OTHER");
    try_everything(first, (outcomes){.dump = CUT_OFF, .restore = FAILED});
}

static digest with_payload(object_kind kind, size_t plain_size) {
    SCOPED(object) o = {kind};
    SCOPED(buf) payload = {0};
    AUTO_FREE uint8_t *zeros = xcalloc(plain_size, 1);
    payload_write(payload_compress(&h->codec, 1, (span){zeros, plain_size}), false, &payload);
    return hostile_object(h, &o, &payload);
}

TEST(no_payload_expands_beyond_its_limit) {
    enum { BOMB = 512 << 20 };
    AUTO_FREE uint8_t *zeros = xcalloc(BOMB, 1);
    extent x = hostile_chunk(h, (span){zeros, BOMB}, CHUNK_MAX);
    try_everything(publish_around(large_file("", hostile_recipe(h, &x, 1), x.size)), bad_recipe);
    try_directory(with_payload(OBJECT_DIRECTORY, BOMB), bad_directory);
    setenv("ID", publish(with_payload(OBJECT_SNAPSHOT, MIB)).s, 1);
    expect(DAMAGED, ANN "ls $ID");
    expect(0, "grep 'expands beyond the limit' said && " ANN "ls $HARMLESS && " ANN "forget $ID");
}

TEST(sizes_that_lie_are_damage) {
    extent x = hostile_chunk(h, span_text("chunk"), 5), longer = hostile_chunk(h, span_text("chunk"), 6);
    digest recipe = hostile_recipe(h, &x, 1);
    entry small = tiny_file(""), hollow = large_file("", recipe, 5);
    small.size = 1000;
    hollow.holes = 5;
    const entry liars[] = {
        small,
        hollow,
        large_file("", recipe, 4),
        large_file("", hostile_recipe(h, &longer, 1), 6),
        large_file("", hostile_index(h, OBJECT_RECIPE_INDEX, &(branch){recipe, .size = 7}, 2), 14),
        large_file("", LISTING(h, tiny_file("a")), 5)};
    for (size_t i = 0; i < COUNT(liars); i++)
        try_everything(publish_around(liars[i]), bad_recipe);
    try_directory(recipe, bad_directory);
}

TEST(a_hole_too_large_for_the_disk_is_not_written_out) {
    entry e = large_file("", hostile_recipe(h, &(extent){EXTENT_HOLE, INT64_MAX}, 1), INT64_MAX);
    e.holes = e.size;
    setenv("ID", publish_around(e).s, 1);
    expect(DAMAGED, ANN "dump $ID /bad");
    expect(0, ANN "forget $ID");
    e.object = hostile_recipe(h, &(extent){EXTENT_HOLE, (uint64_t)1 << 47}, 1);
    e.holes = e.size = (uint64_t)1 << 47;
    setenv("ID", publish_around(e).s, 1);
    expect(0, "ulimit -f 1000; " ANN "dump $ID /bad >hole; test $? = 1 -a $(stat -c %b hole) -lt 100");
    expect(0, ANN "forget $ID");
}

/* A megabyte, in an object of a few hundred bytes. */
static buf bulky_attribute(void) {
    buf xattrs = {0};
    buf_text(&xattrs, "other.bulk");
    buf_var(&xattrs, 1000000);
    memset(buf_extend(&xattrs, 1000000), 0, 1000000);
    return xattrs;
}

TEST(bulky_attributes_do_not_pile_up) {
    SCOPED(buf) xattrs = bulky_attribute();
    SCOPED(object) index = {OBJECT_DIRECTORY_INDEX};
    for (size_t i = 0; i < 450; i++) {
        AUTO_FREE char *name = xprintf("%04zu", i);
        entry e = tiny_file(name);
        e.xattrs = buf_span(&xattrs);
        index_append(&index, &(branch){LISTING(h, e), e.name});
    }
    /* No file system takes the attribute, which only root is told of. */
    int refused = geteuid() == 0 ? FAILED : 0;
    try_directory(hostile_object(h, &index, NULL), (outcomes){.dump = CUT_OFF, .restore = refused});
    try_directory(
        nest(LISTING(h, tiny_file("a")), 450, "d", buf_span(&xattrs)),
        (outcomes){.ls = DAMAGED, .diff = DAMAGED, .dump = CUT_OFF, .restore = DAMAGED, .check = DAMAGED});
}

TEST(a_snapshot_cannot_pass_for_another_whose_id_starts_alike) {
    digest top = LISTING(h, tiny_file("twin")), summary_id = hostile_summary(h, &top);
    SCOPED(diskmap) seen = {0};
    SCOPED(buf) earlier = {0};
    snapshot twins[2];
    int64_t time = 0;
    for (bool found = false; !found; time++) {
        twins[0] = hostile_sign(h, &summary_id, time);
        assert_ok(diskmap_get(&seen, (span){twins[0].id.b, 4}, &earlier, &found));
        assert_ok(diskmap_put(&seen, (span){twins[0].id.b, 4}, SPAN_OF(time)));
    }
    memcpy(&time, earlier.p, sizeof time);
    twins[1] = hostile_sign(h, &summary_id, time);
    for (size_t i = 0; i < 2; i++) {
        hostile_commit(h, &twins[i]);
        setenv(i ? "ID" : "OTHER", hex_id(&twins[i].id).s, 1);
    }
    expect(FAILED, ANN "ls ${ID:0:8}");
    expect(0, "grep 'is ambiguous' said && " ANN "ls $ID");
    if (can_mount)
        assert_int_equal(mounted("test ! -e ${ID:0:8} -a $(readlink latest) = $ID -a -f $OTHER/twin && "
                                 "test $(ls | grep -cx -e $ID -e $OTHER) = 2"),
                         0);
    expect(0, ANN "forget $ID $OTHER");
}

TEST(nested_directories_within_the_rules_are_read) {
    SCOPED(buf) inner = {0};
    SCOPED(buf) outer = {0};
    entry bad = NESTED("", &outer, tiny_file("a"), NESTED("b", &inner, tiny_file("c")), tiny_file("d"));
    try_everything(publish_around(bad), all_well);
    expect(0, "test $(cat out/bad/{a,b/c,d}) = xxx && diff -r out untarred");
}

TEST(nested_names_cannot_leave_their_directory) {
    const char *const names[] = {"..", "../../bait/new", ".", ""};
    SCOPED(buf) storage = {0};
    for (size_t i = 0; i < COUNT(names); i++) {
        entry e = NESTED(names[i], &storage, tiny_file("escaped"));
        try_everything(publish_around(NESTED("", &storage, e)), bad_directory);
        expect(0, "test -z \"$(find . -name escaped)\"");
    }
    entry beneath = NESTED("a", &storage, tiny_file("secret"));
    try_everything(publish_around(NESTED("", &storage, symlink_to("a", "../../bait"), beneath)),
                   bad_directory);
}

TEST(a_nested_directory_takes_only_its_own_extents_and_no_object) {
    SCOPED(buf) storage = {0};
    for (uint32_t claimed = 0; claimed <= 3; claimed++) {
        entry e = NESTED("", &storage, tiny_file("a"), tiny_file("b"));
        bool is_true = claimed == e.extents;
        e.extents = claimed;
        try_everything(publish_around(e), is_true ? all_well : bad_directory);
    }
    entry with_object = directory_of("a", LISTING(h, tiny_file("b")));
    try_everything(publish_around(NESTED("", &storage, with_object)), bad_directory);
}

TEST(a_directory_that_holds_its_recipe_keeps_to_the_same_rules) {
    SCOPED(buf) storage = {0};
    entry list[] = {tiny_file("a"), NESTED("b", &storage, tiny_file("c"))};
    digest whole = hostile_listing_with_recipe(h, list, 2, 2);
    try_directory(whole, all_well);
    expect(0, "test $(cat out/bad/{a,b/c}) = xx");
    try_directory(LISTING(h, directory_of("a", whole), directory_of("b", whole)), bad_directory);
    const size_t wrong_counts[] = {0, 1, 3, 100000};
    for (size_t i = 0; i < COUNT(wrong_counts); i++)
        try_directory(hostile_listing_with_recipe(h, list, 2, wrong_counts[i]), bad_recipe);
    list[1] = directory_of("b", LISTING(h, tiny_file("c")));
    try_directory(hostile_listing_with_recipe(h, list, 2, 1), bad_directory);
    list[0] = tiny_file("../../bait/new");
    try_directory(hostile_listing_with_recipe(h, list, 1, 1), bad_directory);
}

static entry nest_within(size_t levels, buf *storage) {
    entry e = symlink_to("d", "end");
    while (levels--)
        e = NESTED("d", storage, e);
    return e;
}

TEST(nested_directories_count_towards_the_depth) {
    enum { LEVELS = 500 };
    SCOPED(buf) storage = {0};
    digest innermost = LISTING(h, nest_within(LEVELS, &storage));
    try_directory(nest(innermost, TREE_MAX_DEPTH - LEVELS - 2, "d", (span){0}), all_well);
    try_directory(
        nest(innermost, TREE_MAX_DEPTH - LEVELS - 1, "d", (span){0}),
        (outcomes){.ls = DAMAGED, .diff = DAMAGED, .dump = DAMAGED, .restore = DAMAGED, .check = DAMAGED});
}

TEST(a_small_object_holds_no_huge_nested_tree) {
    SCOPED(buf) storage = {0};
    entry doubled = symlink_to("a", "end");
    while (storage.n < ENTRY_MAX_NESTED / 3) {
        entry twin = doubled;
        twin.name = span_text("b");
        doubled = NESTED("a", &storage, doubled, twin);
    }
    static const char names[] = "abcdefghijklmnopqrstuvwxyz";
    entry many[sizeof names - 1];
    for (size_t i = 0; i < COUNT(many); i++) {
        many[i] = doubled;
        many[i].name = (span){(const uint8_t *)&names[i], 1};
    }
    try_directory(hostile_listing(h, many, COUNT(many)), bad_directory);
    try_directory(LISTING(h, nested_directory("a", many, 4, &storage)), bad_directory);
}

TEST(the_names_of_owners_are_only_text) {
    char longest[ENTRY_MAX_ACCOUNT_NAME];
    memset(longest, 0xff, sizeof longest);
    entry list[] = {tiny_file("a"), tiny_file("b"), tiny_file("c")};
    const span names[] = {BYTES("\x1b[31m%s%n\n"), BYTES("../../bait/secret"), SPAN_OF(longest)};
    for (size_t i = 0; i < COUNT(list); i++) {
        list[i].user = names[i];
        list[i].group = names[i];
    }
    phrase id = publish_around(directory_of("", hostile_listing(h, list, COUNT(list))));
    setenv("ID", id.s, 1);
    expect(0,
           ANN "ls -l $ID >listed && ! grep -q $'\\e' listed && " ANN "ls --json $ID | jq -e 'length == 6'");
    try_everything(id, all_well);
    expect(0, "test $(stat -c %u out/bad/* | uniq) = $(id -u) && diff -r out untarred");
    list[0].user = BYTES("root\0x");
    try_directory(hostile_listing(h, list, 1), bad_directory);
}

TEST(a_name_in_an_acl_adds_no_rule_to_an_archive) {
    acl_rule rules[] = {{ACL_TAG_OWNER, 7, ACL_NO_ID},
                        {ACL_TAG_USER, 4, 54321},
                        {ACL_TAG_OWNING_GROUP, 0, ACL_NO_ID},
                        {ACL_TAG_MASK, 5, ACL_NO_ID},
                        {ACL_TAG_OTHER, 0, ACL_NO_ID}};
    SCOPED(buf) acl = {0};
    SCOPED(buf) xattrs = {0};
    SCOPED(buf) names = {0};
    acl_encode(&(acl_rules){.at = rules, .n = COUNT(rules)}, &acl);
    buf_text(&xattrs, acl_xattr_name(ACL_ACCESS));
    buf_blob(&xattrs, buf_span(&acl));
    acl_name_write(&(acl_name){ACCOUNT_USER, 54321, BYTES("1:rwx,user:2")}, &names);
    entry e = tiny_file("");
    e.xattrs = buf_span(&xattrs);
    e.acl_names = buf_span(&names);
    try_everything(publish_around(e), all_well);
    expect(0, "grep -aq 'user::rwx,user:54321:r--,group::' dump.tar");
}

TEST(inode_flags_reach_nothing_but_the_file_that_was_written) {
    entry link = symlink_to("a", "../../bait/secret"), file = tiny_file("b");
    link.inode_flags = INODE_IMMUTABLE;
    try_directory(LISTING(h, link), bad_directory);
    file.inode_flags = INODE_ALL_FLAGS + 1;
    try_directory(LISTING(h, file), bad_directory);
    link.inode_flags = 0;
    link.link[1] = 1;
    file.link[1] = 1;
    file.inode_flags = INODE_ALL_FLAGS & ~INODE_PROTECTION;
    try_directory(LISTING(h, link, file), all_well);
}

TEST(skipped_names_are_checked_and_never_written) {
    entry e = directory_of("d", LISTING(h, tiny_file("a")));
    e.skipped = BYTES("\21../../bait/secret");
    try_directory(LISTING(h, e), bad_directory);
    e.skipped = BYTES("\5\x1b[31m\1a");
    phrase id = publish_around(e);
    setenv("ID", id.s, 1);
    expect(0, ANN "ls --skipped $ID >listed && ! grep -q $'\\e' listed && test $(wc -l <listed) = 2");
    try_everything(id, all_well);
    expect(0, "test $(ls out/bad) = a");
}

TEST(a_host_cannot_stand_in_for_anybody_or_choose_its_arrival) {
    digest top = LISTING(h, tiny_file("a")), summary_id = hostile_summary(h, &top);
    const uint32_t first_signers[] = {h->s.self->slot, vault_head(&h->v)->owner_slot};
    for (size_t i = 0; i < COUNT(first_signers); i++) {
        snapshot root = hostile_sign(h, &summary_id, 0);
        root.stands_in = true;
        root.original = (snapshot_arrival){.signer = first_signers[i], .by_reader = true};
        snapshot_sign(&root, &h->s.me.sign);
        assert_status(hostile_try_commit(h, &root), ERR_DAMAGED);
        assert_non_null(strstr(status_message(), "cannot stand in"));
    }
}

/* The other cases try a mount only where one can be made. This one shows in the results if they could not. */
TEST(a_mount_shows_a_harmless_snapshot) {
    if (!can_mount)
        skip_because("cannot mount, so no hostile snapshot is tried through a mount");
    setenv("HARMLESS", harmless.s, 1);
    assert_int_equal(mounted("test $(cat $HARMLESS/good) = x"), 0);
}

static int begin(void **state) {
    int result = start_libraries(state);
    h = hostile_new();
    harmless = publish_around(tiny_file(""));
    require_memory(shell("mkdir mnt bait && echo secret >bait/secret") == 0);
    can_mount = mounted("true") == 0;
    return result;
}

static int begin_in_format_1(void **state) {
    world_use_format(FORMAT_1);
    return begin(state);
}

static int begin_in_format_2(void **state) {
    world_use_format(FORMAT_2);
    return begin(state);
}

static int end(void **state) {
    (void)state;
    hostile_free(h);
    return 0;
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_mount_shows_a_harmless_snapshot),
        cmocka_unit_test(what_is_made_by_hand_within_the_rules_is_read),
        cmocka_unit_test(names_cannot_leave_their_directory),
        cmocka_unit_test(nothing_is_written_beneath_a_symlink_of_the_same_name),
        cmocka_unit_test(a_hard_link_joins_only_what_is_alike),
        cmocka_unit_test(depth_ends_at_the_limit),
        cmocka_unit_test(damage_under_a_very_long_path_is_listed_in_brief),
        cmocka_unit_test(a_directory_counts_once_however_often_it_is_named),
        cmocka_unit_test(a_file_of_endless_repeats_is_not_followed_to_its_end),
        cmocka_unit_test(no_payload_expands_beyond_its_limit),
        cmocka_unit_test(sizes_that_lie_are_damage),
        cmocka_unit_test(a_hole_too_large_for_the_disk_is_not_written_out),
        cmocka_unit_test(bulky_attributes_do_not_pile_up),
        cmocka_unit_test(a_snapshot_cannot_pass_for_another_whose_id_starts_alike),
    };
    const struct CMUnitTest of_version_2[] = {
        cmocka_unit_test(nested_directories_within_the_rules_are_read),
        cmocka_unit_test(nested_names_cannot_leave_their_directory),
        cmocka_unit_test(a_nested_directory_takes_only_its_own_extents_and_no_object),
        cmocka_unit_test(a_directory_that_holds_its_recipe_keeps_to_the_same_rules),
        cmocka_unit_test(nested_directories_count_towards_the_depth),
        cmocka_unit_test(a_small_object_holds_no_huge_nested_tree),
        cmocka_unit_test(the_names_of_owners_are_only_text),
        cmocka_unit_test(a_name_in_an_acl_adds_no_rule_to_an_archive),
        cmocka_unit_test(inode_flags_reach_nothing_but_the_file_that_was_written),
        cmocka_unit_test(skipped_names_are_checked_and_never_written),
        cmocka_unit_test(a_host_cannot_stand_in_for_anybody_or_choose_its_arrival),
    };
    /* The versions differ only in how they are decoded, so the slow cases run once. */
    const struct CMUnitTest of_version_1[] = {
        cmocka_unit_test(what_is_made_by_hand_within_the_rules_is_read),
        cmocka_unit_test(names_cannot_leave_their_directory),
        cmocka_unit_test(nothing_is_written_beneath_a_symlink_of_the_same_name),
        cmocka_unit_test(sizes_that_lie_are_damage),
    };
    int failed = cmocka_run_group_tests(of_version_2, begin_in_format_2, end);
    failed += cmocka_run_group_tests(of_version_1, begin_in_format_1, end);
    return failed + cmocka_run_group_tests(tests, begin_in_format_2, end);
}
