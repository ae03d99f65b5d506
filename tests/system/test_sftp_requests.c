/* What the SFTP store asks in which round trip, and what it makes of bad answers.
 *
 * This file takes the place of store/ssh/stream.c. It passes the requests to OpenSSH's sftp-server, one round
 * trip at a time, and can spoil one kind of them. */
#include "base/file.h"
#include "os/program.h"
#include "os/sockets.h"
#include "store/backend.h"
#include "store/sftp/packet.h"
#include "store/ssh/stream.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/world.h"

#include <unistd.h>

enum { FX_UNSUPPORTED = 8, LENGTH_BYTES = 4 };

/* What happens to the requests of one name. */
typedef struct {
    const char *request; /* NULL for none */
    size_t skipped;      /* so many pass first */
    const char *command; /* runs in the store's directory before one such request */
    uint32_t code;       /* the status that answers them in the server's place */
    span packet;         /* or these bytes, as they are */
} sabotage;

static sabotage planned;
static bool halves_reads;
static buf transcript; /* the names of the requests, with "|" after each round trip */
static char *directory;
static store *s;

struct subsystem_stream {
    pid_t server;
    int socket;
    buf unsent;
};

status subsystem_open(const host_settings *host, subsystem_stream **out) {
    (void)host;
    SCOPED(strings) words = {0};
    strings_add(&words, "/usr/lib/openssh/sftp-server");
    strings_add(&words, "-eu0");
    int ends[2];
    assert_int_equal(stream_socket_pair(ends), 0);
    *out = xcalloc(1, sizeof **out);
    (*out)->socket = ends[0];
    assert_ok(program_start(&words, (program_streams){.input = ends[1], .output = ends[1], .errors = -1},
                            &(*out)->server));
    close(ends[1]);
    return OK;
}

void subsystem_close(subsystem_stream *stream) {
    program_stop(stream->server);
    close(stream->socket);
    buf_free(&stream->unsent);
    free(stream);
}

status subsystem_write(subsystem_stream *stream, span bytes) {
    buf_add(&stream->unsent, bytes);
    return OK;
}

static char *name_of_request(uint8_t type, reader fields) {
    static const char *const names[] = {
        [FXP_INIT] = "init",       [FXP_OPEN] = "open",     [FXP_CLOSE] = "close", [FXP_READ] = "read",
        [FXP_WRITE] = "write",     [FXP_LSTAT] = "lstat",   [FXP_FSTAT] = "fstat", [FXP_OPENDIR] = "opendir",
        [FXP_READDIR] = "readdir", [FXP_REMOVE] = "remove", [FXP_MKDIR] = "mkdir", [FXP_STAT] = "stat"};
    if (type != FXP_EXTENDED)
        return xstrdup(names[type]);
    span extension = rd_take(&fields, sftp_take_u32(&fields));
    return xstrndup(extension.p, extension.n - strlen("@openssh.com"));
}

static void ask_server(const subsystem_stream *stream, span packet, buf *into) {
    SCOPED(buf) framed = {0};
    sftp_put_string(&framed, packet);
    assert_true(write_fully(stream->socket, buf_span(&framed), -1));
    uint8_t header[LENGTH_BYTES];
    assert_int_equal(read_fully(stream->socket, header, sizeof header, -1), sizeof header);
    size_t length = sftp_take_u32(&(reader){.p = header, .n = sizeof header});
    buf_value(into, header);
    assert_int_equal(read_fully(stream->socket, buf_extend(into, length), length, -1), length);
}

static void answer_with_status(uint32_t id, uint32_t code, buf *into) {
    SCOPED(buf) packet = {0};
    buf_u8(&packet, FXP_STATUS);
    sftp_put_u32(&packet, id);
    sftp_put_u32(&packet, code);
    sftp_put_string(into, buf_span(&packet));
}

/* Returns whether it has answered. */
static bool spoil(const char *name, uint32_t id, buf *into) {
    if (!planned.request || strcmp(planned.request, name) != 0)
        return false;
    if (planned.skipped) {
        planned.skipped--;
        return false;
    }
    if (planned.command)
        assert_int_equal(shell("cd '%s' && %s", directory, TAKE(planned.command)), 0);
    if (planned.code)
        answer_with_status(id, planned.code, into);
    buf_add(into, planned.packet);
    return planned.code || planned.packet.n;
}

