/* One client's call to the store hangs, and another client of the same server goes on working. The call is
 * released only after that work is done, so a server that makes the other client wait never finishes the
 * test. */
#include "base/threads.h"
#include "client/rekey.h"
#include "client/requests.h"
#include "server/server.h"
#include "store/wrapper.h"
#include "support/backends.h"
#include "support/check.h"
#include "support/optional_postgres.h"
#include "support/world.h"

typedef enum { CALL_GET, CALL_PUT, CALL_REMOVE } store_call;
typedef enum { GATE_OPEN, GATE_ARMED, GATE_HOLDING } gate_state;

/* A store that holds up one call. */
typedef struct {
    store_wrapper wrapper;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    gate_state state;
    store_call call;
    blob_kind kind;
} gate;

static void gate_set(gate *self, gate_state state) {
    LOCK(&self->lock);
    self->state = state;
    pthread_cond_broadcast(&self->changed);
}

static void pass_gate(store *s, store_call call, const char *name) {
    gate *self = (gate *)s;
    LOCK(&self->lock);
    if (self->state != GATE_ARMED || call != self->call || layout_parse(name).kind != self->kind)
        return;
    self->state = GATE_HOLDING;
    pthread_cond_broadcast(&self->changed);
    while (self->state == GATE_HOLDING)
        pthread_cond_wait(&self->changed, &self->lock);
}

/* False if the gate was opened before the call came. */
static bool gate_wait_for_call(gate *self) {
    LOCK(&self->lock);
    while (self->state == GATE_ARMED)
        pthread_cond_wait(&self->changed, &self->lock);
    return self->state == GATE_HOLDING;
}

static status gate_put(store *s, const store_upload *upload) {
    pass_gate(s, CALL_PUT, upload->name);
    store *inner = wrapper_inner(s);
    return inner->methods->put(inner, upload);
}

static status gate_get(store *s, const char *name, size_t max, buf *out) {
    pass_gate(s, CALL_GET, name);
    return wrapper_get(s, name, max, out);
}

static status gate_remove(store *s, const char *name) {
    pass_gate(s, CALL_REMOVE, name);
    return wrapper_remove(s, name);
}

static const store_methods gate_methods = {
    .put = gate_put,
    .get = gate_get,
    .read = wrapper_read,
    .list_page = wrapper_list_page,
    .remove = gate_remove,
    .space = wrapper_space,
    .keeps_versions = wrapper_keeps_versions,
    .limit_uploads = wrapper_limit_uploads,
    .close = wrapper_close,
};

static backend *postgres; /* NULL while the tests run on SQLite */
static world *w;
static repository repo;
static gate *store_gate;
static server *shared; /* by ann, bo and the founder */
static session ann, bo;
static _Atomic uint64_t files_written;

static void use_shared_server(session *client) {
    service_close(client->storage);
    client->storage = server_service(shared, &client->me.sign.public);
}

/* The vault, and the directory that is backed up, are named after the member. */
static STATUS back_up_new_data(session *client, const char *name) {
    AUTO_FREE char *file = xprintf("%s/file", name);
    uint64_t seed = atomic_fetch_add(&files_written, 1);
    write_random_file(file, seed, 10 * KIB + seed);
    return backup_path(client, name, name, NULL);
}

static int start_server(void **state) {
    start_libraries(state);
    w = world_new(NULL);
    world_add_user(w, "ann", "");
    world_add_user(w, "bo", "");
    if (postgres)
        assert_int_equal(shell("reed -q -i ann.id recover --catalog '%s'", backend_url(postgres)), 0);

    assert_ok(repository_locate(w->repo, &repo));
    store_gate = xcalloc(1, sizeof *store_gate);
    wrapper_init(&store_gate->wrapper, &gate_methods, repo.data);
    repo.data = &store_gate->wrapper.base;
    repo.keys = repo.data;
    repo.home = repo.data;
    assert_ok(repository_open(&repo));
    assert_ok(server_open(&repo, NULL, 0, &shared));

    assert_ok(world_login(w, "ann", NULL, &ann));
    assert_ok(world_login(w, "bo", NULL, &bo));
    use_shared_server(&ann);
    use_shared_server(&bo);
    use_shared_server(&w->admin);
    assert_ok(back_up_new_data(&ann, "ann"));
    assert_ok(back_up_new_data(&bo, "bo"));
    return 0;
}

static int stop_server(void **state) {
    (void)state;
    session_free(&ann);
    session_free(&bo);
    world_free(w);
    server_close(shared);
    repository_free(&repo);
    return 0;
}

typedef struct {
    status (*work)(void);
    status_saved outcome;
} slow_client;

static void *run_slow_client(void *context) {
    slow_client *client = context;
    status_save(&client->outcome, client->work());
    gate_set(store_gate, GATE_OPEN);
    return NULL;
}

