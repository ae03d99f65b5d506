#include "faults/scene.h"

#include "client/identity_file.h"
#include "client/restore/dump.h"
#include "client/upkeep/check.h"
#include "client/upkeep/retention.h"
#include "client/upkeep/space.h"
#include "format/container.h"

#include <sys/mman.h>

#define REQUIRE(condition) TRY((condition) ? OK : failure(ERR_FAILED, "not true: %s", #condition))

static const char *const files[] = {"shared", "own", "tiny"};

static void write_version(const char *name, uint64_t seed) {
    for (size_t i = 0; i < COUNT(files); i++) {
        AUTO_FREE char *path = xprintf("%s/%s", name, files[i]);
        write_random_file(path, i ? seed * 10 + i : 1, i < 2 ? 9000 : 40);
    }
}

static digest save(session *s, const char *vault_name, const char *version) {
    backup_report report = {0};
    INSIST(backup_path(s, vault_name, version, &report));
    return report.snapshot;
}

static STATUS forget(session *s, const digest *id) {
    SCOPED(history) h = {0};
    history_item *item;
    TRY(history_load(s, "lab", may_maintain, &h));
    status found = history_find(&h, hex_id(id).s, &item);
    return found == ERR_NOT_FOUND ? OK
           : found != OK          ? found
                                  : forget_snapshots(&(verdicts){&(verdict){item}, 1});
}

static void note_ciphertext(scene *s, const vault *v) {
    store *data = s->w->stores.data;
    SCOPED(strings) names = {0};
    INSIST(store_names(data, name_of("objects/%s/", hex_id(&v->id).s).s, &names));
    INSIST(store_names(data, name_of("keys/vaults/%s/state/", hex_id(&v->id).s).s, &names));
    vec_each (name, &names) {
        SCOPED(buf) bytes = {0};
        AUTO_FREE container_table table = {0};
        INSIST(store_get(data, *name, MIB, &bytes));
        if (starts_with(*name, "keys/"))
            *vec_push(&table) = (container_row){.size = (uint32_t)bytes.n};
        else
            INSIST(container_read_table(buf_span(&bytes), bytes.n, &table));
        vec_each (row, &table)
            memcpy(vec_push(&s->old_ciphertext), bytes.p + row->offset + row->size - sizeof(digest),
                   sizeof(digest));
    }
}

void scene_set(scene *s) {
    world *w = s->w = world_new(NULL);
    SCOPED(session) ann = {0};
    SCOPED(session) bob = {0};
    SCOPED(vault) fixture = {0};
    SCOPED(rekey_report) report = {0};
    world_add_user(w, "boss", ADMIN_ATTRIBUTE);
    world_add_user(w, "ann", "dept:lab");
    world_add_user(w, "bob", "dept:lab");
    session_free(&w->admin);
    INSIST(world_login(w, "ann", NULL, &ann));
    INSIST(world_login(w, "bob", NULL, &bob));
    for (uint64_t i = 0; i < 4; i++)
        write_version(name_of("v%d", (int)i).s, i + 1);
    INSIST(vault_create(&ann, "lab", &(vault_change){"dept:lab"}, &fixture));
    s->forgotten = save(&ann, "lab", "v0");
    s->older = save(&ann, "lab", "v1");
    INSIST(vault_rekey(&fixture, &(vault_change){.lazy = true}, &report));
    s->newer = save(&ann, "lab", "v2");
    s->bobs = save(&bob, "bob", "v1");
    INSIST(forget(&ann, &s->forgotten));
    note_ciphertext(s, &fixture);
}

void scene_free(scene *s) {
    world_free(s->w);
    free(s->old_ciphertext.at);
}

char *scene_enter(const char *site) {
    setenv("XDG_CACHE_HOME", name_of("%s/cache", site).s, 1);
    setenv("XDG_STATE_HOME", name_of("%s/state", site).s, 1);
    return xprintf("%s/repo", site);
}

static STATUS administer(session *boss, const char *repo, deed what) {
    SCOPED(repository) stores = {0};
    TRY(repository_locate(repo, &stores));
    SCOPED(authority_custody) custody = {.key_store = authority_in_store_of(&stores)};
    TRY(custody_fetch(&custody));
    TRY(custody_unlock(&custody, span_text(WORLD_PASSPHRASE)));
    SCOPED(roster_change) change = {.s = boss, .custody = &custody};
    SCOPED(vault_outcomes) outcomes = {0};
    if (what == DO_ROTATE)
        return authority_rotate(&change, false, &outcomes);
    return member_revoke(&change, "bob", &(strings){0}, (rekey_options){0}, &outcomes);
}

static STATUS rekey(session *ann) {
    SCOPED(vault) fixture = {0};
    SCOPED(rekey_report) report = {0};
    TRY(vault_open(ann, "lab", &fixture));
    TRY(vault_rekey(&fixture, &(vault_change){"ann"}, &report));
    REQUIRE(report.unopenable == 0);
    return OK;
}

status scene_do(const scene *s, const char *repo, deed what, bool *done) {
    SCOPED(session) as = {0};
    prune_report pruned;
    bool by_admin = what == DO_REVOKE || what == DO_ROTATE;
    TRY(world_login(s->w, by_admin ? "boss" : "ann", repo, &as));
    /* One thread of each kind, so that the Nth operation is the same one every time. */
    as.threads = as.lanes = 1;
    TRY(by_admin            ? administer(&as, repo, what)
        : what == DO_BACKUP ? backup_path(&as, "lab", "v3", NULL)
        : what == DO_REKEY  ? rekey(&as)
        : what == DO_FORGET ? forget(&as, &s->older)
                            : prune_run(&as, 0, &pruned));
    *done = true;
    return OK;
}

