/* Suspensions, against running servers and on machines that each have their own catalog. */
#include "base/clock.h"
#include "base/threads.h"
#include "client/admin/suspend.h"
#include "client/requests.h"
#include "client/suspensions.h"
#include "journal/turn.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/machine.h"
#include "support/party.h"

static void set_suspended(world *w, session *by, const char *name, bool suspended) {
    SCOPED(roster_change) edit = {.s = by, .custody = &w->custody};
    bool changed;
    assert_ok((suspended ? member_suspend : member_resume)(&edit, name, &changed));
    assert_true(changed);
}

static STATUS revoke_as(world *w, session *by, const char *name) {
    SCOPED(roster_change) edit = {.s = by, .custody = &w->custody};
    SCOPED(vault_outcomes) outcomes = {0};
    return member_revoke(&edit, name, &(strings){0}, (rekey_options){0}, &outcomes);
}

/* As a machine finds it that has never seen the repository. */
static bool is_suspended(const world *w, const char *name) {
    SCOPED(machine) newcomer = {0};
    SCOPED(suspensions) all = {0};
    machine_delete_catalog("newcomer");
    assert_ok(machine_open(w, "newcomer", NULL, &newcomer));
    assert_ok(suspensions_fetch(&newcomer.s, &all));
    const team_roster *roster = newcomer.s.roster;
    return suspensions_find_holding(&all, roster, roster_find(roster, name)->slot) != NULL;
}

static char *start_server(world *w, const char *name) {
    char *address = world_add_service(w, name, MEMBER_SERVER);
    world_start_service(w, name, MEMBER_SERVER, "");
    return address;
}

/* A member who commits without pause. */

enum { SERVERS = 3, COMMITS_BEFOREHAND = 10 };

typedef struct {
    party loop;  /* the thread's connection */
    party probe; /* another one, which is open from the start */
    digest summary;
    int64_t number;
    digests committed;
    atomic_size_t count;
    atomic_bool has_ended;
    status ended_with;
    pthread_t thread;
} committer;

static STATUS commit_at(party *p, const digest *summary_id, timestamp time, digest *id) {
    snapshot root = {.repository = p->head->repository,
                     .vault = p->head->vault,
                     .record = p->head->hash,
                     .epoch = p->head->epoch,
                     .roster_number = p->head->roster_number,
                     .signer = p->slot,
                     .time = time,
                     .summary = *summary_id};
    SCOPED(buf) bytes = {0};
    snapshot_sign(&root, &p->key);
    snapshot_write(&root, &bytes);
    *id = root.id;
    p->c.fields.n = 0;
    commit_request_encode(&(commit_request){.vault = root.vault, .snapshot = buf_span(&bytes)}, &p->c.fields);
    return wire_call(&p->c, OP_COMMIT);
}

static void *commit_until_refused(void *context) {
    committer *c = context;
    for (;;) {
        digest id;
        timestamp time = {.seconds = (int64_t)c->count, .nanoseconds = (uint32_t)c->number};
        c->ended_with = commit_at(&c->loop, &c->summary, time, &id);
        if (c->ended_with != OK)
            break;
        vec_add(&c->committed, id);
        c->count++;
    }
    c->has_ended = true;
    return NULL;
}

typedef struct {
    committer committers[SERVERS];
    bool has_looked;
} race;

/* It runs when the revocation is about to gather anything. */
static status require_all_refused(void *context) {
    race *r = context;
    for (size_t i = 0; i < SERVERS; i++) {
        committer *c = &r->committers[i];
        digest id;
        assert_status(commit_at(&c->probe, &c->summary, (timestamp){.seconds = -1}, &id), ERR_DENIED);
        assert_message("web was suspended by admin");
        pthread_join(c->thread, NULL);
        assert_int_equal(c->ended_with, ERR_DENIED);
    }
    r->has_looked = true;
    return OK;
}

static bool has_snapshot(const history *h, const digest *id) {
    vec_each (item, &h->items)
        if (digest_equal(&item->root.id, id))
            return true;
    return false;
}