static void answer(const subsystem_stream *stream, span request, buf *into) {
    reader fields = reader_of(request);
    uint8_t type = rd_u8(&fields);
    uint32_t id = sftp_take_u32(&fields);
    AUTO_FREE char *name = name_of_request(type, fields);
    buf_printf(&transcript, "%s ", name);
    SCOPED(buf) passed = {0};
    buf_add(&passed, request);
    if (type == FXP_READ && halves_reads) {
        passed.n -= LENGTH_BYTES;
        uint32_t length = sftp_take_u32(&(reader){.p = passed.p + passed.n, .n = LENGTH_BYTES});
        sftp_put_u32(&passed, (length + 1) / 2);
    }
    if (!spoil(name, id, into))
        ask_server(stream, buf_span(&passed), into);
}

status subsystem_read(subsystem_stream *stream, buf *into) {
    assert_true(stream->unsent.n > 0);
    for (reader requests = reader_of(buf_span(&stream->unsent)); requests.n;)
        answer(stream, rd_take(&requests, sftp_take_u32(&requests)), into);
    stream->unsent.n = 0;
    buf_printf(&transcript, "| ");
    return OK;
}

static STATUS put_text(const char *name, const char *text) {
    span bytes = span_text(text);
    return store_put(s, name, &bytes, 1);
}

static void assert_holds(const char *name, const char *text) {
    SCOPED(buf) found = {0};
    assert_ok(store_get(s, name, KIB, &found));
    assert_string_equal(buf_string(&found), text);
}

static void assert_files(const char *expected) {
    assert_int_equal(shell("cd '%s' && [ \"$(find . -type f | sort | xargs)\" = '%s' ]", directory, expected),
                     0);
}

/* A call does not wait for its last closes. This sends them on, so that the next transcript starts clean. */
static void start_transcript(void) {
    SCOPED(strings) names = {0};
    assert_ok(store_names(s, "absent/", &names));
    transcript.n = 0;
}

static void assert_transcript(const char *expected) {
    assert_string_equal(buf_string(&transcript), expected);
    start_transcript();
}

static size_t count_in_transcript(const char *word) {
    size_t count = 0;
    for (const char *at = buf_string(&transcript); (at = strstr(at, word)); at++)
        count++;
    return count;
}

/* The store has the blob a/old. */
static int open_store(void **state) {
    (void)state;
    planned = (sabotage){0};
    halves_reads = false;
    directory = scratch_directory();
    AUTO_FREE char *url = xprintf("sftp:unused:%s", directory);
    assert_ok(sftp_store_open(url, &s));
    assert_ok(store_put_new(s, "a/old", span_text("old")));
    start_transcript();
    return 0;
}

static int close_store(void **state) {
    (void)state;
    store_close(s);
    shell("rm -rf '%s'", directory);
    free(directory);
    buf_free(&transcript);
    return 0;
}

TEST(a_put_syncs_before_and_after_it_gives_the_name) {
    assert_ok(put_text("a/blob", "x"));
    assert_transcript("open open | write fsync close | posix-rename fsync | ");
    assert_ok(store_put_new(s, "a/new", span_text("x")));
    assert_transcript("open open | write fsync close | hardlink lstat remove fsync | ");
    assert_ok(put_text("b/c/blob", "x"));
    assert_transcript(
        "mkdir mkdir open open open open | write fsync close | posix-rename fsync fsync fsync | ");
    assert_ok(store_remove(s, "a/blob"));
    assert_transcript("open remove | fsync | ");
}

TEST(a_container_takes_no_more_round_trips_than_a_byte) {
    assert_holds("a/old", "old");
    assert_transcript("open stat | fstat read | ");
    AUTO_FREE uint8_t *large = xcalloc(8, MIB);
    SCOPED(buf) found = {0};
    assert_ok(store_put(s, "a/large", &(span){large, 8 * MIB}, 1));
    assert_int_equal(count_in_transcript("|"), 3);
    assert_ok(store_get(s, "a/large", 8 * MIB, &found));
    assert_int_equal(count_in_transcript("|"), 3 + 2);
    start_transcript();
    const store_stretch stretches[] = {{large, 10}, {large + 50, 10}, {NULL, 7 * MIB}, {large + 100, 10}};
    assert_ok(store_read(s, "a/large", 5, stretches, COUNT(stretches)));
    assert_transcript("open | read read | ");
}

static status expect_known_time(void *visits, const store_item *item) {
    ++*(int *)visits;
    assert_int_equal(item->modified, 1700000000);
    return OK;
}

