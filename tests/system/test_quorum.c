/* A client and real key managers in one process, of which some are made to misbehave. */
#include "access/dealing.h"
#include "base/clock.h"
#include "base/operation.h"
#include "base/stored_versions.h"
#include "keyd/key_service.h"
#include "keyd/keyd.h"
#include "protocol/key_manager.h"
#include "support/check.h"
#include "support/world.h"

#include <stdio.h>

enum { INPUTS = 8, MOST_MANAGERS = 6 };

typedef enum {
    HONEST,
    IS_DOWN,
    HANGS,
    HAS_WRONG_SHARE,
    SAYS_WAIT_49_DAYS,
    SAYS_WAIT_AN_HOUR,
    SAYS_WAIT_A_LITTLE,
    SAYS_ONE_FEWER,
    SAYS_REPLACED,
    SAYS_DENIED,
    SAYS_STALE,
    BEHAVIOURS,
} behaviour;

typedef struct {
    service base;
    keyd *real;
    _Atomic behaviour behaviour;
    atomic_size_t requests, keys_given;
} manager;

typedef struct {
    team t;
    char *directory;
    rate_limit limit;
    manager managers[MOST_MANAGERS]; /* named keys0 and so on, from slot FIRST_ENROLLEE */
    size_t count;
    VEC(team_roster *) history; /* from roster 2 */
    operation listening;
    buf said; /* every notice and warning */
} fixture;
static fixture *f;

static STATUS refuse(uint32_t max_batch, uint32_t wait_ms, buf *reply) {
    get_keys_reply_encode(&(get_keys_reply){.max_batch = max_batch, .wait_ms = wait_ms}, reply);
    return OK;
}

static STATUS answer_with_random_share(span blinded, buf *reply) {
    voprf_scalar share;
    OWNED(oprf_key) key = NULL;
    voprf_random(&share);
    TRY(oprf_key_load(OPRF_RISTRETTO255, SPAN_OF(share), &key));
    get_keys_reply_encode(&(get_keys_reply){.max_batch = OPRF_MAX_BATCH}, reply);
    return oprf_answer(key, blinded, reply);
}

static STATUS ask_real_manager(manager *m, const message *request, buf *reply) {
    return keyd_handle(m->real, &(caller){.key = f->t.ids[ALICE].sign.public}, request, reply);
}

static status call_manager(service *link, const message *request, buf *reply) {
    manager *m = (manager *)link;
    if (request->op != OP_GET_KEYS)
        return ask_real_manager(m, request, reply);
    get_keys_request asked;
    TRY(get_keys_request_decode(request, &asked));
    uint32_t count = (uint32_t)(asked.blinded.n / sizeof(voprf_element));
    m->requests++;
    behaviour how = m->behaviour;
    switch (how) {
    case IS_DOWN:
        return failure(ERR_UNAVAILABLE, "connection refused");
    case HANGS:
        return pause_for(1e6);
    case HAS_WRONG_SHARE:
        return answer_with_random_share(asked.blinded, reply);
    case SAYS_WAIT_49_DAYS:
        return refuse(OPRF_MAX_BATCH, UINT32_MAX, reply);
    case SAYS_WAIT_AN_HOUR:
        return refuse(OPRF_MAX_BATCH, MAX_WAIT_MS, reply);
    case SAYS_WAIT_A_LITTLE:
        return refuse(OPRF_MAX_BATCH, 1, reply);
    case SAYS_ONE_FEWER:
        return refuse(GREATER(count - 1, 1), 0, reply);
    case SAYS_REPLACED:
        return failure(ERR_MISSING_REFERENCE, "my secret was replaced");
    case SAYS_DENIED:
        return failure(ERR_DENIED, "you are no member");
    case SAYS_STALE:
        return failure(ERR_STALE, "I lack a roster");
    default:
        TRY(ask_real_manager(m, request, reply));
        m->keys_given += reply->n > asked.blinded.n ? count : 0;
        return OK;
    }
}

static void keep_open(service *link) {
    (void)link;
}

static status open_manager(void *context, const member *slot, team_roster *roster, service **out) {
    (void)context, (void)roster;
    *out = &f->managers[slot->slot - FIRST_ENROLLEE].base;
    return OK;
}

static status get_newest(void *context, team_roster *known, team_roster **out) {
    (void)context, (void)known;
    *out = roster_keep(f->t.roster);
    return OK;
}