TEST(a_member_who_commits_through_three_servers_is_out_first_and_loses_nothing) {
    OWNED(world) w = world_new(NULL);
    world_add_host(w, "web", "farm");
    race r = {0};
    for (size_t i = 0; i < SERVERS; i++) {
        committer *c = &r.committers[i];
        AUTO_FREE char *name = xprintf("depot%zu", i);
        AUTO_FREE char *address = start_server(w, name);
        c->number = (int64_t)i;
        c->loop = party_join(w, address, "web", "farm");
        c->probe = party_join(w, address, "web", "farm");
        assert_ok(party_put_object(&c->probe, OBJECT_SNAPSHOT, NULL, 1, &c->summary));
    }
    SCOPED(machine) admin = {0};
    assert_ok(machine_open(w, "admin", NULL, &admin));
    for (size_t i = 0; i < SERVERS; i++)
        assert_ok(thread_start(&r.committers[i].thread, commit_until_refused, &r.committers[i]));
    backoff pause = {.patience = 120};
    for (size_t i = 0; i < SERVERS; i++)
        while (r.committers[i].count < COMMITS_BEFOREHAND)
            assert_true(!r.committers[i].has_ended && backoff_wait(&pause));

    intercept(&admin.s, (interception){OP_LIST_VAULT_PAGE, require_all_refused, &r});
    /* The first roster must do. */
    intercept(&admin.s, (interception){OP_PUT_ROSTER, cut_short, .passes = 1});
    assert_ok(revoke_as(w, &admin.s, "web"));
    assert_true(r.has_looked);
    assert_null(roster_find(admin.s.roster, "web"));

    SCOPED(history) kept = {0};
    assert_ok(history_load(&admin.s, "farm", may_read, &kept));
    assert_int_equal(kept.damaged, 0);
    size_t acknowledged = 0;
    for (size_t i = 0; i < SERVERS; i++) {
        committer *c = &r.committers[i];
        vec_each (id, &c->committed)
            assert_true(has_snapshot(&kept, id));
        acknowledged += c->committed.n;
        free(c->committed.at);
        party_free(&c->loop);
        party_free(&c->probe);
    }
    assert_int_equal(kept.items.n, acknowledged);
}

TEST(an_open_connection_is_refused_every_operation_until_the_lift) {
    OWNED(world) w = world_new(NULL);
    world_add_user(w, "boss", ADMIN_ATTRIBUTE);
    world_add_host(w, "web", "farm");
    AUTO_FREE char *depot = start_server(w, "depot");
    SCOPED(party) boss = party_join(w, depot, "boss", "farm");
    SCOPED(party) bystander = party_join(w, depot, "web", "farm");
    SCOPED(machine) admin = {0};
    assert_ok(machine_open(w, "admin", NULL, &admin));
    FIELDS_NUMBERS(&boss.c.fields, boss.head, 0);
    assert_ok(wire_call(&boss.c, OP_LIST_SNAPSHOTS));

    set_suspended(w, &admin.s, "boss", true);
    /* The first of these makes the server look at the journal. */
    for (opcode op = OP_GET_ROSTERS; op < STORAGE_OP_END; op++) {
        fields_for_vault(&boss.c.fields, boss.head);
        status result = wire_call(&boss.c, op);
        if (result == ERR_USAGE) {
            assert_message("has no operation");
            continue;
        }
        assert_status(result, ERR_DENIED);
        assert_message("boss was suspended by admin");
    }
    assert_ok(party_commit(&bystander, 1));

    set_suspended(w, &admin.s, "boss", false);
    FIELDS_NUMBERS(&boss.c.fields, boss.head, 0);
    assert_ok(wire_call(&boss.c, OP_LIST_SNAPSHOTS));
}

/* Forgeries. */

typedef struct {
    const char *about;
    suspension_purpose purpose;
    uint32_t sequence;
    const session *signer;
    bool has_authority; /* without it, the signer's key also stands in for the root key */
} statement_args;

static suspension statement_of(world *w, statement_args args) {
    assert_ok(session_refresh(&w->admin));
    const team_roster *roster = w->admin.roster;
    suspension made = {.repository = roster->repository,
                       .slot = roster_find(roster, args.about)->slot,
                       .roster_number = roster->number,
                       .sequence = args.sequence,
                       .signer = args.signer->self->slot,
                       .purpose = args.purpose};
    sign_pair root = args.signer->me.sign;
    if (args.has_authority)
        authority_root(&w->custody.authority, roster->generation, &root);
    suspension_sign(&made, &args.signer->me.sign, &root);
    return made;
}

static STATUS send_as(const char *address, const char *name, const suspension *s) {
    SCOPED(wire) c = wire_open(address, name);
    put_suspension_request_encode(&(put_suspension_request){.statement = buf_span(&s->bytes)}, &c.fields);
    return wire_call(&c, OP_PUT_SUSPENSION);
}

static status add_change(journal_turn *turn, void *planted) {
    return turn_add(turn, planted);
}

