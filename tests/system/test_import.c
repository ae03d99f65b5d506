/* Importing repositories that restic would not write: damaged ones, hostile ones, and those of other systems.
 * tests/e2e/import.bats has the ones that it does write. */
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/restic/blobs.h"
#include "client/restic/import.h"
#include "client/restic/key_file.h"
#include "client/restic/pack_list.h"
#include "crypto/sha256.h"
#include "support/check.h"
#include "support/restic.h"
#include "support/world.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <zstd.h>

static world *w;
static restic_pack pack;
static buf told; /* the events of the last import, one a line */
/* It is called once, at the first event that has the cue. */
static void (*interfere)(void);
static const char *cue;

static void start(void) {
    restic_create();
    restic_write_config(2);
}

static int make_world(void **state) {
    (void)state;
    w = world_new(NULL);
    return 0;
}

static int free_world(void **state) {
    (void)state;
    world_free(w);
    buf_free(&told);
    return 0;
}
#define IN_WORLD(test) cmocka_unit_test_setup_teardown(test, make_world, free_world)

static void note_event(void *context, const reed_event *event) {
    (void)context;
    if (event->message)
        buf_printf(&told, "%s\n", event->message);
    if (interfere && event->message && strstr(event->message, cue)) {
        interfere();
        interfere = NULL;
    }
}

static STATUS import_as_admin(uint64_t *lost) {
    OWNED(restic_repository) repo = NULL;
    SCOPED(restic_choice) choice = {0};
    SCOPED(transfer) to = {0};
    TRY(restic_repository_open("restic-repo", &repo));
    TRY(restic_repository_unlock(repo, span_text("secret"), NULL));
    TRY(restic_choose_snapshots(repo, &(strings){0}, &(history_filter){0}, &choice));
    TRY(transfer_open(&w->admin, NULL, "import", false, &to));
    status result = import_from_restic(repo, &choice, 2, &to);
    vec_each (done, &to.done)
        *lost += done->lost;
    return result;
}

static void expect_import(status expected, uint64_t expected_lost) {
    reed_operation *op;
    reed_operation_options options = {.struct_size = sizeof options, .on_event = note_event, .verbose = true};
    assert_ok(reed_operation_new(&options, &op));
    told.n = 0;
    uint64_t lost = 0;
    operation *outer = operation_enter(op);
    status result = import_as_admin(&lost);
    operation_enter(outer);
    reed_operation_free(op);
    if (result != expected || lost != expected_lost)
        print_message("%s", buf_string(&told));
    assert_status(result, expected);
    assert_int_equal(lost, expected_lost);
}

static void assert_told(const char *part) {
    if (!strstr(buf_string(&told), part))
        fail_msg("\"%s\" is not in: %s", part, buf_string(&told));
}

/* Restores the latest snapshot, and runs the shell in it. */
static void assert_restored(const char *test) {
    assert_int_equal(shell("rm -rf out"), 0);
    assert_ok(restore_path(&w->admin, "admin", NULL, "/", "out"));
    assert_int_equal(shell("cd out && %s", test), 0);
}

/* In these formats ' stands for ", to keep the JSON readable. */
__attribute__((format(printf, 1, 0))) static char *json_of(const char *format, va_list args) {
    char *text;
    require_memory(vasprintf(&text, format, args) >= 0);
    for (char *quote = strchr(text, '\''); quote; quote = strchr(quote, '\''))
        *quote = '"';
    return text;
}

PRINTF(1) static phrase add_json(const char *format, ...) {
    va_list args;
    va_start(args, format);
    AUTO_FREE char *text = json_of(format, args);
    va_end(args);
    digest id = restic_pack_add(&pack, span_text(text));
    return hex_id(&id);
}
#define add_tree(nodes, ...) add_json("{'nodes':[" nodes "]}\n", __VA_ARGS__)
#define FILE_NODE(name) "{'name':'" name "','type':'file','mode':420,'size':4,'content':['%s']}"
#define DIRECTORY_NODE(name) "{'name':'" name "','type':'dir','mode':2147484141,'subtree':'%s'}"

