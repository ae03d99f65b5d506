/* Retrying, throttling and what is common to all stores, over a fake one that fails as a script says. */
#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "store/wrapper.h"
#include "support/check.h"

/* The store holds one blob. It also lists these names, one to a page. */
static const char *const listed_names[] = {"a/1", "a/2.tmp-0badf00d", "a/3"};

/* The script has a letter for each call, and its last letter repeats:
 *
 *     .  succeed                        u  do half of the work, and fail with ERR_UNAVAILABLE
 *     f  fail with ERR_FULL             l  do all of the work, and fail with ERR_UNAVAILABLE
 *     c  cancel the operation, and fail with ERR_UNAVAILABLE */
typedef struct {
    store base;
    const char *script;
    size_t calls;
    bool has_blob;
    buf blob;
    bool last_was_private;
    throttle *last_pace;
} fake_store;

static fake_store *fake;
static operation *running;
static size_t notices;

static char next_step(void) {
    char step = *fake->script;
    if (fake->script[1])
        fake->script++;
    fake->calls++;
    if (step == 'c')
        running->cancelled = true;
    return step;
}

static STATUS outcome_of(char step) {
    if (step == '.')
        return OK;
    if (step == 'f')
        return failure(ERR_FULL, "the fake is full");
    return failure(ERR_UNAVAILABLE, "the fake is down");
}

static status fake_put(store *s, const store_upload *upload) {
    (void)s;
    char step = next_step();
    fake->last_was_private = upload->is_private;
    fake->last_pace = upload->pace;
    if (step != '.' && step != 'l')
        return outcome_of(step);
    if (upload->if_absent && fake->has_blob)
        return failure(ERR_EXISTS, "the fake has it");
    fake->has_blob = true;
    fake->blob.n = 0;
    for (size_t i = 0; i < upload->part_count; i++)
        buf_add(&fake->blob, upload->parts[i]);
    return outcome_of(step);
}

static status fake_get(store *s, const char *name, size_t max, buf *out) {
    (void)s, (void)name, (void)max;
    char step = next_step();
    if (!fake->has_blob)
        return failure(ERR_NOT_FOUND, "the fake is empty");
    buf_put(out, fake->blob.p, step == 'u' ? fake->blob.n / 2 : fake->blob.n);
    return outcome_of(step);
}

static status fake_read(store *s, const char *name, uint64_t offset, const store_stretch *stretches,
                        size_t count) {
    (void)s, (void)name;
    char step = next_step();
    size_t to_fill = step == 'u' ? count / 2 : count;
    for (size_t i = 0; i < to_fill; i++) {
        if (stretches[i].to)
            memcpy(stretches[i].to, fake->blob.p + offset, stretches[i].n);
        offset += stretches[i].n;
    }
    return outcome_of(step);
}

static status fake_list_page(store *s, store_listing *listing) {
    (void)s;
    if (!listing->position) {
        listing->position = xcalloc(1, sizeof(size_t));
        listing->free_position = free;
    }
    size_t *next = listing->position;
    store_listing_add(listing, listed_names[*next], *next, 0);
    TRY(outcome_of(next_step()));
    ++*next;
    listing->complete = *next == COUNT(listed_names);
    return OK;
}

static status fake_remove(store *s, const char *name) {
    (void)s, (void)name;
    TRY(outcome_of(next_step()));
    fake->has_blob = false;
    return OK;
}

static uint64_t fake_space(store *s) {
    (void)s;
    return 42;
}

static status fake_keeps_versions(store *s, bool *keeps) {
    (void)s;
    *keeps = true;
    return outcome_of(next_step());
}

static void fake_close(store *s) {
    buf_free(&fake->blob);
    free(s);
}

/* The fake, wrapped as store_open wraps a back end. */
static store *open_fake(store_abilities abilities, const char *script) {
    static const store_methods methods = {
        .put = fake_put,
        .get = fake_get,
        .read = fake_read,
        .list_page = fake_list_page,
        .remove = fake_remove,
        .space = fake_space,
        .keeps_versions = fake_keeps_versions,
        .close = fake_close,
    };
    fake = xcalloc(1, sizeof *fake);
    fake->base = (store){.methods = &methods, .url = xstrdup("fake:"), .abilities = abilities};
    fake->script = script;
    return retrying_store(throttled_store(&fake->base));
}