/* As anyone can who writes to the key store. */
static void plant(const world *w, uint32_t slot, int64_t ordinal, span bytes) {
    SCOPED(machine) forger = {0};
    assert_ok(machine_open(w, "forger", NULL, &forger));
    change planted = {.kind = CHANGE_SUSPENSION, .signer = slot, .amount = ordinal, .items = bytes};
    assert_ok(journal_transact(forger.repo.journal, TURN_ENTER, add_change, &planted));
}

static void plant_statement(const world *w, const suspension *s) {
    plant(w, s->slot, suspension_ordinal(s), buf_span(&s->bytes));
}

TEST(a_stolen_admin_identity_neither_suspends_nor_resumes_without_the_authority) {
    OWNED(fixture) f = fixture_new("bob");
    world *w = f->w;
    world_add_user(w, "boss", ADMIN_ATTRIBUTE);
    AUTO_FREE char *depot = start_server(w, "depot");
    SCOPED(session) thief = {0};
    assert_ok(world_login(w, "boss", NULL, &thief));
    set_suspended(w, &w->admin, "bob", true);

    SCOPED(suspension) lockout = statement_of(w, (statement_args){"ann", SUSPENDED_UNTIL_RESUMED, 1, &thief});
    SCOPED(suspension) lift = statement_of(w, (statement_args){"bob", SUSPENSION_LIFTED, 2, &thief});
    assert_status(send_as(depot, "boss", &lockout), ERR_DENIED);
    assert_status(send_as(depot, "boss", &lift), ERR_DENIED);
    plant_statement(w, &lockout);
    plant_statement(w, &lift);
    plant(w, lift.slot, INT64_MAX - 1, span_text("junk"));
    plant(w, w->admin.self->slot, 1, span_text("RSUS\2 of a later version"));
    assert_false(is_suspended(w, "ann"));
    assert_true(is_suspended(w, "bob"));

    SCOPED(suspension) real = statement_of(w, (statement_args){"bob", SUSPENSION_LIFTED, 2, &thief, true});
    assert_status(send_as(depot, "ann", &real), ERR_DENIED);
    assert_ok(send_as(depot, "boss", &real));
    assert_false(is_suspended(w, "bob"));
}

TEST(an_earlier_statement_cannot_be_played_again_or_for_another_member) {
    OWNED(fixture) f = fixture_new("bob");
    world *w = f->w;
    world_add_user(w, "boss", ADMIN_ATTRIBUTE);
    AUTO_FREE char *depot = start_server(w, "depot");
    SCOPED(session) boss = {0};
    assert_ok(world_login(w, "boss", NULL, &boss));
    SCOPED(suspension) first = statement_of(w, (statement_args){"bob", SUSPENDED_TO_REVOKE, 1, &boss, true});
    SCOPED(suspension) lift = statement_of(w, (statement_args){"bob", SUSPENSION_LIFTED, 2, &boss, true});
    assert_ok(send_as(depot, "boss", &first));
    assert_ok(send_as(depot, "boss", &first));
    assert_ok(send_as(depot, "boss", &lift));

    assert_status(send_as(depot, "boss", &first), ERR_STALE);
    plant_statement(w, &first);
    plant(w, first.slot, suspension_ordinal(&lift) + 1, buf_span(&first.bytes));
    plant(w, f->ann.self->slot, suspension_ordinal(&first), buf_span(&first.bytes));
    assert_false(is_suspended(w, "bob"));
    assert_false(is_suspended(w, "ann"));

    set_suspended(w, &w->admin, "bob", true);
    assert_status(send_as(depot, "boss", &lift), ERR_STALE);
    plant_statement(w, &lift);
    assert_true(is_suspended(w, "bob"));
}

TEST(of_two_admins_who_suspend_each_other_the_second_fails) {
    OWNED(world) w = world_new(NULL);
    world_add_user(w, "one", ADMIN_ATTRIBUTE);
    world_add_user(w, "two", ADMIN_ATTRIBUTE);
    AUTO_FREE char *depot = start_server(w, "depot");
    SCOPED(machine) one = {0};
    SCOPED(machine) two = {0};
    assert_ok(machine_open(w, "one", "one", &one));
    assert_ok(machine_open(w, "two", "two", &two));
    SCOPED(suspension) revenge =
        statement_of(w, (statement_args){"one", SUSPENDED_TO_REVOKE, 1, &two.s, true});
    SCOPED(suspension) escape = statement_of(w, (statement_args){"two", SUSPENSION_LIFTED, 2, &two.s, true});
    SCOPED(suspension) own = statement_of(w, (statement_args){"one", SUSPENDED_TO_REVOKE, 1, &one.s, true});
    set_suspended(w, &one.s, "two", true);

    put_suspension_request request = {.statement = buf_span(&revenge.bytes)};
    assert_status(ask_put_suspension(two.s.storage, &request), ERR_DENIED);
    assert_status(revoke_as(w, &two.s, "one"), ERR_DENIED);
    assert_status(send_as(depot, "two", &revenge), ERR_DENIED);
    assert_status(send_as(depot, "two", &escape), ERR_DENIED);
    assert_status(send_as(depot, "one", &own), ERR_DENIED);
    assert_false(is_suspended(w, "one"));
    assert_true(is_suspended(w, "two"));

    /* With the stores and the authority, nobody is locked out for good. */
    set_suspended(w, &two.s, "two", false);
    assert_false(is_suspended(w, "two"));
}