PRINTF(1) static digest add_snapshot_file(const char *format, ...) {
    va_list args;
    va_start(args, format);
    AUTO_FREE char *text = json_of(format, args);
    va_end(args);
    return restic_add_file("snapshots", span_text(text));
}

/* Each is later than the last. It has no host and no user. */
static digest add_snapshot(phrase tree) {
    static int year = 1980;
    year++;
    return add_snapshot_file("{'time':'%d-01-01T00:00:00Z','tree':'%s','paths':['/']}", year, tree.s);
}

static void remove_file(const char *directory, const digest *id) {
    assert_int_equal(
        shell("find restic-repo/%s -name %s -delete -print | grep -q .", directory, hex_id(id).s), 0);
}

TEST(hostile_names_are_named_and_the_rest_is_sorted) {
    start();
    phrase one = add_json("one\n"), two = add_json("two\n");
    phrase odd = add_tree(
        FILE_NODE("z") "," FILE_NODE("..") "," FILE_NODE("a/b") "," FILE_NODE("") "," FILE_NODE(
            "nul\\\\x"
            "00") "," FILE_NODE("twice") "," DIRECTORY_NODE("twice") "," FILE_NODE("%01024d") "," FILE_NODE("bad\\\\q") ",{'"
                                                                                                                        "name"
                                                                                                                        "':'"
                                                                                                                        "door"
                                                                                                                        "','"
                                                                                                                        "type"
                                                                                                                        "':'"
                                                                                                                        "irre"
                                                                                                                        "gula"
                                                                                                                        "r'},"
                                                                                                                        "{'"
                                                                                                                        "name"
                                                                                                                        "':'"
                                                                                                                        "link"
                                                                                                                        "','"
                                                                                                                        "type"
                                                                                                                        "':'"
                                                                                                                        "syml"
                                                                                                                        "ink'"
                                                                                                                        ",'"
                                                                                                                        "link"
                                                                                                                        "targ"
                                                                                                                        "et':"
                                                                                                                        "'%"
                                                                                                                        "0409"
                                                                                                                        "6d'}"
                                                                                                                        ",{'"
                                                                                                                        "name"
                                                                                                                        "':'"
                                                                                                                        "a','"
                                                                                                                        "type"
                                                                                                                        "':'"
                                                                                                                        "sock"
                                                                                                                        "et'"
                                                                                                                        "}",
        one.s, one.s, one.s, one.s, one.s, two.s, one.s, 0, one.s, one.s, 0);
    phrase only_unnamed = add_tree(FILE_NODE("."), one.s);
    phrase above = add_tree(DIRECTORY_NODE("inner"), only_unnamed.s);
    phrase root = add_tree(DIRECTORY_NODE("odd") "," DIRECTORY_NODE("outer"), odd.s, above.s);
    add_snapshot(root);
    add_snapshot(root);
    restic_pack_store(&pack);
    /* The second snapshot and the second run must meet all ten again. */
    for (int run = 0; run < 2; run++) {
        expect_import(OK, 20);
        assert_told("skipped \"..\" in /odd: no file can have its name");
        assert_told("skipped \"twice\" in /odd: restic's tree has that name twice");
        assert_told("its name is longer than reed's limit");
        assert_told("skipped /odd/bad: its field \"name\" is not valid");
        assert_told("skipped /odd/door: it is of a type");
        assert_told("skipped /odd/link: no symbolic link can have its target");
        assert_told("skipped \".\" in /outer/inner");
    }
    assert_restored("[[ $(echo odd/*) == 'odd/a odd/twice odd/z' && -S odd/a && $(<odd/twice) == two ]]");
}

