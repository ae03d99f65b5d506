#include "support/bundled.h"

#include "base/file.h"
#include "catalog/pieces.h"
#include "catalog/vaults.h"
#include "client/backup/writer/object_sender.h"
#include "client/read/walk.h"
#include "client/requests.h"
#include "client/upkeep/forget.h"
#include "client/upkeep/prune.h"
#include "support/check.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

void write_text_file(const char *path, uint64_t seed, size_t size) {
    AUTO_FREE char *parent = path_parent(path);
    AUTO_FREE uint8_t *bytes = xcalloc(size + 1, 1);
    rng_fill(&(rng){.state = seed}, bytes, size);
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)('a' + bytes[i] % 16);
    INSIST(make_directories(parent, 0755));
    AUTO_CLOSE int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    require_memory(write_fully(fd, (span){.p = bytes, .n = size}, -1));
}

void set_small_files(const char *directory, uint64_t seed, size_t count) {
    for (size_t i = 0;; i++) {
        AUTO_FREE char *path = xprintf("%s/%03zu", directory, i);
        if (i < count)
            write_text_file(path, seed * 1000 + i, SMALL_FILE_BYTES);
        else if (unlink(path) != 0)
            return;
    }
}

bundled_vault *bundled_vault_new(void) {
    bundled_vault *b = xcalloc(1, sizeof *b);
    b->w = world_new(NULL);
    world_add_user(b->w, "ann", "");
    world_add_user(b->w, "bob", "");
    INSIST(world_login(b->w, "ann", NULL, &b->ann));
    INSIST(world_login(b->w, "bob", NULL, &b->bob));
    INSIST(vault_create(&b->ann, "lab", &(vault_change){.readers = "bob", .writers = "bob"}, &b->v));
    return b;
}

void bundled_vault_free(bundled_vault *b) {
    vault_free(&b->v);
    session_free(&b->bob);
    session_free(&b->ann);
    world_free(b->w);
    free(b);
}

void bundled_vault_add_host(bundled_vault *b, session *web) {
    world_add_host(b->w, "web", "lab");
    INSIST(world_login(b->w, "web", NULL, web));
    INSIST(session_refresh(&b->bob));
    INSIST(vault_refresh(&b->v));
}

digest save_small_files(session *by, size_t count) {
    backup_report report = {0};
    set_small_files("data", 1, count);
    INSIST(backup_path(by, "lab", "data", &report));
    return report.snapshot;
}

digest leave_half_a_bundle_dead(bundled_vault *b) {
    digest all = save_small_files(&b->ann, 100);
    digest half = save_small_files(&b->ann, 50);
    forget_by_id(&b->ann, "lab", &all);
    return half;
}

bool restores_small_files(session *by, const digest *id, size_t count) {
    set_small_files("expected", 1, count);
    return shell("rm -rf out") == 0 && restore_path(by, "lab", id, "data", "out") == OK &&
           shell("diff -r expected out") == 0;
}

static history_item *find_snapshot(session *by, const char *vault_name, const digest *id, history *h) {
    history_item *item;
    INSIST(history_load(by, vault_name, may_inspect, h));
    INSIST(history_find(h, hex_id(id).s, &item));
    return item;
}

extent extent_of_file(session *by, const char *vault_name, const digest *id, const char *path) {
    SCOPED(history) h = {0};
    history_item *item = find_snapshot(by, vault_name, id, &h);
    INSIST(history_open(item));
    AUTO_FREE char *absolute = path_absolute(path);
    SCOPED(object_reader) objects = {.v = item->v};
    SCOPED(node) file = {0};
    INSIST(tree_resolve(&objects, &item->summary.root, absolute, &file));
    SCOPED(file_cursor) cursor = {0};
    const extent *first;
    uint64_t offset;
    INSIST(file_open(&cursor, &objects, &file.e, file.small.at));
    INSIST(file_next(&cursor, 0, &first, &offset));
    return *first;
}

have_state state_of_package(const vault *v, const digest *package) {
    SCOPED(have_reply) reply = {0};
    INSIST(ask_have(v->s->storage, &(have_request){.vault = v->id, .ids = {.at = package, .n = 1}}, &reply));
    return reply.states.at[0];
}