/* What a suspension lasts through. */

TEST(a_suspension_and_a_lift_outlast_checkpoints_rotations_and_their_signer) {
    OWNED(fixture) f = fixture_new("bob");
    world *w = f->w;
    world_add_user(w, "boss", ADMIN_ATTRIBUTE);
    SCOPED(machine) boss = {0};
    assert_ok(machine_open(w, "boss", "boss", &boss));
    set_suspended(w, &boss.s, "bob", true);
    set_suspended(w, &boss.s, "ann", true);
    assert_catalogs_agree(w, &boss);
    assert_ok(revoke_as(w, &w->admin, "boss"));

    for (int rotations = 0; rotations < 2; rotations++) {
        SCOPED(roster_change) edit = world_roster_change(w);
        SCOPED(vault_outcomes) outcomes = {0};
        assert_ok(authority_rotate(&edit, true, &outcomes));
        assert_true(is_suspended(w, "bob"));
        assert_int_equal(is_suspended(w, "ann"), rotations == 0);
        if (rotations == 0)
            set_suspended(w, &w->admin, "ann", false);
    }
}

TEST(a_rotation_that_does_not_know_of_suspensions_cannot_undo_one) {
    OWNED(fixture) f = fixture_new("bob");
    set_suspended(f->w, &f->w->admin, "bob", true);
    SCOPED(buf) none = {0};
    get_suspensions_reply_encode(&(get_suspensions_reply){0}, &none);
    intercept(&f->w->admin, (interception){OP_GET_SUSPENSIONS, .reply = &none});
    intercept(&f->w->admin, (interception){OP_PUT_ROSTER, cut_short, .passes = 1});
    uint32_t before = f->w->admin.roster->number;
    SCOPED(roster_change) edit = world_roster_change(f->w);
    SCOPED(vault_outcomes) outcomes = {0};
    assert_status(authority_rotate(&edit, true, &outcomes), ERR_FAILED);
    assert_int_equal(f->w->admin.roster->number, before);
    assert_true(is_suspended(f->w, "bob"));
}

TEST(losing_an_attribute_suspends_only_until_the_roster_has_changed) {
    OWNED(fixture) f = fixture_new("dept:lab");
    SCOPED(session) bob = {0};
    SCOPED(buf) reply = {0};
    assert_ok(world_login(f->w, "bob", NULL, &bob));
    intercept(&f->w->admin, (interception){OP_PUT_ROSTER, cut_short});
    assert_status(fixture_revoke(f, "bob", "dept:lab", true), ERR_FAILED);
    assert_message("the request was lost");
    /* A backup that is under way waits, and does not fail. */
    assert_status(bob.storage->call(bob.storage, &(message){.op = OP_GET_KEYRING}, &reply), ERR_UNAVAILABLE);
    fixture_grant(f, "ann", "site:hk");
    assert_true(is_suspended(f->w, "bob"));

    assert_ok(fixture_revoke(f, "bob", "dept:lab", true));
    assert_ok(session_refresh(&bob));
    fixture_grant(f, "bob", "dept:lab");
    assert_false(is_suspended(f->w, "bob"));
}

RUN_TESTS(cmocka_unit_test(a_member_who_commits_through_three_servers_is_out_first_and_loses_nothing),
          cmocka_unit_test(an_open_connection_is_refused_every_operation_until_the_lift),
          cmocka_unit_test(a_stolen_admin_identity_neither_suspends_nor_resumes_without_the_authority),
          cmocka_unit_test(an_earlier_statement_cannot_be_played_again_or_for_another_member),
          cmocka_unit_test(of_two_admins_who_suspend_each_other_the_second_fails),
          cmocka_unit_test(a_suspension_and_a_lift_outlast_checkpoints_rotations_and_their_signer),
          cmocka_unit_test(a_rotation_that_does_not_know_of_suspensions_cannot_undo_one),
          cmocka_unit_test(losing_an_attribute_suspends_only_until_the_roster_has_changed))