TEST(nodes_of_other_systems_and_releases_are_taken) {
    start();
    phrase one = add_json("one\n");
    const char *linked = "'type':'file','mode':420,'links':2,'device_id':18446744073709551615,'size':4";
    phrase user = add_tree("{'name':'a',%s,'inode':18446744073709551614,'content':['%s']},"
                           "{'name':'b',%s,'inode':18446744073709551614,'content':['%s']},"
                           "{'name':'c',%s,'inode':18446744073709551613,'content':['%s']},"
                           "{'name':'grown','type':'file','mode':420,'size':4,'content':['%s','%s'],"
                           "'mtime':'2399-12-31T16:00:00.25-08:00','generic_attributes':{'windows.x':1}}",
                           linked, one.s, linked, one.s, linked, one.s, one.s, one.s);
    phrase spaced = add_json(" { 'other': 1, 'nodes': [ " DIRECTORY_NODE("ann") " ] }", user.s);
    phrase drive = add_tree(DIRECTORY_NODE("Users"), spaced.s);
    phrase root = add_tree(DIRECTORY_NODE("C"), drive.s);
    add_snapshot_file("{'time':'2020-01-01T00:00:00+01:00','tree':'%s','paths':['C:\\\\Users\\\\ann']}",
                      root.s);
    restic_pack_store(&pack);
    /* As restic once laid a bucket out. */
    assert_int_equal(shell("cd restic-repo && mv keys key && mv snapshots snapshot && mv data/*/* data"), 0);

    expect_import(OK, 0);
    assert_told("/C/Users/ann/grown has 8 bytes in restic, which noted its size as 4");
    assert_told("the attributes that only Windows has");
    assert_restored(
        "cd C/Users/ann && [[ a -ef b && ! a -ef c && $(stat -c '%s %.2Y' grown) == '8 13569465600.25' ]]");
    assert_int_equal(shell("chmod 700 out/C/Users out/C/Users/ann"), 0);
    assert_ok(restore_path(&w->admin, "admin", NULL, "/", "out"));
    assert_int_equal(shell("[[ $(stat -c %%a out/C/Users out/C/Users/ann | xargs) == '700 755' ]]"), 0);
}

/* Some file systems give one number to many inodes. restic links only regular files, so it is not misled. */
TEST(special_files_are_linked_only_to_their_like) {
    start();
    const char *inode = "'links':2,'device_id':7,'inode':9";
    add_snapshot(add_tree("{'name':'a',%s,'type':'file','mode':420,'size':4,'content':['%s']},"
                          "{'name':'b',%s,'type':'symlink','linktarget':'one'},"
                          "{'name':'c',%s,'type':'symlink','linktarget':'two'},"
                          "{'name':'d',%s,'type':'symlink','linktarget':'two'},"
                          "{'name':'e',%s,'type':'fifo'}",
                          inode, add_json("one\n").s, inode, inode, inode, inode));
    restic_pack_store(&pack);
    expect_import(OK, 0);
    assert_restored(
        "[[ $(readlink b c d | xargs) == 'one two two' && -p e && $(stat -c %h a d | xargs) == '1 2' ]]");
}

static status count_blobs(void *context, const digest *id, const packed_blobs *blobs) {
    (void)id;
    *(size_t *)context += blobs->n;
    return OK;
}

PRINTF(2) static size_t blobs_in_index(status expected, const char *format, ...) {
    va_list args;
    va_start(args, format);
    AUTO_FREE char *text = json_of(format, args);
    va_end(args);
    size_t count = 0;
    assert_status(restic_index_file_decode(span_text(text), count_blobs, &count), expected);
    return count;
}

TEST(the_indexes_of_earlier_releases_are_read_pack_by_pack) {
    AUTO_FREE char *one = xprintf("{'id':'%064d','blobs':[{'id':'%064d','offset':0,'length':40}]}", 1, 2);
    assert_int_equal(blobs_in_index(OK, "[%s,%s]\n", one, one), 2);
    assert_int_equal(blobs_in_index(OK, "[]"), 0);
    assert_int_equal(blobs_in_index(ERR_DAMAGED, "[%s]}", one), 1);
    assert_int_equal(blobs_in_index(OK, "{'supersedes':['%064d','%064d'],'packs':[%s,%s]}\n", 3, 4, one, one),
                     2);
    assert_int_equal(blobs_in_index(OK, "{'supersedes':['%064d'],'packs':null}\n", 3), 0);
    /* Parsed whole, it would take several times its size in memory, and this one would yield nothing. */
    assert_int_equal(blobs_in_index(ERR_DAMAGED, "{'supersedes':['%064d'],'packs':[%s,{", 3, one), 1);
}

