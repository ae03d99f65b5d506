/* Several users back up, forget, undelete, prune and rekey at once, while an admin revokes. Each user has
 * machines with catalogs of their own, which are deleted or rolled back at random. Each keeps a model of what
 * they should have, and in the end the repository must hold just that. REED_SEED picks other random choices.
 */
#include "base/file.h"
#include "base/threads.h"
#include "client/upkeep/check.h"
#include "client/upkeep/forget.h"
#include "client/upkeep/keeping.h"
#include "client/upkeep/prune.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/keeping.h"
#include "support/machine.h"

#include <stdio.h>

enum { USERS = 3, MACHINES = 2, ROUNDS = 32, ADMIN_ROUNDS = 12, FILES = 5, CONTENTS = 12 };

/* Files are drawn from few contents, so that vaults share packages and lose them again. */
typedef struct {
    digest id;
    uint64_t contents[FILES];
} modelled_snapshot;

typedef struct {
    world *w;
    rng random;
    char name[NAME_SIZE]; /* also of their vault, and of the directory that they back up */
    char machines[MACHINES][2 * NAME_SIZE];
    VEC(modelled_snapshot) snapshots, deleted;
    size_t backups;
    latch *failed;
    atomic_size_t *working;
} actor;

static void write_files(const char *directory, const modelled_snapshot *m) {
    for (size_t i = 0; i < FILES; i++) {
        AUTO_FREE char *path = xprintf("%s/%zu", directory, i);
        write_random_file(path, m->contents[i], 100 + 30000 * (size_t)m->contents[i]);
    }
}

static STATUS read_numbered_file(const char *directory, size_t number, buf *out) {
    AUTO_FREE char *path = xprintf("%s/%zu", directory, number);
    return file_read(path, MIB, out);
}

static STATUS back_up(actor *a, session *s) {
    modelled_snapshot m = {0};
    backup_report report = {0};
    for (size_t i = 0; i < FILES; i++)
        m.contents[i] = rng_below(&a->random, CONTENTS);
    write_files(a->name, &m);
    TRY(backup_path(s, a->name, a->name, &report));
    m.id = report.snapshot;
    vec_add(&a->snapshots, m);
    a->backups++;
    return OK;
}

static STATUS verify_snapshot(const actor *a, session *s, const modelled_snapshot *m) {
    AUTO_FREE char *out = xprintf("%s.out", a->name);
    AUTO_FREE char *expected = xprintf("%s.expected", a->name);
    TRY(restore_path(s, a->name, &m->id, a->name, out));
    write_files(expected, m);
    for (size_t i = 0; i < FILES; i++) {
        SCOPED(buf) found = {0};
        SCOPED(buf) wanted = {0};
        TRY(read_numbered_file(out, i, &found));
        TRY(read_numbered_file(expected, i, &wanted));
        if (!span_equal(buf_span(&found), buf_span(&wanted)))
            return failure(ERR_FAILED, "snapshot %s came back wrong", short_id(&m->id).s);
    }
    return OK;
}

static STATUS forget_one(actor *a, session *s, modelled_snapshot *m) {
    SCOPED(history) h = {0};
    history_item *item;
    TRY(history_load(s, a->name, may_maintain, &h));
    TRY(history_find(&h, hex_id(&m->id).s, &item));
    TRY(forget_snapshot(item));
    *m = a->snapshots.at[--a->snapshots.n];
    return OK;
}

static STATUS forget_and_keep(actor *a, machine *on, modelled_snapshot *m) {
    SCOPED(keeping_server) keeper = {0};
    TRY(keeping_server_insert(&keeper, &on->repo, &on->s, DAYS(1)));
    vec_add(&a->deleted, *m);
    return forget_one(a, &on->s, m);
}

static STATUS undelete_all(actor *a, session *s) {
    SCOPED(history) h = {.scope = DELETED_SNAPSHOTS};
    AUTO_FREE history_choice all = {0};
    TRY(history_load(s, a->name, may_maintain, &h));
    if (h.items.n != a->deleted.n)
        return failure(ERR_FAILED, "%zu snapshots are deleted, and not %zu", h.items.n, a->deleted.n);
    vec_each (item, &h.items)
        vec_add(&all, item);
    vec_each (m, &a->deleted)
        vec_add(&a->snapshots, *m);
    a->deleted.n = 0;
    return snapshots_undelete(&all);
}

