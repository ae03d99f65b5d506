/* Whom the two services believe, and whom a client believes. */
#include "base/clock.h"
#include "base/operation.h"
#include "client/identity_file.h"
#include "crypto/sha256.h"
#include "net/remote.h"
#include "net/serve.h"
#include "net/socket.h"
#include "os/atomic_file.h"
#include "support/check.h"
#include "support/requests.h"
#include "support/wire.h"
#include "support/world.h"

#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

static world *w;
static char *depot, *keys;
static const digest input = {{1}};
enum { BURST = 1000 };

static STATUS ask_for_keys(wire *c, size_t count) {
    const team_roster *roster = w->admin.roster;
    AUTO_FREE digest *inputs = xcalloc(count, sizeof input);
    SCOPED(oprf_query) q = {roster->settings.oprf, buf_span(&roster->oprf_public), inputs, count};
    digest expected = sha256(q.public);
    assert_ok(oprf_blind(&q));
    FIELDS_NUMBERS(&c->fields, NULL, roster->number);
    buf_value(&c->fields, expected);
    buf_add(&c->fields, buf_span(&q.request));
    return wire_call(c, OP_GET_KEYS);
}

static bool gave_keys(const wire *c) {
    return c->reply.n > sizeof(digest);
}

static STATUS ask_for_rosters(wire *c) {
    FIELDS_NUMBERS(&c->fields, NULL, 1);
    return wire_call(c, OP_GET_ROSTERS);
}

static int set_up(void **state) {
    start_libraries(state);
    setenv("REED_RETRY_SECONDS", "20", 1);
    w = world_new(NULL);
    depot = world_add_service(w, "depot", MEMBER_SERVER);
    keys = world_add_service(w, "keys", MEMBER_KEYD);
    world_start_service(w, "depot", MEMBER_SERVER, "");
    world_start_service(w, "keys", MEMBER_KEYD, "--rate 1 --burst 1000");
    static const char *const users[] = {"ann", "bo", "cy", "greedy"};
    for (size_t i = 0; i < COUNT(users); i++)
        world_add_user(w, users[i], "");
    return 0;
}

static int tear_down(void **state) {
    (void)state;
    free(depot);
    free(keys);
    world_free(w);
    return 0;
}

TEST(strangers_and_services_get_neither_keys_nor_rosters) {
    static const char *const names[] = {"ann", NULL, "depot", "keys"};
    for (size_t i = 0; i < COUNT(names); i++) {
        SCOPED(wire) storage = wire_open(depot, names[i]);
        SCOPED(wire) manager = wire_open(keys, names[i]);
        assert_status(ask_for_rosters(&storage), i ? ERR_DENIED : OK);
        assert_status(ask_for_keys(&manager, 1), i ? ERR_DENIED : OK);
    }
}

TEST(a_revocation_cuts_open_connections_at_both_services) {
    SCOPED(wire) storage = wire_open(depot, "bo");
    SCOPED(wire) manager = wire_open(keys, "bo");
    SCOPED(wire) bystander = wire_open(depot, "ann");
    assert_ok(ask_for_rosters(&storage));
    assert_ok(ask_for_keys(&manager, 1));
    assert_int_equal(shell("reed -q user revoke bo"), 0);
    assert_true(wire_ends(&storage));
    assert_true(wire_ends(&manager));
    assert_ok(ask_for_rosters(&bystander));

    SCOPED(wire) storage_again = wire_open(depot, "bo");
    SCOPED(wire) manager_again = wire_open(keys, "bo");
    assert_status(ask_for_rosters(&storage_again), ERR_DENIED);
    buf_set(&manager_again.fields, buf_span(&w->admin.roster->bytes));
    assert_ok(wire_call(&manager_again, OP_OFFER_ROSTER));
    assert_status(ask_for_keys(&manager_again, 1), ERR_DENIED);
    assert_ok(session_refresh(&w->admin));
}

TEST(a_key_manager_takes_no_roster_from_another_root) {
    SCOPED(identity) cy = {0};
    SCOPED(wire) c = wire_open(keys, "cy");
    assert_ok(identity_load("cy.id", &cy));
    OWNED(team_roster) draft = roster_draft(w->admin.roster);
    draft->signer = roster_find(draft, "cy")->slot;
    draft->root = cy.sign.public;
    assert_ok(roster_sign(draft, &cy.sign, &cy.sign, &cy.sign));
    buf_set(&c.fields, buf_span(&draft->bytes));
    assert_status(wire_call(&c, OP_OFFER_ROSTER), ERR_DAMAGED);
    world_add_user(w, "dee", "");
    SCOPED(wire) dee = wire_open(keys, "dee");
    assert_ok(ask_for_keys(&dee, 1));
}

