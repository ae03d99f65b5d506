#include "faults/verify.h"

#include "base/file.h"
#include "client/identity_file.h"
#include "client/read/object_reader.h"
#include "client/requests.h"
#include "client/restore/dump.h"
#include "client/upkeep/check.h"
#include "faults/commands.h"
#include "support/bundled.h"
#include "support/intruder.h"

#include <glob.h>
#include <sys/mman.h>
#include <unistd.h>

static STATUS verify_contents(history_item *item) {
    SCOPED(object_reader) objects = {.v = item->v};
    TRY(history_open(item));
    for (size_t i = 0; i < COUNT(saved_files); i++) {
        AUTO_FREE char *path = xprintf("%s/%s", item->summary.paths.at[0], saved_files[i].name);
        AUTO_CLOSE int out = memfd_create("restored", 0);
        AUTO_FREE char *out_path = xprintf("/proc/self/fd/%d", out);
        SCOPED(node) file = {0};
        SCOPED(buf) expected = {0};
        SCOPED(buf) found = {0};
        TRY(tree_resolve(&objects, &item->summary.root, path, &file));
        TRY(dump_node(item->v, &file, path, &(output_sink){.fd = out}));
        TRY(file_read(out_path, MIB, &found));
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
    const fault_setup *s;
    store *data;
} ciphertext_search;

static status holds_no_old_ciphertext(void *context, const store_item *item) {
    const ciphertext_search *search = context;
    if (item->size == 0 || is_padding(item->name))
        return OK;
    SCOPED(buf) bytes = {0};
    TRY(store_get(search->data, item->name, 64 * MIB, &bytes));
    vec_each (old, &search->s->old_ciphertext)
        if (bytes.n && memmem(bytes.p, bytes.n, old, sizeof *old))
            return failure(ERR_FAILED, "%s holds old ciphertext", item->name);
    return OK;
}

/* Tries every keyring that bob's own key opens: those in the site's key store, and those that he had before.
 */
static STATUS bob_can_open(const fault_setup *s, store *keys, const team_roster *roster, const record *head,
                           bool *can) {
    SCOPED(identity) bob = {0};
    SCOPED(buf) encrypted_state = {0};
    TRY(identity_load("bob.id", &bob));
    TRY(store_get(keys, layout_state(&head->vault, head->epoch, &head->state_hash).s, MIB, &encrypted_state));
    store *const stores[] = {keys, s->w->stores.keys};
    for (size_t i = 0; i < COUNT(stores); i++) {
        SCOPED(strings) names = {0};
        TRY(store_names(stores[i], layout_prefix(BLOB_KEYRING, NULL).s, &names));
        vec_each (name, &names) {
            SCOPED(buf) sealed = {0};
            SCOPED(keyring) ring = {0};
            TRY(store_get(stores[i], *name, MIB, &sealed));
            if (keyring_open(buf_span(&sealed), &bob.box, &ring) != OK)
                continue;
            span abe = keyring_abe_key(&ring, head->generation);
            key_state state;
            if (record_open_state(head, roster, abe, buf_span(&encrypted_state), &state) == OK)
                *can = true;
        }
    }
    return OK;
}

/* Either bob's keys open lab just if he has the right, or lab awaits its rekey and takes no new data. */
static STATUS verify_access(const fault_setup *s, const session *boss, const repository *stores,
                            const vault *lab) {
    const record *head = vault_head(lab);
    if (!record_is_current(head, boss->roster)) {
        SCOPED(session) ann = {0};
        TRY(world_login(s->w, "ann", stores->address, &ann));
        REQUIRE(backup_path(&ann, "lab", "v3", NULL) == ERR_DENIED);
        return OK;
    }
    const member *bob = roster_find(boss->roster, "bob");
    bool entitled = bob && may_read(head, bob);
    bool can = false;
    TRY(bob_can_open(s, stores->keys, boss->roster, head, &can));
    REQUIRE(can == entitled);
    return OK;
}

/* Either copy of its first entry will do. */
static bool has_new_line(const fault_setup *s, const char *repo) {
    blob_name start = layout_entry(s->new_line, NULL);
    AUTO_FREE char *first = xprintf("%s/%s", repo, start.s);
    AUTO_FREE char *second = xprintf("%s/%s", repo, layout_spare(start.s).s);
    return access(first, F_OK) == 0 || access(second, F_OK) == 0;
}

static bool forgets(tested_command command) {
    return command == DO_FORGET || command == DO_MIGRATE || command == DO_MIRROR;
}

static STATUS verify_only_new_checkpoint(const fault_setup *s, store *keys) {
    SCOPED(strings) before = {0};
    SCOPED(strings) after = {0};
    TRY(store_names(s->w->stores.keys, layout_prefix(BLOB_CHECKPOINT, NULL).s, &before));
    TRY(store_names(keys, layout_prefix(BLOB_CHECKPOINT, NULL).s, &after));
    REQUIRE(before.n == 1 && after.n == 1 && strcmp(after.at[0], before.at[0]) > 0);
    return OK;
}

/* Bob has kept his stubs, and still reads lab. */
static STATUS verify_patient_is_gone(const fault_setup *s, const char *repo) {
    SCOPED(intruder) thief = {0};
    SCOPED(identity) bob = {0};
    AUTO_FREE char *site = path_parent(repo);
    TRY(identity_load("bob.id", &bob));
    vec_add(&thief.keys.boxes, bob.box);
    vec_each (x, &s->old_stubs)
        vec_add(&thief.stubs, *x);
    require_memory(chdir(site) == 0);
    intruder_search(&thief);
    require_memory(chdir(s->w->root) == 0);
    REQUIRE(intruder_count_opened(&thief, "/v2") > 0);
    REQUIRE(intruder_finds_nothing(&thief, PATIENT_MARK));
    return OK;
}

static STATUS verify_effect(const fault_setup *s, session *boss, const repository *stores, const history *h,
                            const vault *lab) {
    tested_command command = s->command;
    totals_reply totals;
    TRY(ask_totals(boss->storage, &totals));
    REQUIRE(command != DO_BACKUP || h->items.n > 3);
    REQUIRE(!forgets(command) || !has(h, &s->older));
    REQUIRE(!s->new_line || has_new_line(s, stores->address));
    REQUIRE(stores->config_version == JOURNAL_CONFIG_VERSION);
    REQUIRE(command != DO_PRUNE || totals.container_bytes < 4 * LARGE_FILE_BYTES);
    REQUIRE(command != DO_COMPACT || !can_fetch_package(lab, &s->half_dead));
    REQUIRE((command != DO_REKEY && command != DO_MIRROR) || vault_head(lab)->epoch > 2);
    REQUIRE((command != DO_REVOKE && command != DO_PROMOTE) || !roster_find(boss->roster, "bob"));
    REQUIRE(command != DO_ROTATE || boss->roster->generation > 1);
    vec_each (v, &h->vaults)
        REQUIRE(record_is_current(vault_head(v), boss->roster));
    if (command == DO_CHECKPOINT)
        return verify_only_new_checkpoint(s, stores->keys);
    if (command == DO_ERASE)
        TRY(verify_patient_is_gone(s, stores->address));
    vault_info info;
    TRY(vault_get_info(lab, NULL, &info));
    /* Going back leaves the packages unwrapped. */
    REQUIRE(!info.wrapping || meets_garbage(command));
    REQUIRE(command != DO_DATA_REKEY || info.wrap_epoch > 2);
    bool rekeyed = command == DO_REKEY || command == DO_DATA_REKEY || command == DO_REVOKE ||
                   command == DO_ROTATE || command == DO_MIRROR || command == DO_PROMOTE ||
                   command == DO_CONFIRM || command == DO_ERASE || meets_garbage(command);
    if (!rekeyed)
        return OK;
    /* The stores of a dispersal lie in the repository's directory too. */
    ciphertext_search search = {.s = s, .data = stores->home};
    return store_list(stores->home, "", holds_no_old_ciphertext, &search);
}

/* Whether a server would take it for the live repository. */
static STATUS opens_as_live(const char *repo, bool *is_live) {
    SCOPED(repository) stores = {0};
    status located = repository_locate(repo, &stores);
    *is_live = located == OK && !stores.is_mirror;
    return stores.promoting_from ? OK : located;
}

static bool has_or_has_stand_in(const fault_setup *s, const history *h, const digest *id,
                                const char *version) {
    if (s->command != DO_ERASE)
        return has(h, id);
    AUTO_FREE char *path = path_absolute(version);
    size_t count = 0;
    vec_each (item, &h->items) {
        bool is_in_lab = strcmp(vault_head(item->v)->name, "lab") == 0;
        if (is_in_lab && strings_has(&item->summary.paths, path))
            count += item->root.stands_in || digest_equal(&item->root.id, id);
    }
    return count == 1;
}

static STATUS verify_snapshots(const fault_setup *s, session *boss, history *h) {
    TRY(history_load(boss, NULL, may_read, h));
    REQUIRE(h->damaged == 0 && h->vaults.n == 2);
    vec_each (item, &h->items)
        TRY(verify_contents(item));
    REQUIRE(has_or_has_stand_in(s, h, &s->newer, "v2") && has(h, &s->bobs) && !has(h, &s->forgotten));
    REQUIRE(forgets(s->command) || has_or_has_stand_in(s, h, &s->older, "v1"));
    REQUIRE(s->command != DO_ERASE || h->items.n == 3);
    /* A mirror is in the old state or in the new one, which has another snapshot in place of the older. */
    REQUIRE(!mirrors(s->command) || h->items.n == 3);
    return OK;
}

static STATUS verify_all(const fault_setup *s, const char *repo, bool done) {
    SCOPED(session) boss = {0};
    SCOPED(history) h = {0};
    status opened = world_login(s->w, "boss", repo, &boss);
    if (opened == ERR_NO_REPO && s->command == DO_FIRST_MIRROR && !done)
        return OK;
    TRY(opened);
    TRY(verify_snapshots(s, &boss, &h));

    SCOPED(check_report) checked = {0};
    TRY(check_run(&boss, &(check_options){.parts = 1, .per_million = CHECK_ALL_DATA}, &checked));
    bool has_gap = s->command == DO_RECOVER && !has_new_line(s, repo);
    if (has_gap)
        REQUIRE(checked.problems.n > 0);
    else if (checked.problems.n)
        return failure(ERR_DAMAGED, "check says: %s", checked.problems.at[0]);
    REQUIRE(checked.damaged.n == 0);

    SCOPED(repository) stores = {0};
    TRY(repository_locate(repo, &stores));
    const vault *lab = &h.vaults.at[1]; /* they are sorted by name, so bob's comes first */
    TRY(verify_access(s, &boss, &stores, lab));
    if (!done)
        return OK;
    return verify_effect(s, &boss, &stores, &h, lab);
}

static STATUS verify_restores(const fault_setup *s, const char *repo) {
    SCOPED(session) boss = {0};
    SCOPED(history) h = {0};
    TRY(world_login(s->w, "boss", repo, &boss));
    return verify_snapshots(s, &boss, &h);
}

/* Everything restores at every moment. A command that has finished may have missed a store, and said so.
 * After a repair nothing is amiss, and any store can be lost. */
static STATUS verify_with_dispersal(const fault_setup *s, const char *repo, bool done) {
    TRY(verify_restores(s, repo));
    if (!done)
        return OK;
    bool ends_dispersed = s->is_dispersed != (s->command == DO_MOVE);
    if (ends_dispersed && s->command != DO_REFILL)
        TRY(run_quick_repair(s, repo));
    TRY(verify_all(s, repo, done));
    AUTO_FREE char *old_journal = xprintf("%s/%sjournal/*/*", repo, ends_dispersed ? "" : "site-*/");
    glob_t found = {0};
    int outcome = glob(old_journal, 0, NULL, &found);
    globfree(&found);
    REQUIRE(outcome == GLOB_NOMATCH);
    if (!ends_dispersed)
        return OK;
    AUTO_FREE char *lost = xprintf("%s/site-1", repo);
    file_tree_store(&(file_tree){0}, lost);
    return verify_restores(s, repo);
}

/* However far the garbage or an earlier attempt has got, an admin can go back. */
static STATUS revert_and_verify(const fault_setup *s, const char *repo) {
    SCOPED(session) boss = {0};
    TRY(world_login(s->w, "boss", repo, &boss));
    TRY(run_revert(&boss));
    return verify_all(s, repo, true);
}

status site_verify(const fault_setup *s, const char *repo, bool done) {
    if (s->is_dispersed || s->command == DO_MOVE)
        return verify_with_dispersal(s, repo, done);
    if (s->command == DO_GARBAGE || (s->command == DO_REVERT && !done))
        return revert_and_verify(s, repo);
    if (s->command == DO_PROMOTE && !done) {
        /* A copy is live only once all of the promotion has taken effect. */
        TRY(opens_as_live(repo, &done));
        if (!done)
            return OK;
    }
    return verify_all(s, repo, done);
}

status site_verify_from_store(const fault_setup *s, const char *repo, bool done) {
    if (!done && s->new_line && !has_new_line(s, repo))
        TRY(run_recover(repo));
    return site_verify(s, repo, done);
}