#define ENCRYPTION_KEY "\"encrypt\":\"c2VjcmV0IHNlY3JldCBzZWNyZXQgc2VjcmV0IHNlY3I=\""

static void *decode_master_key(void *result) {
    static const char text[] =
        "{\"mac\":{\"k\":\"AAAAAAAAAAAAAAAAAAAAAA==\",\"r\":\"AAAAAAAAAAAAAAAAAAAAAA==\"}," ENCRYPTION_KEY
        "}";
    SCOPED(restic_key) key = {0};
    *(status *)result = restic_master_key_decode(span_text(text), &key);
    return NULL;
}

TEST(the_master_key_is_not_left_on_the_stack) {
    static _Alignas(4096) uint8_t stack[MIB];
    pthread_attr_t attributes;
    pthread_t thread;
    status result = ERR_FAILED;
    assert_int_equal(pthread_attr_init(&attributes), 0);
    assert_int_equal(pthread_attr_setstack(&attributes, stack, sizeof stack), 0);
    assert_int_equal(pthread_create(&thread, &attributes, decode_master_key, &result), 0);
    pthread_join(thread, NULL);
    pthread_attr_destroy(&attributes);
    assert_ok(result);
    assert_null(memmem(stack, sizeof stack, ENCRYPTION_KEY, strlen(ENCRYPTION_KEY)));
}

TEST(what_exceeds_a_limit_or_has_an_error_makes_each_snapshot_incomplete) {
    start();
    phrase one = add_json("one\n");
    phrase flawed = add_tree("{'name':'heavy','type':'file','mode':420,'size':4,'content':['%s'],"
                             "'extended_attributes':[{'name':'user.large','value':'%01500000d'}]}",
                             one.s, 0);
    phrase unread =
        add_tree("{'name':'unread','type':'file','size':4,'content':null,'error':'%s'}", "denied");
    phrase root = add_tree(DIRECTORY_NODE("flawed") "," DIRECTORY_NODE("old"), flawed.s, unread.s);
    add_snapshot(root);
    add_snapshot_file(
        "{'time':'2020-01-01T00:00:00Z','tree':'%s','hostname':'%0256d','tags':['ok','%0256d']}", root.s, 0,
        0);
    restic_pack_store(&pack);
    expect_import(OK, 6);
    assert_told("/flawed/heavy may not be whole: one of its extended attributes is beyond reed's limits");
    assert_told("skipped /old/unread: restic noted an error for it: denied");
    assert_told("is cut to 255 bytes");
    assert_told("and so lacks this one: 000");
    assert_restored("[[ $(<flawed/heavy) == one && ! -e old/unread ]]");
}

TEST(trees_without_end_are_bounded) {
    start();
    phrase one = add_json("one\n");
    phrase doubling = add_tree(FILE_NODE("file"), one.s);
    phrase deep = doubling;
    for (int i = 0; i < 60; i++) {
        SCOPED(buf) pipes = {0};
        for (int j = 0; j < 500; j++)
            buf_printf(&pipes, ",{'name':'p%03d','type':'fifo'}", j);
        bool has_pipes = i == 0;
        doubling = add_tree(DIRECTORY_NODE("a") "," DIRECTORY_NODE("b") "%s", doubling.s, doubling.s,
                            has_pipes ? buf_string(&pipes) : "");
    }
    for (int i = 0; i < TREE_MAX_DEPTH; i++)
        deep = add_tree(DIRECTORY_NODE("d"), deep.s);
    SCOPED(buf) empty_nodes = {0};
    for (int i = 0; i < 1 << 23; i++)
        buf_add(&empty_nodes, span_text("{},"));
    add_snapshot(add_tree("%s{}", buf_string(&empty_nodes)));
    add_snapshot(doubling);
    add_snapshot(deep);
    restic_pack_store(&pack);
    expect_import(ERR_DAMAGED, 1);
    assert_message("2 snapshots could not be imported");
    assert_told("its JSON has more values than reed's limit");
    assert_told("is not imported: its trees name the same directories over and over");
    assert_told("/d/file: it lies deeper than reed's limit");
    assert_int_equal(shell("REED_PASSWORD='" WORLD_PASSPHRASE "' reed -q -r repo check"), 0);
}

