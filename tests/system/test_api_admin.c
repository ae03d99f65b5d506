/* libreed's functions for members, vaults and services, in the ways that the command line does not use them:
 * many changes on one session, sessions that stay open while others change the roster, and wrong arguments.
 */
#include "base/clock.h"
#include "base/text.h"
#include "format/layout.h"
#include "support/check.h"
#include "support/forged_files.h"
#include "support/world.h"

#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

DEFINE_OWNED(reed_session, reed_close)
DEFINE_OWNED(reed_enrollment, reed_enrollment_free)
DEFINE_OWNED(reed_operation, reed_operation_free)

#define ONE(text) ((reed_strings){.items = (const char *const[]){text}, .count = 1})

/* With `identity_file` NULL, as the founder. */
static reed_open_options login_as(const char *identity_file) {
    return (reed_open_options){.struct_size = sizeof(reed_open_options),
                               .repository = "repo",
                               .identity_file = identity_file,
                               .passphrase = WORLD_PASSPHRASE};
}

static reed_session *open_as(const char *identity_file, bool as_admin) {
    reed_open_options login = login_as(identity_file);
    login.as_admin = as_admin;
    reed_session *opened = NULL;
    assert_ok(reed_open(NULL, &login, &opened));
    return opened;
}

static STATUS try_founder_passphrase(const char *passphrase) {
    reed_open_options login = login_as(NULL);
    login.passphrase = passphrase;
    OWNED(reed_session) opened = NULL;
    return reed_open(NULL, &login, &opened);
}

/* The identity is NAME.id, unless the options name another file. */
static reed_enrollment *enroll(const char *name, reed_enrollment_options options) {
    options.struct_size = sizeof options;
    if (!options.identity_file)
        options.identity_directory = ".";
    reed_enrollment *made = NULL;
    assert_ok(reed_enrollment_new(NULL, ONE(name), &options, &made));
    return made;
}

static void add_user(reed_session *admin, const char *name, const char *attribute) {
    OWNED(reed_enrollment) enrollment = enroll(name, (reed_enrollment_options){.attributes = ONE(attribute)});
    AUTO_RESULT reed_enrollment_result *added = NULL;
    assert_ok(reed_member_add(NULL, admin, enrollment, &added));
    assert_int_equal(added->identity_count, 1);
    assert_true(added->identities[0]->has_private_keys);
}

static void create_vault(reed_session *as, const char *name, const char *readers) {
    reed_vault_create_options options = {.struct_size = sizeof options, .readers = readers};
    AUTO_RESULT reed_vault_info *made = NULL;
    assert_ok(reed_vault_create(NULL, as, name, &options, &made));
}

/* Returns how many vaults were rekeyed. */
static size_t revoke_member(reed_session *admin, const char *name, bool dry_run) {
    reed_revoke_options options = {.struct_size = sizeof options, .dry_run = dry_run};
    AUTO_RESULT reed_revoke_result *revoked = NULL;
    assert_ok(reed_member_revoke(NULL, admin, name, &options, &revoked));
    return revoked->vaults.count;
}

static STATUS rotate(reed_session *admin, const char *new_passphrase) {
    reed_rotate_options options = {.struct_size = sizeof options, .passphrase = {.text = new_passphrase}};
    AUTO_RESULT reed_rotate_result *rotated = NULL;
    return reed_authority_rotate(NULL, admin, &options, &rotated);
}

/* `expected` has a space after each name. */
static void assert_readers(reed_session *as, const char *vault_name, const char *expected) {
    AUTO_RESULT reed_vault_info *info = NULL;
    assert_ok(reed_vault_get(NULL, as, vault_name, &info));
    SCOPED(buf) names = {0};
    for (size_t i = 0; i < info->readers.count; i++)
        buf_printf(&names, "%s ", info->readers.items[i]);
    assert_string_equal(buf_string(&names), expected);
    assert_false(info->rekey_unfinished);
}