static STATUS verify_contents(history_item *item) {
    SCOPED(source) src = {item->v};
    TRY(history_open(item));
    for (size_t i = 0; i < COUNT(files); i++) {
        AUTO_FREE char *path = xprintf("%s/%s", item->about.paths.at[0], files[i]);
        AUTO_CLOSE int out = memfd_create("restored", 0);
        SCOPED(node) file = {0};
        SCOPED(buf) expected = {0};
        SCOPED(buf) found = {0};
        TRY(tree_resolve(&src, &item->about.root, path, &file));
        TRY(dump_file(item->v, &file, out));
        TRY(file_read(name_of("/proc/self/fd/%d", out).s, MIB, &found));
        TRY(file_read(path, MIB, &expected));
        REQUIRE(span_equal(buf_span(&found), buf_span(&expected)));
    }
    return OK;
}

static bool has(const history *h, const digest *id) {
    history_item *item;
    return history_find(h, hex_id(id).s, &item) == OK;
}

typedef struct {
    const scene *s;
    store *data;
} search;

static status holds_no_old_ciphertext(void *context, const char *name, uint64_t size) {
    const search *in = context;
    SCOPED(buf) bytes = {0};
    TRY(strstr(name, "-ballast") || !size ? OK : store_get(in->data, name, 64 * MIB, &bytes));
    vec_each (old, &in->s->old_ciphertext)
        if (bytes.n && memmem(bytes.p, bytes.n, old, sizeof *old))
            return failure(ERR_FAILED, "%s holds old ciphertext", name);
    return OK;
}

/* With any keyring in the raw store that his own key opens, and the one that he had before. */
static STATUS bob_can_open(const scene *s, const session *boss, const record *head, bool *can) {
    store *keys = boss->repo.keys;
    SCOPED(identity) bob = {0};
    SCOPED(buf) state_bytes = {0};
    store *const stores[] = {keys, s->w->stores.keys};
    TRY(identity_load("bob.id", &bob));
    TRY(store_get(keys, state_blob(head).s, MIB, &state_bytes));
    for (size_t i = 0; i < COUNT(stores); i++) {
        SCOPED(strings) names = {0};
        TRY(store_names(stores[i], "keys/members/", &names));
        vec_each (name, &names) {
            SCOPED(buf) sealed = {0};
            SCOPED(keyring) ring = {0};
            key_state state;
            TRY(store_get(stores[i], *name, MIB, &sealed));
            *can |= keyring_open(buf_span(&sealed), &bob.box, &ring) == OK &&
                    record_open_state(head, boss->roster, keyring_abe_key(&ring, head->generation),
                                      buf_span(&state_bytes), &state) == OK;
        }
    }
    return OK;
}

static STATUS verify_access(const scene *s, session *boss, const vault *fixture, const char *repo) {
    const member *bob = roster_find(boss->roster, "bob");
    bool entitled = bob && may_read(vault_head(fixture), bob), can = false;
    if (record_is_current(vault_head(fixture), boss->roster)) {
        TRY(bob_can_open(s, boss, vault_head(fixture), &can));
        REQUIRE(can == entitled);
        return OK;
    }
    SCOPED(session) ann = {0};
    TRY(world_login(s->w, "ann", repo, &ann));
    REQUIRE(backup_path(&ann, "lab", "v3", NULL) == ERR_DENIED);
    return OK;
}

static STATUS verify_effect(const scene *s, session *boss, const history *h, const vault *fixture,
                            deed what) {
    store_totals totals;
    TRY(session_get_totals(boss, &totals));
    REQUIRE(what != DO_BACKUP || h->items.n > 3);
    REQUIRE(what != DO_FORGET || !has(h, &s->older));
    REQUIRE(what != DO_PRUNE || totals.data < 4 * 9000);
    REQUIRE(what != DO_REKEY || vault_head(fixture)->epoch > 2);
    REQUIRE(what != DO_REVOKE || !roster_find(boss->roster, "bob"));
    REQUIRE(what != DO_ROTATE || boss->roster->generation > 1);
    vec_each (v, &h->vaults)
        REQUIRE(record_is_current(vault_head(v), boss->roster));
    bool rekeyed = what == DO_REKEY || what == DO_REVOKE || what == DO_ROTATE;
    return rekeyed ? store_list(boss->repo.data, "", holds_no_old_ciphertext, &(search){s, boss->repo.data})
                   : OK;
}

status scene_verify(const scene *s, const char *repo, deed what, bool done) {
    SCOPED(session) boss = {0};
    SCOPED(history) h = {0};
    SCOPED(check_report) checked = {0};
    TRY(world_login(s->w, "boss", repo, &boss));
    TRY(history_load(&boss, NULL, may_read, &h));
    REQUIRE(h.damaged == 0 && h.vaults.n == 2);
    REQUIRE(has(&h, &s->newer) && has(&h, &s->bobs) && !has(&h, &s->forgotten));
    REQUIRE(what == DO_FORGET || has(&h, &s->older));
    vec_each (item, &h.items)
        TRY(verify_contents(item));
    TRY(check_run(&boss, &(check_options){false, 0, 1, 1000000}, &checked));
    if (checked.problems.n)
        return failure(ERR_DAMAGED, "check says: %s", checked.problems.at[0]);
    REQUIRE(checked.hurt.n == 0);
    TRY(verify_access(s, &boss, &h.vaults.at[1], repo));
    return done ? verify_effect(s, &boss, &h, &h.vaults.at[1], what) : OK;
}