TEST(a_blob_is_found_wherever_a_sound_copy_lies) {
    start();
    phrase superseded = add_json("old\n");
    restic_stored_pack gone = restic_pack_store(&pack);
    remove_file("data", &gone.pack);
    digest forged = sha256(span_text("dup\n"));
    restic_pack_add_as(&pack, &forged, span_text("bad\n"), 0);
    add_json("old\n");
    phrase unlisted = add_json("low\n");
    pack.index.n = (size_t)(strrchr(buf_string(&pack.index), '{') - buf_string(&pack.index)) - 1;
    restic_pack_store(&pack);
    add_json("dup\n");
    add_snapshot(add_tree(FILE_NODE("a") "," FILE_NODE("b") "," FILE_NODE("c"), superseded.s,
                          hex_id(&forged).s, unlisted.s));
    restic_stored_pack last = restic_pack_store(&pack);
    assert_int_equal(shell("echo >>restic-repo/index/%s", hex_id(&last.index).s), 0);

    expect_import(OK, 0);
    assert_told("is damaged: its hash is not its name");
    assert_told("the headers of all its packs are read");
    assert_restored("[[ $(cat a b c | xargs) == 'old dup low' ]]");
}

static void compress_zeros(size_t count, buf *out) {
    AUTO_FREE uint8_t *zeros = xcalloc(1, MIB);
    uint8_t frame[KIB];
    size_t size = ZSTD_compress(frame, sizeof frame, zeros, MIB, 1);
    assert_false(ZSTD_isError(size));
    for (size_t i = 0; i < count / MIB; i++)
        buf_put(out, frame, size);
}

TEST(damage_costs_only_what_it_touches) {
    start();
    phrase one = add_json("one\n");
    digest forged = sha256(span_text("two\n")), bomb = sha256(span_text("a")), huge = sha256(span_text("b"));
    digest absent = sha256(span_text("c"));
    SCOPED(buf) zeros = {0};
    compress_zeros(200 * MIB, &zeros);
    restic_pack_add_as(&pack, &forged, span_text("bad\n"), 0);
    restic_pack_add_as(&pack, &bomb, buf_span(&zeros), 4);
    restic_pack_add_as(&pack, &huge, buf_span(&zeros), 200 * MIB);
    phrase root =
        add_tree(FILE_NODE("absent") "," FILE_NODE("bomb") "," FILE_NODE("forged") "," FILE_NODE(
                     "huge") "," DIRECTORY_NODE("no-tree") "," FILE_NODE("sound"),
                 hex_id(&absent).s, hex_id(&bomb).s, hex_id(&forged).s, hex_id(&huge).s, one.s, one.s);
    add_snapshot(hex_id(&absent));
    digest renamed = add_snapshot(root);
    add_snapshot(root);
    restic_pack_store(&pack);
    assert_int_equal(shell("cd restic-repo/snapshots && mv %s %064d", hex_id(&renamed).s, 0), 0);
    SCOPED(buf) file_bomb = {0};
    buf_u8(&file_bomb, 2);
    buf_add(&file_bomb, buf_span(&zeros));
    restic_add_file("snapshots", buf_span(&file_bomb));

    for (int run = 0; run < 2; run++) {
        expect_import(ERR_DAMAGED, 5);
        assert_message("3 snapshots could not be imported");
        assert_told("skipped /absent: none of restic's packs has blob");
        assert_told("it does not expand to its recorded size");
        assert_told("its hash is not its id");
        assert_told("it is larger than 64");
        assert_told("skipped all in /no-tree: restic's tree");
        assert_told("snapshot 00000000 is not imported: restic's file snapshots/0000");
        assert_told("it expands to more than 128");
    }
    assert_restored("[[ $(echo *) == 'no-tree sound' && $(<sound) == one ]]");
}