TEST(one_session_makes_many_changes_in_a_row) {
    __attribute__((unused)) OWNED(world) w = world_new(NULL);
    OWNED(reed_session) admin = open_as(NULL, true);
    const char *own_name = reed_session_member(admin);
    add_user(admin, "ann", "dept:lab");
    add_user(admin, "bo", "dept:lab");
    add_user(admin, "cy", "dept:art");
    create_vault(admin, "lab", "dept:lab");
    write_random_file("data/file", 1, 1000);
    assert_int_equal(shell("reed -q backup --vault lab data"), 0);

    assert_int_equal(revoke_member(admin, "bo", true), 1);
    assert_readers(admin, "lab", "admin ann bo ");
    /* Neither a dry run, nor a change that fails, nor one that finds nothing to do, affects the next. */
    AUTO_RESULT reed_member *unknown = NULL;
    assert_status(reed_member_grant(NULL, admin, "nobody", ONE("dept:lab"), &unknown), ERR_NOT_FOUND);
    assert_int_equal(revoke_member(admin, "bo", false), 1);
    assert_int_equal(revoke_member(admin, "bo", false), 0);
    AUTO_RESULT reed_member *cy = NULL;
    assert_ok(reed_member_grant(NULL, admin, "cy", ONE("dept:lab"), &cy));
    assert_int_equal(cy->attributes.count, 2);
    assert_readers(admin, "lab", "admin ann cy ");

    /* Each of these three gives the session's own member new keys. */
    assert_ok(rotate(admin, NULL));
    assert_ok(rotate(admin, "second"));
    OWNED(reed_enrollment) own_keys = enroll(own_name, (reed_enrollment_options){0});
    AUTO_RESULT reed_enrollment_result *replaced = NULL;
    assert_ok(reed_member_replace(NULL, admin, own_keys, NULL, &replaced));
    assert_int_equal(replaced->vaults.count, 1);

    add_user(admin, "di", "dept:lab");
    assert_readers(admin, "lab", "admin ann cy di ");
    assert_string_equal(own_name, "admin");
    assert_int_equal(
        shell("reed -q -i di.id restore \"latest:$PWD/data\" --vault lab --target out && diff -r data out"),
        0);
    assert_int_equal(shell("REED_PASSWORD=second reed -q -i admin.id user grant di role:pi"), 0);
}

TEST(a_rotation_that_fails_leaves_the_passphrase_as_it_was) {
    __attribute__((unused)) OWNED(world) w = world_new(NULL);
    OWNED(reed_session) admin = open_as(NULL, true);
    assert_int_equal(shell("mv repo/keys/authority away && mv repo/spare/keys/authority spare-away"), 0);
    assert_int_not_equal(rotate(admin, "never in force"), OK);
    assert_int_equal(shell("mv away repo/keys/authority && mv spare-away repo/spare/keys/authority"), 0);
    assert_ok(rotate(admin, NULL));
    assert_status(try_founder_passphrase("never in force"), ERR_PASSPHRASE);
    assert_ok(try_founder_passphrase(WORLD_PASSPHRASE));
}

static reed_status count_vault(void *count, const reed_vault_info *info) {
    (void)info;
    ++*(size_t *)count;
    return REED_OK;
}

TEST(an_open_session_follows_grants_and_ends_with_its_revocation) {
    __attribute__((unused)) OWNED(world) w = world_new(NULL);
    OWNED(reed_session) admin = open_as(NULL, true);
    add_user(admin, "ann", "dept:lab");
    add_user(admin, "bo", "dept:art");
    create_vault(admin, "lab", "dept:lab");
    OWNED(reed_session) bo = open_as("bo.id", false);
    create_vault(bo, "bo", NULL);
    AUTO_RESULT reed_vault_info *info = NULL;
    assert_status(reed_vault_get(NULL, bo, "lab", &info), ERR_DENIED);
    AUTO_RESULT reed_member *granted = NULL;
    assert_ok(reed_member_grant(NULL, admin, "bo", ONE("dept:lab"), &granted));
    assert_readers(bo, "lab", "admin ann bo ");

    assert_int_equal(revoke_member(admin, "bo", false), 2);
    AUTO_RESULT reed_members *members = NULL;
    AUTO_RESULT reed_vault_listing *totals = NULL;
    AUTO_RESULT reed_rekey_result *rekeyed = NULL;
    size_t count = 0;
    assert_status(reed_session_refresh(NULL, bo), ERR_DENIED);
    assert_status(reed_member_list(NULL, bo, NULL, &members), ERR_DENIED);
    assert_status(reed_vault_get(NULL, bo, NULL, &info), ERR_DENIED);
    assert_status(reed_vault_list(NULL, bo, count_vault, &count, &totals), ERR_DENIED);
    assert_status(reed_vault_create(NULL, bo, "another", NULL, &info), ERR_DENIED);
    assert_status(reed_rekey(NULL, bo, "bo", NULL, &rekeyed), ERR_DENIED);
    assert_status(reed_vault_delete(NULL, bo, "bo", NULL, &(reed_vault_delete_result *){NULL}), ERR_DENIED);
    assert_true(!members && !info && !totals && !rekeyed && count == 0);
    assert_readers(admin, "bo", "admin ");
}