static const store_abilities plain = {.put_if_absent = true};

static void count_notice(void *context, const reed_event *event) {
    (void)context;
    if (event->message && strstr(event->message, "the fake is down; trying again"))
        notices++;
}

static int enter_operation(void **state) {
    (void)state;
    unsetenv("REED_RETRY_SECONDS");
    notices = 0;
    running = xcalloc(1, sizeof *running);
    running->options.on_event = count_notice;
    operation_enter(running);
    return 0;
}

static int leave_operation(void **state) {
    (void)state;
    operation_enter(NULL);
    free(running);
    return 0;
}

static STATUS put_text(store *s, const char *text) {
    span bytes = span_text(text);
    return store_put(s, "blob", &bytes, 1);
}

TEST(each_call_is_repeated_until_it_passes) {
    OWNED(store) s = open_fake((store_abilities){.may_keep_versions = true}, "u.u.u.u.u.");
    assert_ok(put_text(s, "0123456789"));

    SCOPED(buf) found = {0};
    buf_u8(&found, '>');
    assert_ok(store_get(s, "blob", KIB, &found));
    assert_string_equal(buf_string(&found), ">0123456789");

    char first[3] = "", second[3] = "";
    const store_stretch stretches[] = {{(uint8_t *)first, 2}, {NULL, 3}, {(uint8_t *)second, 2}};
    assert_ok(store_read(s, "blob", 1, stretches, COUNT(stretches)));
    assert_string_equal(first, "12");
    assert_string_equal(second, "67");

    assert_true(store_keeps_versions(s));
    assert_ok(store_remove(s, "blob"));
    assert_false(fake->has_blob);
    assert_int_equal(fake->calls, 10);
    assert_int_equal(notices, 0);
}

TEST(a_lasting_failure_is_tried_once) {
    OWNED(store) s = open_fake(plain, "f");
    SCOPED(buf) found = {0};
    assert_status(put_text(s, "x"), ERR_FULL);
    assert_status(store_get(s, "blob", KIB, &found), ERR_NOT_FOUND);
    assert_int_equal(fake->calls, 2);
}

TEST(spent_patience_is_a_failure_that_nobody_retries) {
    setenv("REED_RETRY_SECONDS", "0", 1);
    OWNED(store) s = open_fake(plain, "u");
    assert_status(put_text(s, "x"), ERR_FAILED);
    assert_message("the fake is down");
    assert_int_equal(fake->calls, 1);
}

TEST(a_long_outage_is_announced_once_and_can_be_cancelled) {
    OWNED(store) s = open_fake(plain, "uuuuuc");
    assert_status(put_text(s, "x"), ERR_INTERRUPTED);
    assert_int_equal(fake->calls, 6);
    assert_int_equal(notices, 1);
}

TEST(a_conditional_put_whose_answer_was_lost_has_won) {
    OWNED(store) s = open_fake(plain, "l.");
    assert_ok(store_put_new(s, "blob", span_text("ours")));
    assert_status(store_put_new(s, "blob", span_text("a rival's")), ERR_EXISTS);
    assert_string_equal(buf_string(&fake->blob), "ours");
}

static status describe(void *text, const store_item *item) {
    buf_printf(text, "%s=%d%s ", item->intended_name, (int)item->size, item->unfinished ? "?" : "");
    assert_true(starts_with(item->name, item->intended_name));
    assert_int_equal(strcmp(item->name, item->intended_name) != 0, item->unfinished);
    return OK;
}

TEST(a_listing_that_fails_midway_visits_each_name_once) {
    OWNED(store) s = open_fake(plain, ".u.uu.");
    SCOPED(buf) text = {0};
    assert_ok(store_list(s, "a/", describe, &text));
    assert_string_equal(buf_string(&text), "a/1=0 a/2=1? a/3=2 ");
    assert_int_equal(fake->calls, 6);
}