/* The index decides how many blobs are read at once. Here only the pack's header has their true size. */
TEST(an_index_that_understates_sizes_cannot_fill_the_memory) {
    start();
    AUTO_FREE uint8_t *plain = xcalloc(1, RESTIC_MAX_DATA_BLOB);
    digest id = sha256((span){plain, RESTIC_MAX_DATA_BLOB});
    SCOPED(buf) zeros = {0};
    compress_zeros(RESTIC_MAX_DATA_BLOB, &zeros);
    restic_pack_add_as(&pack, &id, buf_span(&zeros), RESTIC_MAX_DATA_BLOB);
    pack.index.n = (size_t)(strrchr(buf_string(&pack.index), ':') - buf_string(&pack.index));
    buf_printf(&pack.index, ":1}");
    phrase large = hex_id(&id);
    add_snapshot(
        add_tree("{'name':'large','type':'file','content':['%s','%s','%s']}", large.s, large.s, large.s));
    restic_pack_store(&pack);
    expect_import(ERR_DAMAGED, 1);
    assert_told("skipped /large: restic's index understates the sizes of blobs");
}

static restic_stored_pack pruned;
static digest forgotten;

/* It moves one blob, and drops the other with its snapshot. */
static void prune(void) {
    add_json("two\n");
    restic_pack_store(&pack);
    remove_file("snapshots", &forgotten);
    remove_file("index", &pruned.index);
    remove_file("data", &pruned.pack);
}

TEST(a_prune_may_run_meanwhile) {
    start();
    phrase moved = add_json("two\n"), dropped = add_json("old\n");
    pruned = restic_pack_store(&pack);
    add_snapshot(add_tree(FILE_NODE("file"), add_json("one\n").s));
    forgotten = add_snapshot(add_tree(FILE_NODE("file"), dropped.s));
    add_snapshot(add_tree(FILE_NODE("file"), moved.s));
    restic_pack_store(&pack);
    interfere = prune;
    cue = "reading /file";
    expect_import(ERR_FAILED, 0);
    assert_told("is not imported: restic has forgotten it meanwhile");
    assert_restored("[[ $(<file) == two ]]");
    expect_import(OK, 0);
}

static void forget_all_and_prune(void) {
    assert_int_equal(shell("export REED_PASSWORD='" WORLD_PASSPHRASE "' REED_REPO=repo; "
                           "reed -q forget $(reed snapshots --json | jq -r .[].id) && "
                           "reed -q prune --max-unused 0 --abandon-after 0"),
                     0);
}

/* By then the cache has the directory, and the node in the root remembers its chunk. */
TEST(what_the_vault_prunes_meanwhile_is_read_again) {
    start();
    phrase sub = add_tree(FILE_NODE("file"), add_json("%04000d", 1).s);
    phrase root = add_tree(FILE_NODE("file") "," DIRECTORY_NODE("sub"), add_json("%04000d", 2).s, sub.s);
    add_snapshot(root);
    digest second = add_snapshot(root);
    add_snapshot(root);
    restic_pack_store(&pack);
    phrase second_id = short_id(&second);
    interfere = forget_all_and_prune;
    cue = second_id.s;
    expect_import(OK, 0);
    const char *afterwards = strstr(buf_string(&told), cue);
    assert_non_null(strstr(afterwards, "reading /file"));
    assert_non_null(strstr(afterwards, "reading /sub/file"));
    assert_restored("[[ $(cat file sub/file | wc -c) == 8000 ]]");
}