static STATUS rekey(actor *a, session *s) {
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) report = {0};
    TRY(vault_open(s, a->name, &v));
    TRY(vault_rekey(&v, &(vault_change){.lazy = rng_below(&a->random, 2)}, &report));
    return rekey_check_nothing_dropped(report.unopenable);
}

/* A revocation that is under way may refuse a backup or beat a rekey. And prunes that wait for no backup may
 * take one machine's uploads time after time. Nothing else may fail. */
static STATUS excuse_rivals(status result) {
    bool awaits_rekey = result == ERR_DENIED && strstr(status_message(), "until it is rekeyed");
    bool lost_race = result == ERR_STALE && strstr(status_message(), "came first");
    bool was_outpruned = result == ERR_FAILED && strstr(status_message(), "does not hold") &&
                         strstr(status_message(), "Run the backup again");
    return awaits_rekey || lost_race || was_outpruned ? OK : result;
}

/* The uploads stay in the machine's outbox. */
static STATUS back_up_without_commit(actor *a, session *s) {
    intercept(s, (interception){OP_COMMIT, cut_short});
    status result = back_up(a, s);
    return result == ERR_FAILED && strstr(status_message(), "the request was lost") ? OK : result;
}

static status delete_catalog(void *machine_name) {
    machine_delete_catalog(machine_name);
    return OK;
}

/* A request that is under way just then may fail, if it says why. */
static STATUS back_up_while_catalog_goes(actor *a, session *s, char *machine_name) {
    static const opcode moments[] = {OP_PUT_PACKAGES, OP_PUT_OBJECTS, OP_COMMIT};
    intercept(s,
              (interception){moments[rng_below(&a->random, COUNT(moments))], delete_catalog, machine_name});
    status result = back_up(a, s);
    return result == ERR_DAMAGED && strstr(status_message(), ".db is missing") ? OK : result;
}

typedef enum {
    FORGET,
    FORGET_AND_KEEP,
    UNDELETE,
    VERIFY,
    PRUNE,
    REKEY,
    BACK_UP,
    BREAK_OFF,
    LOSE_CATALOG
} action;
/* An action is listed as often as it is likely. */
static const action actions[] = {FORGET,  FORGET,  FORGET_AND_KEEP, FORGET_AND_KEEP, UNDELETE,
                                 VERIFY,  PRUNE,   REKEY,           BACK_UP,         BACK_UP,
                                 BACK_UP, BACK_UP, BREAK_OFF,       BREAK_OFF,       LOSE_CATALOG};

/* In half of the rounds, the catalog is left alone. */
static void disturb_catalog(actor *a, const char *machine_name) {
    static void (*const disturbances[])(const char *) = {machine_delete_catalog, machine_save_catalog,
                                                         machine_roll_back_catalog};
    size_t choice = rng_below(&a->random, 2 * COUNT(disturbances));
    if (choice < COUNT(disturbances))
        disturbances[choice](machine_name);
}

static STATUS act(actor *a) {
    char *machine_name = a->machines[rng_below(&a->random, MACHINES)];
    disturb_catalog(a, machine_name);
    SCOPED(machine) m = {0};
    TRY(machine_open(a->w, machine_name, a->name, &m));
    session *s = &m.s;
    action next = actions[rng_below(&a->random, COUNT(actions))];
    modelled_snapshot *any = NULL;
    if (a->snapshots.n)
        any = &a->snapshots.at[rng_below(&a->random, a->snapshots.n)];

    prune_reply pruned;
    if (next == FORGET && any)
        return forget_one(a, s, any);
    if (next == FORGET_AND_KEEP && any)
        return forget_and_keep(a, &m, any);
    if (next == UNDELETE)
        return undelete_all(a, s);
    if (next == VERIFY && any)
        return verify_snapshot(a, s, any);
    if (next == PRUNE)
        return prune_run(s, 0, &pruned);
    if (next == REKEY)
        return excuse_rivals(rekey(a, s));
    if (next == BREAK_OFF)
        return excuse_rivals(back_up_without_commit(a, s));
    if (next == LOSE_CATALOG)
        return excuse_rivals(back_up_while_catalog_goes(a, s, machine_name));
    return excuse_rivals(back_up(a, s));
}

