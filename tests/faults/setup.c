#include "faults/setup.h"

#include "client/data_rekey.h"
#include "client/identity_file.h"
#include "client/pieces.h"
#include "client/read/object_reader.h"
#include "client/requests.h"
#include "client/restore/dump.h"
#include "client/upkeep/check.h"
#include "client/upkeep/forget.h"
#include "client/upkeep/prune.h"
#include "faults/repeatable.h"
#include "format/container.h"
#include "format/layout.h"
#include "journal/line.h"
#include "server/mirror/mirror.h"
#include "server/recovery/recover.h"
#include "support/bundled.h"
#include "support/checkpoint.h"

#include <sqlite3.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define REQUIRE(condition) TRY((condition) ? OK : failure(ERR_FAILED, "not true: %s", #condition))

enum { VERSIONS = 4, LARGE_FILE_BYTES = 9000, TINY_FILE_BYTES = 40 };

static const struct {
    const char *name;
    size_t size;
    bool same_in_every_version;
} files[] = {{.name = "shared", .size = LARGE_FILE_BYTES, .same_in_every_version = true},
             {.name = "own", .size = LARGE_FILE_BYTES},
             {.name = "tiny", .size = TINY_FILE_BYTES}};

/* Writes the directory v0, v1 and so on. Only text is bundled. */
static void write_version(size_t version, bool as_text) {
    for (size_t i = 0; i < COUNT(files); i++) {
        AUTO_FREE char *path = xprintf("v%zu/%s", version, files[i].name);
        uint64_t seed = files[i].same_in_every_version ? 1 : (version + 1) * 10 + i;
        if (as_text)
            write_text_file(path, seed, files[i].size);
        else
            write_random_file(path, seed, files[i].size);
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
    if (found == ERR_NOT_FOUND)
        return OK;
    TRY(found);
    return forget_snapshot(item);
}

/* Keeps the 32 bytes before `end`. */
static void note_sample(fault_setup *s, const uint8_t *end) {
    memcpy(vec_push(&s->old_ciphertext), end - sizeof(digest), sizeof(digest));
}

static void note_ciphertext(fault_setup *s, const vault *v) {
    store *data = s->w->stores.data;
    SCOPED(strings) names = {0};
    INSIST(store_names(data, layout_prefix(BLOB_PACK, &v->id).s, &names));
    INSIST(store_names(data, layout_prefix(BLOB_STATE, &v->id).s, &names));
    vec_each (name, &names) {
        SCOPED(buf) bytes = {0};
        INSIST(store_get(data, *name, MIB, &bytes));
        if (layout_parse(*name).kind == BLOB_STATE) {
            note_sample(s, bytes.p + bytes.n);
            continue;
        }
        AUTO_FREE container_table table = {0};
        INSIST(container_read_table(buf_span(&bytes), bytes.n, &table));
        vec_each (row, &table)
            note_sample(s, bytes.p + row->offset + row->size);
    }
}

/* Keeps a sample of the package of a file that only lab has. */
static void note_package(fault_setup *s, vault *lab, const digest *saved, const char *path) {
    digest id = extent_of_file(lab->s, "lab", saved, path).chunk.package;
    SCOPED(get_packages_reply) reply = {0};
    INSIST(packages_download(lab, (id_list){.at = &id, .n = 1}, &reply));
    note_sample(s, reply.pieces.at[0].p + reply.pieces.at[0].n);
}

static void fill_repository(fault_setup *s) {
    world *w = s->w;
    SCOPED(session) ann = {0};
    SCOPED(session) bob = {0};
    SCOPED(vault) lab = {0};
    SCOPED(rekey_report) report = {0};
    world_add_user(w, "boss", ADMIN_ATTRIBUTE);
    world_add_user(w, "ann", "dept:lab");
    world_add_user(w, "bob", "dept:lab");
    session_free(&w->admin);
    INSIST(world_login(w, "ann", NULL, &ann));
    INSIST(world_login(w, "bob", NULL, &bob));
    for (size_t version = 0; version < VERSIONS; version++)
        write_version(version, s->command == DO_COMPACT);
    INSIST(vault_create(&ann, "lab", &(vault_change){.readers = "dept:lab"}, &lab));
    s->forgotten = save(&ann, "lab", "v0");
    s->older = save(&ann, "lab", "v1");
    INSIST(vault_rekey(&lab, &(vault_change){.lazy = true}, &report));
    if (s->command == DO_CHECKPOINT)
        INSIST(make_checkpoint(w->repo));
    s->newer = save(&ann, "lab", "v2");
    s->bobs = save(&bob, "bob", "v1");
    if (s->command == DO_COMPACT)
        s->half_dead = extent_of_file(&ann, "lab", &s->forgotten, "v0/shared").chunk.package;
    if (s->command == DO_DATA_REKEY) {
        note_package(s, &lab, &s->forgotten, "v0/own");
        note_package(s, &lab, &s->newer, "v2/own");
    }
    INSIST(forget(&ann, &s->forgotten));
    note_ciphertext(s, &lab);
}

static STATUS recover(const char *repo) {
    SCOPED(repository) stores = {0};
    recovery found = {0};
    TRY(repository_relocate(repo, &(locations){0}, &stores));
    TRY(repository_recover(&stores, NULL, NULL, &found));
    REQUIRE(found.lost == 0 && found.unreadable == 0);
    /* If the store refuses a write, a recovery only fills the catalog, and warns that this is so. */
    journal_position position;
    TRY(position_get(stores.catalog, &position));
    REQUIRE(position.stage != ENTRY_DETACHED);
    return OK;
}

static void strip_to_release_1_0(fault_setup *s) {
    sqlite3 *database = NULL;
    require_memory(sqlite3_open("repo/catalog.db", &database) == SQLITE_OK);
    require_memory(
        sqlite3_exec(
            database,
            "DROP INDEX substitutions; DROP TABLE journal; DROP TABLE outbox; DROP TABLE small_files;"
            "DROP TABLE suspensions; DROP TABLE data_rekeys; ALTER TABLE signers DROP COLUMN vaults;"
            "DROP TABLE deletions; DROP TABLE holds; DROP TABLE fallbacks;"
            "DROP TABLE forgotten; ALTER TABLE meta RENAME COLUMN newest_roster TO roster;"
            "UPDATE meta SET version = 1",
            NULL, NULL, NULL) == SQLITE_OK);
    sqlite3_close(database);
    require_memory(shell("cd repo && rm -r journal spare starts reserve && "
                         "echo '{\"reed\": \"repository\", \"version\": 1, \"id\": \"%s\"}' >config",
                         hex_id(&s->w->stores.id).s) == 0);
    s->new_line = 1;
}

static void make_gap(fault_setup *s) {
    SCOPED(repository) stores = {0};
    journal_end end;
    INSIST(repository_locate(s->w->repo, &stores));
    INSIST(repository_open(&stores));
    INSIST(journal_find_end(stores.journal, &end));
    blob_name lost = layout_entry(end.number / 2, NULL);
    INSIST(store_remove(stores.keys, lost.s));
    INSIST(store_remove(stores.keys, layout_spare(lost.s).s));
    s->new_line = end.number + 1;
}

static bool mirrors(tested_command command) {
    return command == DO_FIRST_MIRROR || command == DO_MIRROR;
}

/* Its catalogs are made anew each time and outside the site, so that equal mirrors make equal sites. */
static STATUS update_mirror(const char *from, const char *to) {
    AUTO_FREE char *site = path_parent(to);
    AUTO_FREE char *cache_directory = xprintf("%s-catalogs", site);
    SCOPED(repository) target = {0};
    SCOPED(repository) source = {.cache_directory = cache_directory};
    INSIST(make_directories(source.cache_directory, 0700));
    file_tree_store(&(file_tree){0}, source.cache_directory);
    TRY(repository_locate(from, &source));
    TRY(repository_relocate(to, &(locations){0}, &target));
    return mirror_update(&source, &target, &(mirror_plan){.max_deleted = ALL_PER_MILLION, .threads = 1},
                         &(reed_mirror_result){0});
}

static STATUS rekey(session *ann, bool with_data) {
    SCOPED(vault) lab = {0};
    SCOPED(rekey_report) report = {0};
    TRY(vault_open(ann, "lab", &lab));
    const vault_change rights = {.readers = "ann"};
    TRY(with_data ? vault_rekey_with_data(&lab, &rights, &report) : vault_rekey(&lab, &rights, &report));
    REQUIRE(report.unopenable == 0);
    return OK;
}

static STATUS administer(session *boss, const char *repo, tested_command command) {
    SCOPED(repository) stores = {0};
    TRY(repository_locate(repo, &stores));
    SCOPED(authority_custody) custody = {.key_store = authority_in_store_of(&stores)};
    TRY(custody_fetch(&custody));
    TRY(custody_unlock(&custody, span_text(WORLD_PASSPHRASE)));
    SCOPED(roster_change) edit = {.s = boss, .custody = &custody};
    SCOPED(vault_outcomes) outcomes = {0};
    if (command == DO_ROTATE)
        return authority_rotate(&edit, false, &outcomes);
    return member_revoke(&edit, "bob", &(strings){0}, (rekey_options){0}, &outcomes);
}

static void put_mirror_in_place(const fault_setup *s) {
    INSIST(make_directories("first/mirror", 0777));
    if (s->command == DO_PROMOTE) {
        SCOPED(session) boss = {0};
        INSIST(update_mirror("repo", "first/mirror"));
        INSIST(world_login(s->w, "boss", NULL, &boss));
        INSIST(administer(&boss, "repo", DO_REVOKE));
    } else if (s->command == DO_MIRROR) {
        SCOPED(session) ann = {0};
        prune_reply pruned;
        INSIST(update_mirror("repo", "first/mirror"));
        INSIST(world_login(s->w, "ann", NULL, &ann));
        save(&ann, "lab", "v3");
        INSIST(forget(&ann, &s->older));
        INSIST(rekey(&ann, false));
        INSIST(prune_run(&ann, 0, &pruned));
    }
    require_memory(rename("repo", "source") == 0 && rename("first/mirror", "repo") == 0);
}

void fault_setup_create(fault_setup *s) {
    repeatable_begin(PHASE_SETUP);
    s->w = world_new(NULL);
    fill_repository(s);
    repository_close_catalog(&s->w->stores);
    if (s->command == DO_MIGRATE)
        strip_to_release_1_0(s);
    else if (s->command == DO_RECOVER)
        make_gap(s);
    else if (mirrors(s->command) || s->command == DO_PROMOTE)
        put_mirror_in_place(s);
    static const char *const parts[] = {"repo", "cache", "state"};
    for (size_t i = 0; i < COUNT(parts); i++)
        file_tree_load(&s->site, s->w->root, parts[i]);
}

void fault_setup_free(fault_setup *s) {
    file_tree_free(&s->site);
    idmap_free(&s->verified);
    world_free(s->w);
    free(s->old_ciphertext.at);
}

char *site_enter(const char *site) {
    AUTO_FREE char *cache_home = xprintf("%s/cache", site);
    AUTO_FREE char *state_home = xprintf("%s/state", site);
    setenv("XDG_CACHE_HOME", cache_home, 1);
    setenv("XDG_STATE_HOME", state_home, 1);
    return xprintf("%s/repo", site);
}

static STATUS compact(session *ann) {
    compaction_report report = {0};
    prune_reply pruned;
    TRY(compact_vaults(ann, &report));
    TRY(prune_run(ann, 0, &pruned));
    REQUIRE(report.vaults_left == 0);
    return OK;
}

static STATUS perform(const fault_setup *s, session *actor, const char *repo) {
    prune_reply pruned;
    switch (s->command) {
    case DO_BACKUP:
        return backup_path(actor, "lab", "v3", NULL);
    case DO_REKEY:
    case DO_DATA_REKEY:
        return rekey(actor, s->command == DO_DATA_REKEY);
    case DO_COMPACT:
        return compact(actor);
    case DO_REVOKE:
    case DO_ROTATE:
        return administer(actor, repo, s->command);
    case DO_FORGET:
    case DO_MIGRATE:
        return forget(actor, &s->older);
    default:
        return prune_run(actor, 0, &pruned);
    }
}

static STATUS promote(const char *repo) {
    reed_open_options login = {.struct_size = sizeof login,
                               .repository = repo,
                               .identity_file = "boss.id",
                               .passphrase = WORLD_PASSPHRASE,
                               .threads = 1};
    reed_promote_options options = {.struct_size = sizeof options, .despite_original = true};
    AUTO_RESULT reed_promote_result *result = NULL;
    return reed_promote(NULL, &login, &options, &result);
}

status site_run_command(const fault_setup *s, const char *repo, bool *done) {
    if (mirrors(s->command) || s->command == DO_PROMOTE) {
        TRY(mirrors(s->command) ? update_mirror("source", repo) : promote(repo));
        *done = true;
        return OK;
    }
    if (s->command == DO_RECOVER || s->command == DO_CHECKPOINT) {
        TRY(s->command == DO_RECOVER ? recover(repo) : make_checkpoint(repo));
        *done = true;
        return OK;
    }
    SCOPED(session) actor = {0};
    bool by_admin = s->command == DO_REVOKE || s->command == DO_ROTATE;
    TRY(world_login(s->w, by_admin ? "boss" : "ann", repo, &actor));
    /* One thread of each kind, so that the Nth operation is the same one every time. */
    actor.threads = 1;
    actor.lanes = 1;
    TRY(perform(s, &actor, repo));
    *done = true;
    return OK;
}

static STATUS verify_contents(history_item *item) {
    SCOPED(object_reader) objects = {.v = item->v};
    TRY(history_open(item));
    for (size_t i = 0; i < COUNT(files); i++) {
        AUTO_FREE char *path = xprintf("%s/%s", item->summary.paths.at[0], files[i].name);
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
    vault_info info;
    TRY(vault_get_info(lab, NULL, &info));
    REQUIRE(!info.wrapping && (command != DO_DATA_REKEY || info.wrap_epoch > 2));
    bool rekeyed = command == DO_REKEY || command == DO_DATA_REKEY || command == DO_REVOKE ||
                   command == DO_ROTATE || command == DO_MIRROR || command == DO_PROMOTE;
    if (!rekeyed)
        return OK;
    ciphertext_search search = {.s = s, .data = stores->data};
    return store_list(stores->data, "", holds_no_old_ciphertext, &search);
}

/* Whether a server would take it for the live repository. */
static STATUS opens_as_live(const char *repo, bool *is_live) {
    SCOPED(repository) stores = {0};
    status located = repository_locate(repo, &stores);
    *is_live = located == OK && !stores.is_mirror;
    return stores.promoting_from ? OK : located;
}

status site_verify(const fault_setup *s, const char *repo, bool done) {
    if (s->command == DO_PROMOTE && !done) {
        /* A copy is live only once all of the promotion has taken effect. */
        TRY(opens_as_live(repo, &done));
        if (!done)
            return OK;
    }
    SCOPED(session) boss = {0};
    SCOPED(history) h = {0};
    status opened = world_login(s->w, "boss", repo, &boss);
    if (opened == ERR_NO_REPO && s->command == DO_FIRST_MIRROR && !done)
        return OK;
    TRY(opened);
    TRY(history_load(&boss, NULL, may_read, &h));
    REQUIRE(h.damaged == 0 && h.vaults.n == 2);
    REQUIRE(has(&h, &s->newer) && has(&h, &s->bobs) && !has(&h, &s->forgotten));
    REQUIRE(forgets(s->command) || has(&h, &s->older));
    /* A mirror is in the old state or in the new one, which has another snapshot in place of the older. */
    REQUIRE(!mirrors(s->command) || h.items.n == 3);
    vec_each (item, &h.items)
        TRY(verify_contents(item));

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

status site_verify_from_store(const fault_setup *s, const char *repo, bool done) {
    if (!done && s->new_line && !has_new_line(s, repo))
        TRY(recover(repo));
    return site_verify(s, repo, done);
}