TEST(an_admin_who_is_demoted_cannot_use_the_authority_of_an_open_session) {
    __attribute__((unused)) OWNED(world) w = world_new(NULL);
    OWNED(reed_session) founder = open_as(NULL, true);
    add_user(founder, "di", ADMIN_ATTRIBUTE);
    OWNED(reed_session) di = open_as("di.id", true);
    add_user(di, "ann", "dept:lab");
    reed_revoke_options demotion = {.struct_size = sizeof demotion, .attributes = ONE(ADMIN_ATTRIBUTE)};
    AUTO_RESULT reed_revoke_result *revoked = NULL;
    assert_ok(reed_member_revoke(NULL, founder, "di", &demotion, &revoked));
    AUTO_RESULT reed_member *granted = NULL;
    assert_status(reed_member_grant(NULL, di, "di", ONE(ADMIN_ATTRIBUTE), &granted), ERR_DENIED);
    assert_message("di is not an admin");
}

TEST(changes_need_a_session_with_the_authority) {
    OWNED(world) w = world_new(NULL);
    world_add_user(w, "ann", "");
    uint32_t rosters_before = w->admin.roster->number;
    /* Even the founder's session lacks it, though it was unlocked to get their keys. */
    OWNED(reed_session) plain = open_as(NULL, false);
    OWNED(reed_enrollment) user = enroll("bo", (reed_enrollment_options){0});
    OWNED(reed_enrollment) new_keys = enroll("ann", (reed_enrollment_options){.identity_file = "next.id"});
    OWNED(reed_enrollment) storage =
        enroll("store1", (reed_enrollment_options){.kind = REED_MEMBER_SERVER, .address = "127.0.0.1:7400"});
    AUTO_RESULT reed_enrollment_result *enrolled = NULL;
    AUTO_RESULT reed_member *granted = NULL;
    AUTO_RESULT reed_revoke_result *revoked = NULL;
    assert_status(reed_member_add(NULL, plain, user, &enrolled), ERR_DENIED);
    assert_message("takes the authority");
    assert_status(reed_member_replace(NULL, plain, new_keys, NULL, &enrolled), ERR_DENIED);
    assert_status(reed_member_grant(NULL, plain, "ann", ONE("dept:lab"), &granted), ERR_DENIED);
    assert_status(reed_member_revoke(NULL, plain, "ann", NULL, &revoked), ERR_DENIED);
    assert_status(reed_service_add(NULL, plain, storage, &enrolled), ERR_DENIED);
    assert_status(reed_service_remove(NULL, plain, "store1"), ERR_DENIED);
    assert_status(reed_service_set_address(NULL, plain, "store1", "127.0.0.1:7402"), ERR_DENIED);
    assert_status(rotate(plain, NULL), ERR_DENIED);
    assert_ok(session_refresh(&w->admin));
    assert_int_equal(w->admin.roster->number, rosters_before);
    assert_int_equal(shell("test -e bo.id || test -e next.id || test -e store1.id"), 1);

    reed_open_options login = login_as("ann.id");
    login.as_admin = true;
    OWNED(reed_session) refused = NULL;
    assert_status(reed_open(NULL, &login, &refused), ERR_DENIED);
}

static STATUS try_enrollment(reed_strings names, reed_enrollment_options options) {
    options.struct_size = sizeof options;
    options.identity_directory = ".";
    OWNED(reed_enrollment) made = NULL;
    return reed_enrollment_new(NULL, names, &options, &made);
}