TEST(a_listing_reads_directories_side_by_side_and_skips_those_before_its_start) {
    assert_int_equal(
        shell(
            "cd '%s' && for d in $(seq 10 29); do mkdir -p j/$d && touch -d @1700000000 j/$d/1 j/$d/2; done",
            directory),
        0);
    int visits = 0;
    assert_ok(store_list_from(s, "j/", "j/20/2", expect_known_time, &visits));
    assert_int_equal(visits, 19);
    assert_int_equal(count_in_transcript("opendir"), 1 + 10);
    assert_int_equal(count_in_transcript("|"), 4);
}

TEST(a_listing_follows_links_but_not_for_ever) {
    SCOPED(strings) names = {0};
    assert_int_equal(
        shell("cd '%s' && mkdir b && ln -s ../a b/dir && ln -s none b/dangling && touch b/.hidden",
              directory),
        0);
    assert_ok(store_names(s, "b/", &names));
    assert_int_equal(names.n, 1);
    assert_string_equal(names.at[0], "b/dir/old");
    assert_int_equal(shell("ln -s . '%s/b/loop'", directory), 0);
    assert_status(store_names(s, "b/", &names), ERR_FAILED);
    assert_message("directories deep");
}

TEST(a_listing_that_fails_is_not_taken_for_a_short_one) {
    SCOPED(strings) names = {0};
    planned = (sabotage){.request = "readdir", .code = FX_FAILURE};
    assert_status(store_names(s, "a/", &names), ERR_FAILED);
    planned = (sabotage){.request = "opendir", .code = FX_PERMISSION_DENIED};
    assert_status(store_names(s, "a/", &names), ERR_FAILED);
}

TEST(a_page_that_was_cut_off_can_be_fetched_again) {
    SCOPED(store_listing) walk = {.prefix = "", .from = ""};
    assert_ok(s->methods->list_page(s, &walk));
    planned = (sabotage){.request = "readdir", .skipped = 1, .code = FX_CONNECTION_LOST};
    assert_status(s->methods->list_page(s, &walk), ERR_UNAVAILABLE);
    store_listing_clear_page(&walk);
    planned = (sabotage){0};
    assert_ok(s->methods->list_page(s, &walk));
    assert_true(walk.complete);
    assert_int_equal(walk.page.n, 1);
}

TEST(a_put_that_fails_at_any_step_leaves_the_old_blob_and_nothing_else) {
    const char *steps[] = {"open", "write", "fsync", "close", "posix-rename"};
    for (size_t i = 0; i < COUNT(steps); i++) {
        planned = (sabotage){.request = steps[i], .code = FX_FAILURE};
        assert_status(put_text("a/old", "new"), ERR_FAILED);
        planned = (sabotage){0};
        assert_holds("a/old", "old");
        assert_files("./a/old");
    }
}

TEST(a_failed_sync_of_the_directory_is_a_failure) {
    planned = (sabotage){.request = "fsync", .skipped = 1, .code = FX_FAILURE};
    assert_status(put_text("a/blob", "x"), ERR_FAILED);
    assert_message("sync its directory");
    assert_status(store_remove(s, "a/old"), ERR_FAILED);
    planned = (sabotage){.request = "fsync", .skipped = 1, .code = FX_UNSUPPORTED};
    assert_ok(put_text("a/blob", "x"));
}

TEST(a_put_starts_again_if_its_file_or_its_directory_is_taken_away) {
    planned = (sabotage){.request = "posix-rename", .command = "rm a/*.tmp-*"};
    assert_ok(put_text("a/one", "1"));
    planned = (sabotage){.request = "hardlink", .command = "rm -r a"};
    assert_ok(store_put_new(s, "a/two", span_text("2")));
    assert_files("./a/two");
}

TEST(a_file_system_without_links_is_found_by_the_probe) {
    OWNED(store) fresh = NULL;
    assert_ok(sftp_store_open(s->url, &fresh));
    planned = (sabotage){.request = "hardlink", .code = FX_FAILURE};
    bool honours_put_if_absent = true;
    assert_ok(store_probe(fresh, &honours_put_if_absent));
    assert_false(honours_put_if_absent);
    assert_message("lacks hard links");
    assert_status(store_put_new(s, "a/new", span_text("x")), ERR_FAILED);
    assert_files("./a/old");
}

TEST(a_private_blob_is_closed_to_others) {
    assert_ok(store_put_new_private(s, "a/new", span_text("x")));
    assert_ok(store_put_private(s, "a/put", span_text("x")));
    assert_int_equal(
        shell("cd '%s/a' && [ \"$(stat -c %%a old new put | xargs)\" = '666 660 660' ]", directory), 0);
}