/* The second try lacks a whole directory, which counts as fewer losses than two of its files. */
TEST(a_source_that_decays_further_costs_nothing_that_was_imported) {
    start();
    digest first = sha256(span_text("a")), second = sha256(span_text("b"));
    phrase sub = add_tree(FILE_NODE("a") "," FILE_NODE("b") "," FILE_NODE("sound"), hex_id(&first).s,
                          hex_id(&second).s, add_json("one\n").s);
    restic_stored_pack decaying = restic_pack_store(&pack);
    add_snapshot(add_tree(DIRECTORY_NODE("sub"), sub.s));
    restic_pack_store(&pack);
    expect_import(ERR_DAMAGED, 2);
    remove_file("data", &decaying.pack);
    expect_import(ERR_DAMAGED, 1);
    assert_int_equal(
        shell("REED_PASSWORD='" WORLD_PASSPHRASE "' reed -r repo find sound | grep -q /sub/sound"), 0);

    /* A whole copy then takes the place of both. */
    add_tree(FILE_NODE("a") "," FILE_NODE("b") "," FILE_NODE("sound"), hex_id(&first).s, hex_id(&second).s,
             add_json("one\n").s);
    add_json("a");
    add_json("b");
    restic_pack_store(&pack);
    expect_import(OK, 0);
    assert_int_equal(shell("[ $(find repo/snapshots -type f | wc -l) = 1 ]"), 0);
}

TEST(any_sound_key_file_opens_it) {
    start();
    OWNED(restic_repository) repo = NULL;
    digest other = restic_add_key("other", 2);
    restic_add_key("greedy", UINT64_C(1) << 40);
    assert_ok(restic_repository_open("local:restic-repo", &repo));
    assert_ok(restic_repository_unlock(repo, span_text("other"), NULL));
    assert_ok(restic_repository_unlock(repo, span_text("secret"), hex_id(&other).s));
    assert_status(restic_repository_unlock(repo, span_text("greedy"), NULL), ERR_PASSPHRASE);
    assert_int_equal(shell("echo >>restic-repo/keys/%s", hex_id(&other).s), 0);
    assert_status(restic_repository_unlock(repo, span_text("other"), NULL), ERR_PASSPHRASE);
    assert_int_equal(shell("for key in restic-repo/keys/*; do echo >>$key; done"), 0);
    expect_import(ERR_DAMAGED, 0);
    assert_message("no sound key file");

    restic_add_key("secret", 2);
    restic_add_key("greedy", UINT64_C(1) << 40);
    restic_add_file("snapshots", span_text("\3later"));
    expect_import(ERR_NEWER, 0);
    assert_told("it has encoding 3");
    assert_int_equal(shell("echo >>restic-repo/config"), 0);
    expect_import(ERR_DAMAGED, 0);
    assert_message("restic's file config is damaged: it fails authentication");
}

RUN_TESTS(IN_WORLD(hostile_names_are_named_and_the_rest_is_sorted),
          IN_WORLD(nodes_of_other_systems_and_releases_are_taken),
          IN_WORLD(what_exceeds_a_limit_or_has_an_error_makes_each_snapshot_incomplete),
          IN_WORLD(trees_without_end_are_bounded), IN_WORLD(a_blob_is_found_wherever_a_sound_copy_lies),
          IN_WORLD(damage_costs_only_what_it_touches), IN_WORLD(a_prune_may_run_meanwhile),
          IN_WORLD(what_the_vault_prunes_meanwhile_is_read_again), IN_WORLD(any_sound_key_file_opens_it),
          IN_WORLD(a_source_that_decays_further_costs_nothing_that_was_imported),
          IN_WORLD(special_files_are_linked_only_to_their_like),
          IN_WORLD(an_index_that_understates_sizes_cannot_fill_the_memory),
          cmocka_unit_test(the_indexes_of_earlier_releases_are_read_pack_by_pack),
          cmocka_unit_test(the_master_key_is_not_left_on_the_stack))