static status get_roster(void *context, uint32_t number, buf *out) {
    (void)context;
    roster_write_stack(f->history.at[number - 2], out);
    return OK;
}

static const roster_supplier all_rosters = {.get = get_roster};

static void enrol_manager(team_roster *draft) {
    char name[NAME_SIZE];
    snprintf(name, sizeof name, "keys%zu", draft->members.n - FIRST_ENROLLEE);
    team_enrol(&f->t, draft, name, MEMBER_KEYD, "");
}

/* Also starts the managers that the draft adds. */
static void publish(team_roster *draft) {
    team_publish(&f->t, draft);
    vec_add(&f->history, roster_keep(f->t.roster));
    for (; FIRST_ENROLLEE + f->count < f->t.roster->members.n; f->count++) {
        manager *m = &f->managers[f->count];
        identity *me = &f->t.ids[FIRST_ENROLLEE + f->count];
        AUTO_FREE char *state = xprintf("%s/%zu", f->directory, f->count);
        me->anchor = anchor_at(f->t.roster);
        m->base = (service){.call = call_manager, .close = keep_open};
        assert_ok(keyd_open(me, state, f->limit, &m->real));
    }
}

static void deal(team_roster *draft) {
    assert_ok(authority_store_secrets(&f->t.authority, draft, &f->t.secrets));
    publish(draft);
}

static void notify_managers(void) {
    for (size_t i = 0; i < f->count; i++)
        assert_ok(offer_rosters(&f->managers[i].base, all_rosters, f->t.roster));
}

static void begin(size_t threshold, size_t managers) {
    team_roster *draft = team_draft(&f->t);
    draft->version = FORMAT_2;
    for (size_t i = 0; i < managers; i++)
        enrol_manager(draft);
    dealing_set_threshold(draft, threshold);
    deal(draft);
}

static void note_event(void *context, const reed_event *event) {
    (void)context;
    buf_add(&f->said, span_text(event->message));
}

static bool was_said(const char *text) {
    return f->said.n && memmem(f->said.p, f->said.n, text, strlen(text));
}

static int set_up(void **state) {
    (void)state;
    setenv("REED_RETRY_SECONDS", "0.1", 1);
    const char *temporary = getenv("TMPDIR");
    f = xcalloc(1, sizeof *f);
    f->t = team_founded();
    f->directory = xprintf("%s/reed-quorum-XXXXXX", temporary ? temporary : "/tmp");
    f->listening.options.on_event = note_event;
    operation_enter(&f->listening);
    return mkdtemp(f->directory) ? 0 : -1;
}

static int tear_down(void **state) {
    (void)state;
    operation_enter(NULL);
    int outcome = shell("rm -r '%s'", f->directory);
    for (size_t i = 0; i < f->count; i++)
        keyd_close(f->managers[i].real);
    vec_each (roster, &f->history)
        roster_drop(*roster);
    free(f->history.at);
    free(f->directory);
    buf_free(&f->said);
    team_free(&f->t);
    free(f);
    return outcome;
}

static key_service *new_client(void) {
    key_service *client = NULL;
    manager_access access = {.open = open_manager, .get_newest = get_newest, .rosters = all_rosters};
    assert_ok(key_service_remote(f->t.roster, &access, &client));
    return client;
}

/* Any keys that it gets must be those of the authority's secret. */
static STATUS get_keys(key_service *client) {
    digest inputs[INPUTS];
    mle_key got[INPUTS], right[INPUTS];
    random_bytes(inputs, sizeof inputs);
    TRY(key_service_get(client, inputs, INPUTS, got));
    OWNED(key_service) whole = NULL;
    TRY(key_service_local(OPRF_RISTRETTO255, buf_span(&f->t.secrets.oprf_secret), &whole));
    TRY(key_service_get(whole, inputs, INPUTS, right));
    return memcmp(got, right, sizeof got) == 0 ? OK : failure(ERR_EXISTS, "the keys are wrong");
}

static STATUS get_keys_as_new_client(void) {
    OWNED(key_service) client = new_client();
    return get_keys(client);
}