bool can_fetch_package(const vault *v, const digest *package) {
    SCOPED(get_packages_reply) reply = {0};
    get_packages_request request = {.vault = v->id, .ids = {.at = package, .n = 1}};
    INSIST(ask_get_packages(v->s->storage, &request, &reply));
    return reply.pieces.at[0].n > 0;
}

digests substitutions_of(const vault *v, const digest *package) {
    SCOPED(get_substitutions_reply) reply = {0};
    get_substitutions_request request = {.vault = v->id, .packages = {.at = package, .n = package != NULL}};
    INSIST(ask_get_substitutions(v->s->storage, &request, &reply));
    digests ids = {0};
    for (size_t i = 0; i < reply.objects.ids.n; i++)
        vec_add(&ids, reply.objects.ids.at[i]);
    return ids;
}

void forget_by_id(session *by, const char *vault_name, const digest *id) {
    SCOPED(history) h = {0};
    INSIST(forget_snapshot(find_snapshot(by, vault_name, id, &h)));
}

void prune_all(session *by) {
    prune_reply pruned;
    INSIST(prune_run(by, 0, &pruned));
}

compaction_report compact_and_prune(session *by) {
    compaction_report report = {0};
    INSIST(compact_vaults(by, &report));
    prune_all(by);
    return report;
}

static size_t check_all_data(session *by, bool repair) {
    SCOPED(check_report) report = {0};
    check_options options = {.repair = repair, .parts = 1, .per_million = CHECK_ALL_DATA};
    INSIST(check_run(by, &options, &report));
    if (report.damaged.n == 0)
        INSIST(check_outcome(&options, &report));
    return report.damaged.n;
}

size_t count_damaged(session *by) {
    return check_all_data(by, false);
}

size_t repair_and_count_damaged(session *by) {
    return check_all_data(by, true);
}

static piece locate(const world *w, const char *vault_name, const digest *id, blob_name *name) {
    SCOPED(repository) stores = {0};
    INSIST(repository_locate(w->repo, &stores));
    INSIST(repository_open(&stores));
    piece_scope scope = {.kind = ANY_PACKAGE};
    piece found;
    db *conn = NULL;
    INSIST(catalog_read(stores.catalog, &conn));
    if (vault_name) {
        AUTO_FREE vault_rows rows = {0};
        INSIST(vaults_list(conn, span_text(vault_name), &rows));
        scope = (piece_scope){.kind = VAULT_OBJECT, .vault = rows.at[0].id, .member = ANY_MEMBER};
    }
    INSIST(pieces_find(conn, scope, id, 1, &found));
    db_return(conn);
    INSIST(pieces_locate(stores.catalog, found.id, &found, name));
    return found;
}

void rot_piece(const world *w, const char *vault_name, const digest *id) {
    blob_name name;
    piece where = locate(w, vault_name, id, &name);
    AUTO_FREE char *path = xprintf("%s/%s", w->repo, name.s);
    require_memory(where.blob && chmod(path, 0600) == 0);
    AUTO_CLOSE int fd = open(path, O_RDWR | O_CLOEXEC);
    off_t last = (off_t)where.offset + where.size - 1;
    uint8_t byte;
    require_memory(read_fully(fd, &byte, 1, last) == 1);
    byte ^= 1;
    require_memory(write_fully(fd, SPAN_OF(byte), last));
}

bool is_package_stored(const world *w, const digest *id) {
    blob_name name;
    return locate(w, NULL, id, &name).blob != 0;
}

status upload_object(session *by, object *made, bool readable, digest *id) {
    SCOPED(vault) v = {0};
    SCOPED(object_sender) sender = {0};
    backup_report report = {0};
    TRY(vault_open(by, "lab", &v));
    TRY(object_sender_open(&sender, &v, NULL, &report));
    if (!readable)
        random_bytes(&sender.key.shared, sizeof sender.key.shared);
    TRY(object_sender_put_uncached(&sender, made, id));
    return object_sender_flush(&sender);
}
