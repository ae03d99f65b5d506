/* Several users back up, forget, prune and rekey at once, while an admin revokes. Each keeps a model of
 * what they should have, and in the end the repository must hold just that. REED_SEED picks other dice. */
#include "base/file.h"
#include "base/threads.h"
#include "client/upkeep/check.h"
#include "client/upkeep/retention.h"
#include "client/upkeep/space.h"
#include "support/check.h"
#include "support/world.h"

enum { USERS = 3, ROUNDS = 40, FILES = 5, CONTENTS = 12 };

/* Files are drawn from few contents, so that vaults share packages and lose them again. */
typedef struct {
    digest id;
    uint64_t contents[FILES];
} modelled;

typedef struct {
    world *w;
    rng luck;
    blob_name name;
    VEC(modelled) snapshots;
    size_t backups;
    latch *failed;
    atomic_size_t *working;
} actor;

static void write_files(const char *directory, const modelled *m) {
    for (size_t i = 0; i < FILES; i++)
        write_random_file(name_of("%s/%zu", directory, i).s, m->contents[i],
                          100 + 30000 * (size_t)m->contents[i]);
}

static STATUS back_up(actor *a, session *s) {
    modelled m = {0};
    backup_report report = {0};
    for (size_t i = 0; i < FILES; i++)
        m.contents[i] = rng_below(&a->luck, CONTENTS);
    write_files(a->name.s, &m);
    TRY(backup_path(s, a->name.s, a->name.s, &report));
    m.id = report.snapshot;
    vec_add(&a->snapshots, m);
    a->backups++;
    return OK;
}

static STATUS verify_snapshot(const actor *a, session *s, const modelled *m) {
    blob_name out = name_of("%s.out", a->name.s), expected = name_of("%s.expected", a->name.s);
    TRY(restore_path(s, a->name.s, &m->id, a->name.s, out.s));
    write_files(expected.s, m);
    for (size_t i = 0; i < FILES; i++) {
        SCOPED(buf) found = {0};
        SCOPED(buf) wanted = {0};
        TRY(file_read(name_of("%s/%zu", out.s, i).s, MIB, &found));
        TRY(file_read(name_of("%s/%zu", expected.s, i).s, MIB, &wanted));
        if (!span_equal(buf_span(&found), buf_span(&wanted)))
            return failure(ERR_FAILED, "snapshot %s came back wrong", short_id(&m->id).s);
    }
    return OK;
}

static STATUS forget_one(actor *a, session *s, modelled *m) {
    SCOPED(history) h = {0};
    history_item *item;
    TRY(history_load(s, a->name.s, may_maintain, &h));
    TRY(history_find(&h, hex_id(&m->id).s, &item));
    TRY(forget_snapshot(item));
    *m = a->snapshots.at[--a->snapshots.n];
    return OK;
}

static STATUS rekey(actor *a, session *s) {
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) report = {0};
    TRY(vault_open(s, a->name.s, &v));
    TRY(vault_rekey(&v, &(vault_change){.lazy = rng_below(&a->luck, 2)}, &report));
    return report.unopenable ? failure(ERR_DAMAGED, "a rekey dropped objects") : OK;
}

/* A revocation that is under way may refuse a backup or beat a rekey. Nothing else may fail. */
static STATUS act(actor *a) {
    SCOPED(session) s = {0};
    prune_report pruned;
    TRY(world_login(a->w, a->name.s, NULL, &s));
    size_t draw = rng_below(&a->luck, 10);
    modelled *any = a->snapshots.n ? &a->snapshots.at[rng_below(&a->luck, a->snapshots.n)] : NULL;
    if (any && draw < 4)
        return draw < 3 ? forget_one(a, &s, any) : verify_snapshot(a, &s, any);
    if (draw == 4)
        return prune_run(&s, 0, &pruned);
    status result = draw == 5 ? rekey(a, &s) : back_up(a, &s);
    bool overtaken = (result == ERR_DENIED && strstr(status_message(), "until it is rekeyed")) ||
                     (result == ERR_STALE && strstr(status_message(), "came first"));
    return overtaken ? OK : result;
}

static void *run_user(void *context) {
    actor *a = context;
    for (size_t round = 0; round < ROUNDS && latch_note(a->failed, act(a));)
        round++;
    --*a->working;
    return NULL;
}

static STATUS administer(world *w, size_t round) {
    SCOPED(roster_change) change = world_roster_change(w);
    SCOPED(vault_outcomes) outcomes = {0};
    blob_name guest = name_of("guest%zu", round);
    prune_report pruned;
    world_add_user(w, guest.s, "dept:lab");
    TRY(prune_run(&w->admin, round % 2 ? 0 : DEFAULT_ABANDON_SECONDS, &pruned));
    return member_revoke(&change, guest.s, &(strings){0}, (rekey_options){.lazy = round % 3 == 0}, &outcomes);
}

static void assert_matches_model(actor *a) {
    SCOPED(session) s = {0};
    SCOPED(history) h = {0};
    assert_ok(world_login(a->w, a->name.s, NULL, &s));
    assert_ok(history_load(&s, a->name.s, may_read, &h));
    assert_true(a->backups > 3);
    assert_int_equal(h.items.n, a->snapshots.n);
    vec_each (m, &a->snapshots)
        assert_ok(verify_snapshot(a, &s, m));
    free(a->snapshots.at);
}

TEST(every_snapshot_that_should_exist_restores) {
    OWNED(world) w = world_new(NULL);
    const char *seed = getenv("REED_SEED");
    actor actors[USERS];
    latch failed = {0};
    atomic_size_t working = USERS;
    thread_group users = {0};
    for (size_t i = 0; i < USERS; i++) {
        actor *a = &actors[i];
        SCOPED(vault) v = {0};
        *a = (actor){w,
                     {i + USERS * (seed ? strtoull(seed, NULL, 10) : 1)},
                     name_of("user%zu", i),
                     .failed = &failed,
                     .working = &working};
        world_add_user(w, a->name.s, "dept:lab");
        assert_ok(vault_create(&w->admin, a->name.s, &(vault_change){"dept:lab", .owner = a->name.s}, &v));
    }
    for (size_t i = 0; i < USERS; i++)
        thread_group_start(&users, 1, run_user, &actors[i]);
    for (size_t round = 0; round < 12 && working && latch_note(&failed, administer(w, round));)
        round++;
    thread_group_join(&users);
    assert_ok(latch_status(&failed));
    prune_report pruned;
    SCOPED(check_report) checked = {0};
    assert_ok(prune_run(&w->admin, 0, &pruned));
    assert_ok(check_run(&w->admin, &(check_options){.parts = 1, .per_million = CHECK_ALL_DATA}, &checked));
    assert_int_equal(checked.problem_count + checked.damaged.n, 0);
    for (size_t i = 0; i < USERS; i++)
        assert_matches_model(&actors[i]);
}

RUN_TESTS(cmocka_unit_test(every_snapshot_that_should_exist_restores))
