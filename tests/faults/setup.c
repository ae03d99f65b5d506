#include "faults/setup.h"

#include "base/file.h"
#include "client/pieces.h"
#include "client/requests.h"
#include "client/upkeep/prune.h"
#include "faults/commands.h"
#include "faults/repeatable.h"
#include "format/container.h"
#include "journal/line.h"
#include "os/atomic_file.h"
#include "support/bundled.h"
#include "support/checkpoint.h"
#include "support/intruder.h"

#include <sqlite3.h>
#include <stdio.h>

enum { VERSIONS = 4, TINY_FILE_BYTES = 40 };

const saved_file saved_files[SAVED_FILE_COUNT] = {
    {.name = "shared", .size = LARGE_FILE_BYTES, .same_in_every_version = true},
    {.name = "own", .size = LARGE_FILE_BYTES},
    {.name = "tiny", .size = TINY_FILE_BYTES}};

const saved_file patient_files[PATIENT_FILE_COUNT] = {{.name = "patient-large", .size = 3 * LARGE_FILE_BYTES},
                                                      {.name = "patient-small", .size = SMALL_FILE_BYTES},
                                                      {.name = "patient-tiny", .size = TINY_FILE_BYTES}};

static void write_patient_files(size_t version) {
    for (size_t i = 0; i < COUNT(patient_files); i++) {
        AUTO_FREE char *path = xprintf("v%zu/%s", version, patient_files[i].name);
        write_marked_file(path, PATIENT_MARK, patient_files[i].size);
    }
}

/* Writes the directory v0, v1 and so on. Only text is bundled. */
static void write_version(size_t version, bool as_text) {
    for (size_t i = 0; i < COUNT(saved_files); i++) {
        AUTO_FREE char *path = xprintf("v%zu/%s", version, saved_files[i].name);
        uint64_t seed = saved_files[i].same_in_every_version ? 1 : (version + 1) * 10 + i;
        if (as_text)
            write_text_file(path, seed, saved_files[i].size);
        else
            write_random_file(path, seed, saved_files[i].size);
    }
}

static digest save(session *s, const char *vault_name, const char *version) {
    backup_report report = {0};
    INSIST(backup_path(s, vault_name, version, &report));
    return report.snapshot;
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

static void steal_stubs(fault_setup *s) {
    SCOPED(intruder) thief = {0};
    intruder_steal(&thief, "bob");
    require_memory(intruder_count_opened(&thief, PATIENT_MARK) >= PATIENT_FILE_COUNT);
    vec_each (x, &thief.stubs)
        vec_add(&s->old_stubs, *x);
    AUTO_FREE digests samples = intruder_samples_of(&thief, PATIENT_MARK);
    vec_each (sample, &samples)
        vec_add(&s->old_ciphertext, *sample);
}

static void guard(const fault_setup *s, vault *lab) {
    INSIST(
        ask_hold(lab->s->storage, &(hold_request){.vault = lab->id, .snapshots = {.at = &s->newer, .n = 1}}));
    if (s->command == DO_REVERT)
        INSIST(run_garbage(lab->s));
    else if (s->command == DO_CONFIRM)
        INSIST(run_rekey(lab->s, true));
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
        write_version(version, s->command == DO_COMPACT || s->command == DO_ERASE);
    for (size_t version = 0; s->command == DO_ERASE && version < VERSIONS; version++)
        write_patient_files(version);
    INSIST(vault_create(&ann, "lab", &(vault_change){.readers = "dept:lab"}, &lab));
    s->forgotten = save(&ann, "lab", "v0");
    s->older = save(&ann, "lab", "v1");
    INSIST(vault_rekey(&lab, &(vault_change){.lazy = true}, &report));
    if (s->command == DO_CHECKPOINT)
        INSIST(make_checkpoint(w->repo));
    s->newer = save(&ann, "lab", "v2");
    if (s->command == DO_ERASE) {
        require_memory(shell("rm v*/" PATIENT_PATTERN) == 0);
        steal_stubs(s);
    }
    s->bobs = save(&bob, "bob", "v1");
    if (s->command == DO_COMPACT)
        s->half_dead = extent_of_file(&ann, "lab", &s->forgotten, "v0/shared").chunk.package;
    if (s->command == DO_DATA_REKEY || s->command == DO_CONFIRM) {
        note_package(s, &lab, &s->forgotten, "v0/own");
        note_package(s, &lab, &s->newer, "v2/own");
    }
    INSIST(run_forget(&ann, &s->forgotten));
    note_ciphertext(s, &lab);
    if (meets_garbage(s->command) || s->command == DO_CONFIRM)
        guard(s, &lab);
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

static void put_mirror_in_place(const fault_setup *s) {
    INSIST(make_directories("first/mirror", 0777));
    if (s->command == DO_PROMOTE) {
        SCOPED(session) boss = {0};
        INSIST(run_mirror("repo", "first/mirror"));
        INSIST(world_login(s->w, "boss", NULL, &boss));
        INSIST(run_as_admin(&boss, "repo", DO_REVOKE));
    } else if (s->command == DO_MIRROR) {
        SCOPED(session) ann = {0};
        prune_reply pruned;
        INSIST(run_mirror("repo", "first/mirror"));
        INSIST(world_login(s->w, "ann", NULL, &ann));
        save(&ann, "lab", "v3");
        INSIST(run_forget(&ann, &s->older));
        INSIST(run_rekey(&ann, false));
        INSIST(prune_run(&ann, 0, &pruned));
    }
    require_memory(rename("repo", "source") == 0 && rename("first/mirror", "repo") == 0);
}

void fault_setup_create(fault_setup *s) {
    repeatable_begin(PHASE_SETUP);
    s->w = world_new(NULL);
    fill_repository(s);
    repository_close_catalog(&s->w->stores);
    if (s->is_dispersed)
        INSIST(run_move(s->w->repo, true));
    if (s->command == DO_REFILL)
        require_memory(shell("rm -r repo/site-0") == 0);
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
    free(s->old_stubs.at);
}

/* These files name the stores of a dispersal by absolute paths, and a copy of the site lies elsewhere. */
static void adopt_stores(const char *site, const char *name) {
    AUTO_FREE char *path = xprintf("%s/repo/%s", site, name);
    SCOPED(buf) text = {0};
    SCOPED(buf) changed = {0};
    if (file_read(path, MIB, &text) != OK)
        return;
    const char *rest = buf_string(&text);
    for (const char *end; (end = strstr(rest, "/repo/site-")); rest = end + 1) {
        const char *quote = memrchr(rest, '"', (size_t)(end - rest));
        buf_printf(&changed, "%.*s%s/", (int)(quote + 1 - rest), rest, site);
    }
    if (changed.n == 0)
        return;
    buf_printf(&changed, "%s", rest);
    INSIST(file_write(path, (const span[]){buf_span(&changed)}, 1, 0600, FILE_REPLACE));
}

char *site_enter(const char *site) {
    AUTO_FREE char *cache_home = xprintf("%s/cache", site);
    AUTO_FREE char *state_home = xprintf("%s/state", site);
    setenv("XDG_CACHE_HOME", cache_home, 1);
    setenv("XDG_STATE_HOME", state_home, 1);
    const blob_name naming_stores[] = {layout_config(), layout_spare(layout_config().s),
                                       layout_move_note(MOVE_FROM), layout_move_note(MOVE_TO)};
    for (size_t i = 0; i < COUNT(naming_stores); i++)
        adopt_stores(site, naming_stores[i].s);
    return xprintf("%s/repo", site);
}