TEST(arguments_that_no_command_line_gives_are_refused) {
    __attribute__((unused)) OWNED(world) w = world_new(NULL);
    const reed_strings two_names = {.items = (const char *const[]){"a", "b"}, .count = 2};
    const reed_enrollment_options a_server = {.kind = REED_MEMBER_SERVER, .address = "127.0.0.1:7400"};
    assert_status(try_enrollment((reed_strings){0}, (reed_enrollment_options){0}), ERR_USAGE);
    assert_status(try_enrollment(ONE(NULL), (reed_enrollment_options){0}), ERR_USAGE);
    assert_status(try_enrollment(ONE("a"), (reed_enrollment_options){.kind = (reed_member_kind)5}),
                  ERR_USAGE);
    assert_status(try_enrollment(ONE("a"), (reed_enrollment_options){.kind = REED_MEMBER_SERVER}), ERR_USAGE);
    assert_status(try_enrollment(ONE("a"), (reed_enrollment_options){.address = "127.0.0.1:7400"}),
                  ERR_USAGE);
    assert_status(try_enrollment(two_names, a_server), ERR_USAGE);
    OWNED(reed_enrollment) without_file = NULL;
    assert_status(reed_enrollment_new(NULL, ONE("a"), NULL, &without_file), ERR_USAGE);

    OWNED(reed_session) admin = open_as(NULL, true);
    OWNED(reed_enrollment) storage = enroll("store1", a_server);
    OWNED(reed_enrollment) user = enroll("admin", (reed_enrollment_options){.attributes = ONE("dept:lab")});
    AUTO_RESULT reed_enrollment_result *enrolled = NULL;
    assert_status(reed_member_add(NULL, admin, storage, &enrolled), ERR_USAGE);
    assert_status(reed_service_add(NULL, admin, user, &enrolled), ERR_USAGE);
    assert_status(reed_member_replace(NULL, admin, user, NULL, &enrolled), ERR_USAGE);
    assert_status(reed_member_add(NULL, NULL, user, &enrolled), ERR_USAGE);
    assert_status(reed_vault_delete(NULL, admin, NULL, NULL, &(reed_vault_delete_result *){NULL}), ERR_USAGE);

    const reed_init_options wrong_settings[] = {{.chunker = (reed_chunker)3},
                                                {.oprf = (reed_oprf)2},
                                                {.compression_level = 256 + 3},
                                                {.compression_level = 3, .no_compression = true}};
    AUTO_RESULT reed_init_result *made = NULL;
    for (size_t i = 0; i < COUNT(wrong_settings); i++) {
        reed_init_options options = wrong_settings[i];
        options.struct_size = sizeof options;
        assert_status(reed_init(NULL, "other", (reed_new_passphrase){.text = "x"}, &options, &made),
                      ERR_USAGE);
    }
    assert_status(reed_init(NULL, "other", (reed_new_passphrase){0}, NULL, &made), ERR_FAILED);
    assert_int_not_equal(access("other", F_OK), 0);
    reed_open_options login = login_as(NULL);
    assert_status(reed_run_server(NULL, &login, NULL), ERR_USAGE);
}

static reed_status give_counted_passphrase(void *count, const char *member_name, reed_bytes *out) {
    (void)member_name;
    ++*(size_t *)count;
    *out = (reed_bytes){.data = "new", .size = 3};
    return REED_OK;
}

TEST(a_new_passphrase_is_asked_for_only_after_the_old_one_worked) {
    __attribute__((unused)) OWNED(world) w = world_new(NULL);
    size_t asked = 0;
    reed_new_passphrase counted_passphrase = {.ask = give_counted_passphrase, .context = &asked};
    reed_identity_new_options options = {
        .struct_size = sizeof options, .file = "own.id", .passphrase = {.text = WORLD_PASSPHRASE}};
    AUTO_RESULT reed_identity_info *made = NULL;
    assert_ok(reed_identity_new(NULL, &options, &made));
    assert_true(made->locked && !made->pinned);

    reed_open_options login = login_as("own.id");
    login.passphrase = "wrong";
    AUTO_RESULT reed_identity_info *changed = NULL;
    assert_status(reed_identity_change_passphrase(NULL, &login, counted_passphrase, &changed),
                  ERR_PASSPHRASE);
    assert_status(reed_authority_change_passphrase(NULL, &login, counted_passphrase), ERR_PASSPHRASE);
    assert_int_equal(asked, 0);

    login.passphrase = WORLD_PASSPHRASE;
    /* Forgetting to give one must not remove the lock. */
    assert_status(reed_identity_change_passphrase(NULL, &login, (reed_new_passphrase){0}, &changed),
                  ERR_USAGE);
    assert_ok(reed_identity_change_passphrase(NULL, &login, counted_passphrase, &changed));
    assert_ok(reed_authority_change_passphrase(NULL, &login, counted_passphrase));
    assert_int_equal(asked, 2);
    assert_ok(try_founder_passphrase("new"));
}

static reed_status refuse_vault(void *context, const reed_vault_info *info) {
    (void)context;
    return reed_set_error(REED_ERR_FULL, info->name);
}

static reed_status refuse_deletion(void *context, const char *name) {
    (void)context;
    return reed_set_error(REED_ERR_INTERRUPTED, name);
}

TEST(a_callback_that_fails_ends_the_call) {
    __attribute__((unused)) OWNED(world) w = world_new(NULL);
    OWNED(reed_session) admin = open_as(NULL, false);
    create_vault(admin, "first", NULL);
    create_vault(admin, "second", NULL);
    AUTO_RESULT reed_vault_listing *totals = NULL;
    assert_status(reed_vault_list(NULL, admin, refuse_vault, NULL, &totals), ERR_FULL);
    assert_string_equal(reed_last_error(), "first");
    reed_vault_delete_options options = {.struct_size = sizeof options, .confirm = refuse_deletion};
    assert_status(reed_vault_delete(NULL, admin, "second", &options, &(reed_vault_delete_result *){NULL}),
                  ERR_INTERRUPTED);
    size_t count = 0;
    assert_ok(reed_vault_list(NULL, admin, count_vault, &count, &totals));
    assert_true(count == 2 && totals->listed == 2);
}