/* Clients start at random, so this makes new ones until one has asked keys0, and has got its keys. */
static key_service *client_that_met(behaviour how) {
    f->managers[0].behaviour = how;
    f->managers[0].requests = 0;
    f->said.n = 0;
    for (;;) {
        OWNED(key_service) client = new_client();
        assert_ok(get_keys(client));
        if (f->managers[0].requests > 0)
            return TAKE(client);
    }
}

static void assert_no_one_manager_holds_up_the_others(void) {
    notify_managers();
    for (behaviour how = HONEST; how < BEHAVIOURS; how++) {
        OWNED(key_service) client = client_that_met(how);
        bool is_at_fault = how == HAS_WRONG_SHARE || how == SAYS_WAIT_49_DAYS || how >= SAYS_REPLACED;
        assert_int_equal(was_said("key manager keys0 is passed over"), is_at_fault);
        assert_int_equal(was_said("the OPRF proof is wrong"), how == HAS_WRONG_SHARE);
        assert_false(was_said("keys1") || was_said("keys2"));
        for (int round = 0; round < 3; round++)
            assert_ok(get_keys(client));
    }
}

TEST(two_of_three_give_the_keys_whatever_the_third_does) {
    begin(2, 3);
    assert_no_one_manager_holds_up_the_others();
}

TEST(without_a_threshold_one_gives_the_keys_whatever_the_other_does) {
    begin(1, 2);
    assert_no_one_manager_holds_up_the_others();
}

TEST(too_few_managers_are_an_error_that_names_each_with_its_reason) {
    begin(2, 3);
    f->managers[0].behaviour = IS_DOWN;
    assert_ok(get_keys_as_new_client());
    f->managers[2].behaviour = HAS_WRONG_SHARE;
    assert_status(get_keys_as_new_client(), ERR_DAMAGED);
    assert_message(
        "takes 2 of the 3 key managers: keys0: connection refused; keys2: the OPRF proof is wrong");
    f->managers[2].behaviour = SAYS_REPLACED;
    assert_status(get_keys_as_new_client(), ERR_FAILED);
    assert_message("keys2: my secret was replaced");
}

TEST(an_only_manager_cannot_make_a_client_wait_for_49_days_or_ask_for_ever) {
    begin(1, 1);
    assert_ok(get_keys_as_new_client());
    f->managers[0].behaviour = SAYS_WAIT_49_DAYS;
    assert_status(get_keys_as_new_client(), ERR_FAILED);
    assert_message("keys0: it says to wait for 71582 minutes");
    f->managers[0].behaviour = SAYS_ONE_FEWER;
    assert_status(get_keys_as_new_client(), ERR_DAMAGED);
}

/* The limits outlast the patience with a manager that is down, and take smaller batches too. */
TEST(honest_rate_limits_only_slow_a_client_down_beside_a_manager_that_never_serves) {
    f->limit = (rate_limit){.per_second = 20, .burst = 3};
    begin(2, 3);
    static const behaviour useless[] = {IS_DOWN, SAYS_WAIT_A_LITTLE, SAYS_ONE_FEWER};
    for (size_t i = 0; i < COUNT(useless); i++) {
        f->managers[0].behaviour = useless[i];
        assert_ok(get_keys_as_new_client());
    }
    assert_false(was_said("keys1 is passed over") || was_said("keys2 is passed over"));
}

static void *recover_after_some_requests(void *context) {
    manager *m = context;
    while (m->requests < 5 && pause_for(0.01) == OK)
        continue;
    m->behaviour = HONEST;
    return NULL;
}

TEST(an_answer_is_kept_while_the_client_waits_for_another) {
    setenv("REED_RETRY_SECONDS", "600", 1);
    begin(2, 2);
    static const behaviour passing[] = {SAYS_WAIT_A_LITTLE, IS_DOWN};
    for (size_t i = 0; i < COUNT(passing); i++) {
        manager *late = &f->managers[0];
        late->behaviour = passing[i];
        late->requests = 0;
        pthread_t thread;
        assert_ok(thread_start(&thread, recover_after_some_requests, late));
        assert_ok(get_keys_as_new_client());
        pthread_join(thread, NULL);
        assert_int_equal(f->managers[1].keys_given, (i + 1) * INPUTS);
    }
    assert_true(was_said("waiting for keys from keys0"));
}

static void *cancel_once_asked(void *context) {
    const manager *m = context;
    while (m->requests == 0 && pause_for(0.01) == OK)
        continue;
    f->listening.cancelled = true;
    return NULL;
}