TEST(short_reads_are_made_up_for) {
    uint8_t first[4] = {0}, second[6] = {0};
    assert_ok(put_text("blob", "0123456789"));
    halves_reads = true;
    assert_holds("blob", "0123456789");
    const store_stretch stretches[] = {{first, 3}, {NULL, 0}, {second, 5}};
    assert_ok(store_read(s, "blob", 1, stretches, COUNT(stretches)));
    assert_string_equal((char *)first, "123");
    assert_string_equal((char *)second, "45678");
}

TEST(a_blob_that_is_replaced_while_it_is_opened_is_read_whole) {
    planned = (sabotage){.request = "stat", .command = "printf longer >new && mv new a/old"};
    assert_holds("a/old", "old");
    planned = (sabotage){.request = "stat", .command = "printf x >new && mv new a/old"};
    assert_holds("a/old", "longer");
}

TEST(only_a_failed_opening_says_that_a_blob_is_missing) {
    SCOPED(buf) found = {0};
    planned = (sabotage){.request = "read", .code = FX_FAILURE};
    assert_status(store_get(s, "a/old", KIB, &found), ERR_DAMAGED);
    assert_true(failed_in_medium());
    planned = (sabotage){.request = "read", .code = FX_NO_SUCH_FILE};
    assert_status(store_get(s, "a/old", KIB, &found), ERR_FAILED);
    planned = (sabotage){.request = "open", .code = FX_PERMISSION_DENIED};
    assert_status(store_get(s, "a/old", KIB, &found), ERR_FAILED);
    assert_int_equal(found.n, 0);
}

#define BYTES(text) ((span){(const uint8_t *)(text), sizeof(text) - 1})

/* On a new connection, a get's opening has the id 0 and its read has the id 3. */
TEST(answers_that_break_the_protocol_are_refused) {
    const sabotage cases[] = {
        {.request = "init", .packet = BYTES("Welcome!\n")},
        {.request = "init", .packet = BYTES("\0\0\0\5\2\0\0\0\2")},            /* version 2 */
        {.request = "open", .packet = BYTES("\0\0\0\0")},                      /* an empty packet */
        {.request = "open", .packet = BYTES("\0\0\0\11\145\0\0\0\0\0\0\0\0")}, /* success, but no handle */
        {.request = "open", .packet = BYTES("\0\0\0\11\145\0\0\7\0\0\0\0\2")}, /* to no request */
        {.request = "read",
         .packet = BYTES("\0\0\0\15\147\0\0\0\3\0\0\0\4long")},                /* more than was asked for */
        {.request = "read", .packet = BYTES("\0\0\0\11\147\0\0\0\3\0\0\0\0")}, /* no bytes */
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        OWNED(store) fresh = NULL;
        SCOPED(buf) found = {0};
        assert_ok(sftp_store_open(s->url, &fresh));
        planned = cases[i];
        assert_status(store_get(fresh, "a/old", KIB, &found), ERR_FAILED);
    }
}

TEST(the_server_tells_its_free_space) {
    assert_in_range(store_space(s), 1, UINT64_MAX - 1);
}

#define ON_A_STORE(test) cmocka_unit_test_setup_teardown(test, open_store, close_store)

int main(void) {
    const struct CMUnitTest tests[] = {
        ON_A_STORE(a_put_syncs_before_and_after_it_gives_the_name),
        ON_A_STORE(a_container_takes_no_more_round_trips_than_a_byte),
        ON_A_STORE(a_listing_reads_directories_side_by_side_and_skips_those_before_its_start),
        ON_A_STORE(a_listing_follows_links_but_not_for_ever),
        ON_A_STORE(a_listing_that_fails_is_not_taken_for_a_short_one),
        ON_A_STORE(a_page_that_was_cut_off_can_be_fetched_again),
        ON_A_STORE(a_put_that_fails_at_any_step_leaves_the_old_blob_and_nothing_else),
        ON_A_STORE(a_failed_sync_of_the_directory_is_a_failure),
        ON_A_STORE(a_put_starts_again_if_its_file_or_its_directory_is_taken_away),
        ON_A_STORE(a_file_system_without_links_is_found_by_the_probe),
        ON_A_STORE(a_private_blob_is_closed_to_others),
        ON_A_STORE(short_reads_are_made_up_for),
        ON_A_STORE(a_blob_that_is_replaced_while_it_is_opened_is_read_whole),
        ON_A_STORE(only_a_failed_opening_says_that_a_blob_is_missing),
        ON_A_STORE(answers_that_break_the_protocol_are_refused),
        ON_A_STORE(the_server_tells_its_free_space),
    };
    setenv("REED_SSH_CONFIG", "/dev/null", 1);
    return cmocka_run_group_tests(tests, start_libraries, NULL);
}