TEST(the_rate_limit_is_the_members_and_survives_reconnecting) {
    for (int round = 0; round < 3; round++) {
        SCOPED(wire) c = wire_open(keys, "greedy");
        assert_ok(ask_for_keys(&c, BURST));
        assert_int_equal(gave_keys(&c), round == 0);
    }
    SCOPED(wire) other = wire_open(keys, "cy");
    assert_ok(ask_for_keys(&other, BURST + 1));
    assert_false(gave_keys(&other));
    assert_ok(ask_for_keys(&other, 10));
    assert_true(gave_keys(&other));
    assert_status(wire_upload(&other, OP_GET_KEYS, span_text("bulk")), ERR_USAGE);
}

static service *link_to(const char *address, member_kind kind) {
    SCOPED(identity) ann = {0};
    service *link = NULL;
    INSIST(identity_load("ann.id", &ann));
    INSIST(remote_open(address, &ann.sign, kind, 0, &link));
    INSIST(link->trust(link, w->admin.roster));
    return link;
}

/* Passes requests on as ann, and leaves the file "asked" once one was for more than rosters. */
static status relay(void *upstream, const caller *from, const message *request, buf *reply) {
    (void)from;
    if (request->op != OP_GET_ROSTERS)
        TRY(file_write("asked", NULL, 0, 0600, FILE_REPLACE));
    return service_call(upstream, request, reply);
}

static status answer_with_another_secret(void *key, const caller *from, const message *request, buf *reply) {
    (void)from;
    reader in = reader_of(request->fields);
    rd_var32(&in);
    rd_take(&in, sizeof(digest));
    FIELDS_NUMBERS(reply, NULL, OPRF_MAX_BATCH, 0);
    return oprf_answer(key, rd_take(&in, in.n), reply);
}

static team_roster *no_roster(void *context) {
    (void)context;
    return NULL;
}

/* Listens in another process with the keys in NAME.id, and returns its address. */
static char *pose_as(const char *name, listener_service served) {
    AUTO_FREE char *file = xprintf("%s.id", name);
    SCOPED(identity) me = {0};
    int probe = -1;
    assert_ok(identity_load(file, &me));
    assert_ok(socket_listen("127.0.0.1:0", &probe));
    char *address = xstrdup(socket_name(probe, false).s);
    close(probe);
    served.roster = no_roster;
    served.stranger_frame = MIB;
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        listener_options options = {.address = address, .max_connections = 16, .stall_seconds = 30};
        _exit((int)listener_run(&options, &me.sign, &served));
    }
    vec_add(&w->services, child);
    for (backoff pause = {.patience = 30}; socket_connect(address, 1, &probe) != OK;)
        assert_true(backoff_wait(&pause));
    close(probe);
    return address;
}

static STATUS log_in(const char *first, const char *second) {
    AUTO_FREE char *url = xprintf(REMOTE_SCHEME "%s,%s", first, second);
    SCOPED(session) s = {0};
    unlink("asked");
    return world_login(w, "ann", url, &s);
}

TEST(a_member_or_a_key_manager_that_poses_as_a_server_is_told_nothing) {
    OWNED(service) upstream = link_to(depot, MEMBER_SERVER);
    static const char *const names[] = {"depot", "cy", "keys"};
    for (size_t i = 0; i < COUNT(names); i++) {
        AUTO_FREE char *address = pose_as(names[i], (listener_service){.handle = relay, .context = upstream});
        assert_status(log_in(address, ""), i ? ERR_DENIED : OK);
        assert_int_equal(access("asked", F_OK) == 0, i == 0);
        /* A client starts at either address. */
        for (int round = 0; i && round < 6; round++) {
            assert_ok(log_in(address, depot));
            assert_int_not_equal(access("asked", F_OK), 0);
        }
    }
}

static status open_at_address(void *context, const member *manager, team_roster *roster, service **out) {
    (void)context, (void)roster;
    *out = link_to(manager->address, MEMBER_KEYD);
    return OK;
}