TEST(a_client_that_waits_for_a_hanging_manager_can_be_cancelled) {
    begin(2, 2);
    f->managers[0].behaviour = HANGS;
    pthread_t thread;
    assert_ok(thread_start(&thread, cancel_once_asked, &f->managers[0]));
    assert_status(get_keys_as_new_client(), ERR_INTERRUPTED);
    pthread_join(thread, NULL);
}

static status get_keys_in_lane(void *client, size_t lane) {
    (void)lane;
    return get_keys(client);
}

/* Takes the draft. Several threads then find the new dealing at once. */
static void assert_client_follows(key_service *client, team_roster *draft) {
    enum { LANES = 4 };
    deal(draft);
    notify_managers();
    assert_ok(run_in_parallel(LANES, LANES, get_keys_in_lane, client));
    assert_false(was_said("passed over"));
}

static team_roster *draft_with_threshold(size_t threshold) {
    team_roster *draft = team_draft(&f->t);
    dealing_set_threshold(draft, threshold);
    return draft;
}

TEST(one_client_follows_every_kind_of_new_dealing) {
    begin(1, 3);
    OWNED(key_service) client = new_client();
    assert_ok(get_keys(client));
    assert_client_follows(client, draft_with_threshold(2));

    team_roster *draft = team_draft(&f->t);
    for (uint32_t i = 0; i < 3; i++) {
        team_retire(draft, FIRST_ENROLLEE + i);
        enrol_manager(draft);
    }
    assert_client_follows(client, draft);

    draft = draft_with_threshold(3);
    assert_ok(oprf_generate(OPRF_RISTRETTO255, &f->t.secrets.oprf_secret, &draft->oprf_public));
    assert_client_follows(client, draft);
    assert_client_follows(client, draft_with_threshold(1));

    draft = team_draft(&f->t);
    for (uint32_t i = 3; i < 6; i++)
        team_retire(draft, FIRST_ENROLLEE + i);
    deal(draft);
    notify_managers();
    assert_status(get_keys(client), ERR_MISSING_REFERENCE);
}

/* keys0 answers under the old dealing and keys1 under the new one, until the client brings keys0 up to date.
 */
TEST(managers_at_two_dealings_are_never_combined) {
    begin(2, 2);
    OWNED(key_service) client = new_client();
    assert_ok(get_keys(client));
    deal(team_draft(&f->t));
    assert_ok(offer_rosters(&f->managers[1].base, all_rosters, f->t.roster));
    assert_ok(get_keys(client));
    OWNED(team_roster) followed = keyd_roster(f->managers[0].real);
    assert_int_equal(followed->number, f->t.roster->number);
}

TEST(a_manager_that_was_dealt_a_wrong_share_says_so_and_follows_later_rosters) {
    begin(2, 3);
    team_roster *draft = team_draft(&f->t);
    assert_ok(authority_store_secrets(&f->t.authority, draft, &f->t.secrets));
    buf_set(&draft->members.at[FIRST_ENROLLEE].oprf_secret,
            buf_span(&roster_slot(f->t.roster, FIRST_ENROLLEE)->oprf_secret));
    publish(draft);
    notify_managers();
    OWNED(key_service) client = client_that_met(HONEST);
    assert_true(
        was_said("keys0 is passed over: the share of keys0 does not fit the commitments in roster 3"));

    deal(team_draft(&f->t));
    f->managers[1].behaviour = IS_DOWN;
    assert_ok(get_keys(client));
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
RUN_TESTS(CASE(two_of_three_give_the_keys_whatever_the_third_does),
          CASE(without_a_threshold_one_gives_the_keys_whatever_the_other_does),
          CASE(too_few_managers_are_an_error_that_names_each_with_its_reason),
          CASE(an_only_manager_cannot_make_a_client_wait_for_49_days_or_ask_for_ever),
          CASE(honest_rate_limits_only_slow_a_client_down_beside_a_manager_that_never_serves),
          CASE(an_answer_is_kept_while_the_client_waits_for_another),
          CASE(a_client_that_waits_for_a_hanging_manager_can_be_cancelled),
          CASE(one_client_follows_every_kind_of_new_dealing),
          CASE(managers_at_two_dealings_are_never_combined),
          CASE(a_manager_that_was_dealt_a_wrong_share_says_so_and_follows_later_rosters))