static void *run_user(void *context) {
    actor *a = context;
    for (size_t round = 0; round < ROUNDS; round++)
        if (!latch_note(a->failed, act(a)))
            break;
    atomic_fetch_sub(a->working, 1);
    return NULL;
}

static STATUS administer(world *w, size_t round) {
    SCOPED(roster_change) change = world_roster_change(w);
    SCOPED(vault_outcomes) outcomes = {0};
    AUTO_FREE char *guest = xprintf("guest%zu", round);
    prune_reply pruned;
    world_add_user(w, guest, "dept:lab");
    TRY(prune_run(&w->admin, round % 2 ? 0 : DEFAULT_ABANDON_SECONDS, &pruned));
    return member_revoke(&change, guest, &(strings){0}, (rekey_options){.lazy = round % 3 == 0}, &outcomes);
}

static void assert_matches_model(actor *a) {
    SCOPED(session) s = {0};
    SCOPED(history) h = {0};
    assert_ok(world_login(a->w, a->name, NULL, &s));
    assert_ok(undelete_all(a, &s));
    assert_ok(history_load(&s, a->name, may_read, &h));
    assert_true(a->backups > 3);
    assert_int_equal(h.items.n, a->snapshots.n);
    vec_each (m, &a->snapshots)
        assert_ok(verify_snapshot(a, &s, m));
    free(a->snapshots.at);
    free(a->deleted.at);
}

/* This also enters what the outboxes still hold, so the check that follows covers that. */
static void assert_machines_agree(const actor *a) {
    for (size_t i = 0; i < MACHINES; i++) {
        SCOPED(machine) m = {0};
        assert_ok(machine_open(a->w, a->machines[i], a->name, &m));
        assert_catalogs_agree(a->w, &m);
    }
}

TEST(every_snapshot_that_should_exist_restores) {
    OWNED(world) w = world_new(NULL);
    const char *given_seed = getenv("REED_SEED");
    uint64_t seed = given_seed ? strtoull(given_seed, NULL, 10) : 1;
    actor actors[USERS];
    latch failed = {0};
    atomic_size_t working = USERS;
    thread_group users = {0};
    for (size_t i = 0; i < USERS; i++) {
        actor *a = &actors[i];
        SCOPED(vault) v = {0};
        *a = (actor){.w = w, .random = {.state = i + USERS * seed}, .failed = &failed, .working = &working};
        snprintf(a->name, sizeof a->name, "user%zu", i);
        for (size_t k = 0; k < MACHINES; k++)
            snprintf(a->machines[k], sizeof a->machines[k], "user%zu-machine%zu", i, k);
        world_add_user(w, a->name, "dept:lab");
        assert_ok(
            vault_create(&w->admin, a->name, &(vault_change){.readers = "dept:lab", .owner = a->name}, &v));
    }
    for (size_t i = 0; i < USERS; i++)
        assert_ok(thread_group_start(&users, 1, run_user, &actors[i]));
    for (size_t round = 0; round < ADMIN_ROUNDS && working; round++)
        if (!latch_note(&failed, administer(w, round)))
            break;
    thread_group_join(&users);
    assert_ok(latch_status(&failed));
    for (size_t i = 0; i < USERS; i++)
        assert_machines_agree(&actors[i]);
    prune_reply pruned;
    SCOPED(check_report) checked = {0};
    assert_ok(prune_run(&w->admin, 0, &pruned));
    assert_ok(check_run(&w->admin, &(check_options){.parts = 1, .per_million = CHECK_ALL_DATA}, &checked));
    assert_int_equal(checked.problem_count + checked.damaged.n, 0);
    for (size_t i = 0; i < USERS; i++)
        assert_matches_model(&actors[i]);
}

RUN_TESTS(cmocka_unit_test(every_snapshot_that_should_exist_restores))