static status same_roster(void *context, team_roster *known, team_roster **out) {
    (void)context;
    *out = roster_keep(known);
    return OK;
}

/* As a client whose roster has key managers at just those addresses. `second` may be NULL. */
static STATUS get_key(const char *first, const char *second, mle_key *key) {
    OWNED(team_roster) roster = roster_copy(w->admin.roster);
    roster_find(roster, "keys")->removed = roster->number;
    const char *const addresses[] = {first, second, NULL};
    for (const char *const *address = addresses; *address; address++) {
        member *manager = team_enrol_keyless(roster);
        manager->kind = MEMBER_KEYD;
        free(manager->address);
        manager->address = xstrdup(*address);
    }
    OWNED(key_service) k = NULL;
    assert_ok(key_service_remote(roster,
                                 &(manager_access){.open = open_at_address, .get_newest = same_roster}, &k));
    unlink("asked");
    return key_service_get(k, &input, 1, key);
}

TEST(a_member_or_a_server_that_poses_as_a_key_manager_is_told_nothing) {
    OWNED(service) upstream = link_to(keys, MEMBER_KEYD);
    static const char *const names[] = {"keys", "cy", "depot"};
    for (size_t i = 0; i < COUNT(names); i++) {
        AUTO_FREE char *address = pose_as(names[i], (listener_service){.handle = relay, .context = upstream});
        mle_key key;
        assert_status(get_key(address, NULL, &key), i ? ERR_DENIED : OK);
        assert_int_equal(access("asked", F_OK) == 0, i == 0);
    }
}

TEST(a_key_manager_with_a_wrong_key_is_caught_by_its_proof) {
    SCOPED(buf) secret = {0};
    SCOPED(buf) public = {0};
    OWNED(oprf_key) wrong = NULL;
    assert_ok(oprf_generate(OPRF_RISTRETTO255, &secret, &public));
    assert_ok(oprf_key_load(OPRF_RISTRETTO255, buf_span(&secret), &wrong));
    AUTO_FREE char *liar =
        pose_as("keys", (listener_service){.handle = answer_with_another_secret, .context = wrong});
    mle_key right, got;
    assert_ok(get_key(keys, NULL, &right));
    assert_status(get_key(liar, NULL, &got), ERR_DAMAGED);
    for (int round = 0; round < 6; round++) {
        assert_ok(get_key(liar, keys, &got));
        assert_memory_equal(&got, &right, sizeof got);
    }
}

static status refuse_the_version(void *context, const caller *from, const message *request, buf *reply) {
    (void)context, (void)from, (void)request, (void)reply;
    return frame_decode((const uint8_t[FRAME_HEADER]){PROTOCOL_VERSION + 1}, &(frame){0});
}

TEST(a_client_says_which_service_refused_its_version) {
    AUTO_FREE char *address = pose_as("depot", (listener_service){.handle = refuse_the_version});
    assert_status(log_in(address, ""), ERR_NEWER);
    assert_message(address);
    assert_message("Upgrade");
}

TEST(a_server_that_cannot_listen_leaves_its_callers_operation_alone) {
    SCOPED(identity) me = {0};
    assert_ok(identity_load("depot.id", &me));
    operation callers = {0};
    operation *previous = operation_enter(&callers);
    /* The registered address is taken by the server that set_up started. */
    status result =
        serve_storage(&me, w->repo, (storage_options){0}, (listener_options){.max_connections = 1});
    operation_enter(previous);
    assert_status(result, ERR_FAILED);
    assert_message("cannot listen");
    assert_false(callers.cancelled);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(strangers_and_services_get_neither_keys_nor_rosters),
        cmocka_unit_test(a_revocation_cuts_open_connections_at_both_services),
        cmocka_unit_test(a_key_manager_takes_no_roster_from_another_root),
        cmocka_unit_test(the_rate_limit_is_the_members_and_survives_reconnecting),
        cmocka_unit_test(a_member_or_a_key_manager_that_poses_as_a_server_is_told_nothing),
        cmocka_unit_test(a_member_or_a_server_that_poses_as_a_key_manager_is_told_nothing),
        cmocka_unit_test(a_key_manager_with_a_wrong_key_is_caught_by_its_proof),
        cmocka_unit_test(a_client_says_which_service_refused_its_version),
        cmocka_unit_test(a_server_that_cannot_listen_leaves_its_callers_operation_alone)};
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