/* Runs `slow_work` up to its first such call, then all of `other_work`, and then the rest of `slow_work`. */
static void while_stuck_at(store_call call, blob_kind kind, status (*slow_work)(void),
                           status (*other_work)(void)) {
    store_gate->call = call;
    store_gate->kind = kind;
    gate_set(store_gate, GATE_ARMED);
    slow_client client = {.work = slow_work};
    pthread_t thread;
    assert_ok(thread_start(&thread, run_slow_client, &client));

    bool was_stuck = gate_wait_for_call(store_gate);
    status_saved other;
    status_save(&other, other_work());
    gate_set(store_gate, GATE_OPEN);
    pthread_join(thread, NULL);
    assert_ok(status_restore(&client.outcome));
    assert_ok(status_restore(&other));
    assert_true(was_stuck);
}

static status bo_restores(void) {
    TRY(session_refresh(&bo));
    TRY(restore_path(&bo, "bo", NULL, "bo", "restored"));
    if (shell("cmp bo/file $(find restored -name file) && rm -r restored") != 0)
        return failure(ERR_FAILED, "the restored file differs");
    return OK;
}

static status bo_backs_up_and_restores(void) {
    TRY(session_refresh(&bo));
    TRY(back_up_new_data(&bo, "bo"));
    return bo_restores();
}

static status ann_refreshes(void) {
    return session_refresh(&ann);
}

static status ann_opens_her_vault(void) {
    SCOPED(vault) own = {0};
    return vault_open(&ann, "ann", &own);
}

static status ann_backs_up(void) {
    TRY(session_refresh(&ann));
    return back_up_new_data(&ann, "ann");
}

static status ann_rekeys(void) {
    SCOPED(vault) own = {0};
    SCOPED(rekey_report) report = {0};
    TRY(session_refresh(&ann));
    TRY(vault_open(&ann, "ann", &own));
    return vault_rekey(&own, &(vault_change){.lazy = true}, &report);
}

static status ann_forgets_a_snapshot(void) {
    SCOPED(vault) own = {0};
    SCOPED(list_snapshots_reply) listed = {0};
    span bytes = {0};
    snapshot first;
    TRY(vault_open(&ann, "ann", &own));
    TRY(ask_list_snapshots(ann.storage, &(list_snapshots_request){.vault = own.id}, &listed));
    blob_list_next(&listed.snapshots, &bytes);
    TRY(snapshot_decode(bytes, &first));
    return ask_forget(ann.storage, &(forget_request){.vault = own.id, .snapshots = {.at = &first.id, .n = 1}},
                      &(expiry_reply){0});
}

static status founder_adds_a_user(void) {
    world_add_user(w, "late", "");
    return OK;
}

TEST(reading_a_new_roster_stalls_nobody) {
    assert_int_equal(shell("reed -q user add cy --out cy.id"), 0);
    while_stuck_at(CALL_GET, BLOB_ROSTER, ann_refreshes, bo_backs_up_and_restores);
}

TEST(reading_a_new_key_record_stalls_nobody) {
    assert_int_equal(shell("reed -q -i ann.id rekey --lazy ann"), 0);
    while_stuck_at(CALL_GET, BLOB_RECORD, ann_opens_her_vault, bo_backs_up_and_restores);
}

TEST(storing_a_container_stalls_nobody) {
    while_stuck_at(CALL_PUT, BLOB_CONTAINER, ann_backs_up, bo_backs_up_and_restores);
}

TEST(deleting_an_old_key_state_stalls_nobody) {
    while_stuck_at(CALL_REMOVE, BLOB_STATE, ann_rekeys, bo_backs_up_and_restores);
}

/* The calls below are made under the write turn, so other writers do wait for them. */

TEST(storing_a_snapshot_stalls_no_reader) {
    while_stuck_at(CALL_PUT, BLOB_SNAPSHOT, ann_backs_up, bo_restores);
}

TEST(deleting_a_snapshot_stalls_no_reader) {
    while_stuck_at(CALL_REMOVE, BLOB_SNAPSHOT, ann_forgets_a_snapshot, bo_restores);
}

TEST(publishing_a_key_record_stalls_no_reader) {
    while_stuck_at(CALL_PUT, BLOB_RECORD, ann_rekeys, bo_restores);
}

TEST(publishing_a_roster_stalls_no_reader) {
    assert_ok(session_refresh(&w->admin));
    while_stuck_at(CALL_PUT, BLOB_ROSTER, founder_adds_a_user, bo_restores);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reading_a_new_roster_stalls_nobody),
        cmocka_unit_test(reading_a_new_key_record_stalls_nobody),
        cmocka_unit_test(storing_a_container_stalls_nobody),
        cmocka_unit_test(deleting_an_old_key_state_stalls_nobody),
        cmocka_unit_test(storing_a_snapshot_stalls_no_reader),
        cmocka_unit_test(deleting_a_snapshot_stalls_no_reader),
        cmocka_unit_test(publishing_a_key_record_stalls_no_reader),
        cmocka_unit_test(publishing_a_roster_stalls_no_reader),
    };
    int failed = cmocka_run_group_tests_name("SQLite", tests, start_server, stop_server);
    if (!BUILT_WITH_POSTGRESQL)
        return failed + skip_postgresql_groups();
    postgres = postgres_start();
    failed += cmocka_run_group_tests_name("PostgreSQL", tests, start_server, stop_server);
    backend_stop(postgres);
    return failed;
}