static status fail_as_unavailable(void *context, const store_item *item) {
    (void)context, (void)item;
    return failure(ERR_UNAVAILABLE, "the catalog is down");
}

TEST(the_failure_of_a_visitor_is_not_the_stores) {
    OWNED(store) s = open_fake(plain, ".");
    assert_status(store_list(s, "a/", fail_as_unavailable, NULL), ERR_UNAVAILABLE);
    assert_int_equal(fake->calls, 1);
}

TEST(a_store_that_streams_is_handed_the_limit) {
    OWNED(store) s = open_fake((store_abilities){.streams_uploads = true}, ".");
    assert_ok(put_text(s, "x"));
    assert_null(fake->last_pace);
    store_limit_uploads(s, 1);
    assert_ok(put_text(s, "this would take a minute if the wrapper waited for it too"));
    assert_int_equal(fake->last_pace->rate, 1);
    assert_true(fake->last_pace->paid_until <= 0);
}

/* It checks only that enough time passes, which holds on any machine. */
TEST(for_another_store_every_attempt_waits_its_turn) {
    OWNED(store) s = open_fake(plain, "u.");
    store_limit_uploads(s, 20);
    double start = clock_seconds();
    assert_ok(put_text(s, "0123456789"));
    assert_true(clock_seconds() - start > 0.85);
    assert_null(fake->last_pace);
}

TEST(waiting_for_the_limit_can_be_cancelled) {
    OWNED(store) s = open_fake(plain, ".");
    store_limit_uploads(s, 1);
    running->cancelled = true;
    assert_status(put_text(s, "this would take half a minute"), ERR_INTERRUPTED);
    assert_int_equal(fake->calls, 0);
}

TEST(abilities_show_through_the_wrappers) {
    OWNED(store) s =
        open_fake((store_abilities){.remote = true, .knows_free_space = true, .read_gap = 7}, ".");
    assert_string_equal(s->url, "fake:");
    assert_true(s->abilities.remote);
    assert_int_equal(s->abilities.read_gap, 7);
    assert_int_equal(store_space(s), 42);
}

TEST(a_store_is_not_asked_for_what_it_cannot_do) {
    OWNED(store) s = open_fake((store_abilities){0}, ".");
    assert_int_equal(store_space(s), UINT64_MAX);
    assert_false(store_keeps_versions(s));
    assert_status(store_put_new(s, "blob", span_text("bytes")), ERR_FAILED);
    assert_message("lacks put-if-absent");
    assert_int_equal(fake->calls, 0);
}

TEST(only_the_caller_makes_a_blob_private) {
    OWNED(store) s = open_fake(plain, ".");
    assert_ok(store_put_new(s, "blob", span_text("x")));
    assert_false(fake->last_was_private);
    assert_ok(store_put_new_private(s, "blob", span_text("x")));
    assert_true(fake->last_was_private);
}

#define IN_AN_OPERATION(test) cmocka_unit_test_setup_teardown(test, enter_operation, leave_operation)

RUN_TESTS(IN_AN_OPERATION(each_call_is_repeated_until_it_passes),
          IN_AN_OPERATION(a_lasting_failure_is_tried_once),
          IN_AN_OPERATION(spent_patience_is_a_failure_that_nobody_retries),
          IN_AN_OPERATION(a_long_outage_is_announced_once_and_can_be_cancelled),
          IN_AN_OPERATION(a_conditional_put_whose_answer_was_lost_has_won),
          IN_AN_OPERATION(a_listing_that_fails_midway_visits_each_name_once),
          IN_AN_OPERATION(the_failure_of_a_visitor_is_not_the_stores),
          IN_AN_OPERATION(a_store_that_streams_is_handed_the_limit),
          IN_AN_OPERATION(for_another_store_every_attempt_waits_its_turn),
          IN_AN_OPERATION(waiting_for_the_limit_can_be_cancelled),
          IN_AN_OPERATION(abilities_show_through_the_wrappers),
          IN_AN_OPERATION(a_store_is_not_asked_for_what_it_cannot_do),
          IN_AN_OPERATION(only_the_caller_makes_a_blob_private))