/* Returns whether the rekey started a new chain. */
static bool rekey_lab(reed_session *as) {
    AUTO_RESULT reed_rekey_result *rekeyed = NULL;
    assert_ok(reed_rekey(NULL, as, "lab", NULL, &rekeyed));
    return rekeyed->new_chain;
}

TEST(a_derivation_key_of_a_later_release_is_left_alone) {
    enum { VERSION_OFFSET = 4 };
    OWNED(world) w = world_new(NULL);
    OWNED(reed_session) admin = open_as(NULL, false);
    create_vault(admin, "lab", NULL);
    assert_false(rekey_lab(admin));
    blob_name name = layout_derivation(w->admin.self->id);
    SCOPED(buf) newer = {0};
    assert_ok(store_get(w->stores.keys, name.s, MIB, &newer));
    newer.p[VERSION_OFFSET] = UINT8_MAX;
    span bytes = buf_span(&newer);
    enter_forged_file(w, name.s, bytes);

    assert_true(rekey_lab(admin));
    SCOPED(buf) afterwards = {0};
    assert_ok(store_get(w->stores.keys, name.s, MIB, &afterwards));
    assert_true(span_equal(buf_span(&afterwards), bytes));
}

typedef struct {
    reed_operation *op;
    atomic_bool listening, ended;
    atomic_size_t noteworthy_by_ann, others;
    status result;
} running_server;

static void watch_for_listening(void *context, const reed_event *event) {
    running_server *running = context;
    if (event->kind == REED_EVENT_NOTICE && starts_with(event->message, "listening"))
        running->listening = true;
}

static void count_request(void *context, const reed_request_event *event) {
    running_server *running = context;
    if (event->noteworthy && strcmp(event->member, "ann") == 0)
        running->noteworthy_by_ann++;
    else
        running->others++;
}

static void *run_server(void *context) {
    running_server *running = context;
    reed_open_options login = login_as("store1.id");
    reed_listen_options listening = {
        .struct_size = sizeof listening, .on_request = count_request, .context = running};
    reed_server_options options = {.struct_size = sizeof options, .listen = &listening};
    running->result = reed_run_server(running->op, &login, &options);
    running->ended = true;
    return NULL;
}

TEST(a_server_runs_beside_its_client_until_it_is_cancelled) {
    OWNED(world) w = world_new(NULL);
    free(world_add_service(w, "store1", MEMBER_SERVER));
    world_add_user(w, "ann", "");
    running_server running = {0};
    reed_operation_options watching = {
        .struct_size = sizeof watching, .on_event = watch_for_listening, .context = &running};
    OWNED(reed_operation) op = NULL;
    assert_ok(reed_operation_new(&watching, &op));
    running.op = op;
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, run_server, &running), 0);
    backoff pause = {.patience = 60};
    while (!running.listening && !running.ended)
        assert_true(backoff_wait(&pause));
    assert_true(running.listening);

    reed_open_options login = {.struct_size = sizeof login, .identity_file = "ann.id"};
    OWNED(reed_session) ann = NULL;
    assert_ok(reed_open(NULL, &login, &ann));
    create_vault(ann, "ann", NULL);
    reed_operation_cancel(op);
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_ok(running.result);
    assert_int_equal(running.noteworthy_by_ann, 1);
    assert_true(running.others > 0);
}

RUN_TESTS(cmocka_unit_test(one_session_makes_many_changes_in_a_row),
          cmocka_unit_test(a_rotation_that_fails_leaves_the_passphrase_as_it_was),
          cmocka_unit_test(an_open_session_follows_grants_and_ends_with_its_revocation),
          cmocka_unit_test(an_admin_who_is_demoted_cannot_use_the_authority_of_an_open_session),
          cmocka_unit_test(changes_need_a_session_with_the_authority),
          cmocka_unit_test(arguments_that_no_command_line_gives_are_refused),
          cmocka_unit_test(a_new_passphrase_is_asked_for_only_after_the_old_one_worked),
          cmocka_unit_test(a_callback_that_fails_ends_the_call),
          cmocka_unit_test(a_derivation_key_of_a_later_release_is_left_alone),
          cmocka_unit_test(a_server_runs_beside_its_client_until_it_is_cancelled))
