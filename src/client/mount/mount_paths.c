#include "client/mount/mount_paths.h"

#include "base/clock.h"
#include "client/read/latest.h"
#include "crypto/sha256.h"

/* Above the first limit, the entries are forgotten before the next path. One path may go up to the second. */
#define MAX_NODE_BYTES (32 * MIB)
#define MAX_NODE_BYTES_IN_LOOKUP (4 * MAX_NODE_BYTES)
#define RELOAD_SECONDS 2.0
enum { SHORT_ID_BYTES = 4 };

static void forget_nodes(mount_paths *m) {
    for (size_t i = 0; i < m->nodes.cap; i++) {
        node *n = m->nodes.slots[i].value;
        if (n)
            node_free(n);
        free(n);
    }
    idmap_free(&m->nodes);
    m->node_bytes = 0;
}

void mount_paths_free(mount_paths *m) {
    forget_nodes(m);
    diskmap_free(&m->directory_paths);
}

static const node *remember(mount_paths *m, span path, const entry *e) {
    digest key = sha256(path);
    node *n = idmap_get(&m->nodes, &key);
    if (n)
        return n;
    n = xcalloc(1, sizeof *n);
    node_set(n, e, NULL);
    idmap_put(&m->nodes, &key, n);
    m->node_bytes += sizeof *n + n->storage.cap;
    return n;
}

void mount_expect(mount_paths *m, span path, const entry *e) {
    if (m->node_bytes < MAX_NODE_BYTES)
        remember(m, path, e);
}

static bool is_readable(const vault *v) {
    return may_read(vault_head(v), v->s->self);
}

/* Lists the snapshots again, unless that was done a moment ago. The vaults stay, since open files use them.
 */
static STATUS reload(mount_paths *m) {
    if (clock_seconds() - m->loaded_at < RELOAD_SECONDS)
        return OK;
    SCOPED(history) fresh = {.scope = m->snapshots->scope};
    vec_each (v, &m->snapshots->vaults) {
        if (!is_readable(v))
            continue;
        status result = history_add(&fresh, v);
        bool vault_is_gone = result == ERR_NOT_FOUND;
        if (!vault_is_gone)
            TRY(result);
    }
    TRY(history_narrow(&fresh, m->filter));
    /* The lists change places, so that the old one is freed with `fresh`. */
    history old = *m->snapshots;
    m->snapshots->items = fresh.items;
    fresh.items = old.items;
    m->loaded_at = clock_seconds();
    return OK;
}

phrase mount_snapshot_name(const mount_paths *m, const history_item *item) {
    vec_each (other, &m->snapshots->items) {
        bool starts_alike = memcmp(&other->root.id, &item->root.id, SHORT_ID_BYTES) == 0;
        if (other != item && other->v == item->v && starts_alike)
            return hex_id(&item->root.id);
    }
    return short_id(&item->root.id);
}

/* NULL also if it is in doubt, since a writer can claim another's host. */
static history_item *find_latest(const mount_paths *m, const vault *v) {
    history_item *found = NULL;
    if (latest_snapshot(m->snapshots, v, clock_unix(), &found) != OK)
        return NULL;
    return found;
}

/* NULL also if the name is ambiguous, since a writer can make an id that starts like another's. */
static history_item *find_by_id(const mount_paths *m, const vault *v, span name) {
    AUTO_FREE char *text = xstrndup(name.p, name.n);
    digest id;
    size_t id_bytes = name.n / 2;
    bool has_known_length = name.n == 2 * sizeof id || name.n == (size_t)2 * SHORT_ID_BYTES;
    if (!has_known_length || !hex_decode(text, &id, id_bytes))
        return NULL;
    history_item *found = NULL;
    vec_each (item, &m->snapshots->items) {
        if (item->v != v || memcmp(&item->root.id, &id, id_bytes) != 0)
            continue;
        if (found)
            return NULL;
        found = item;
    }
    return found;
}

/* The name that follows a slash. */
static span component(const char *slash) {
    return (span){(const uint8_t *)slash + 1, strcspn(slash + 1, "/")};
}

/* The slash or the NUL that ends that name. */
static const char *end_of_component(const char *slash) {
    return slash + 1 + component(slash).n;
}

static span up_to(const char *path, const char *end) {
    return (span){(const uint8_t *)path, (size_t)(end - path)};
}

/* A few directories that each held the next one twice would make a tree without end. So within a snapshot,
 * a directory's object belongs to the first path that it is met at. */
static STATUS claim_directory(mount_paths *m, span path, const digest *directory_object) {
    const char *text = (const char *)path.p;
    span snapshot_path = up_to(text, end_of_component(end_of_component(text)));
    digest key = SHA256_OF(snapshot_path, SPAN_OF(*directory_object));
    digest this_path = sha256(path);
    SCOPED(buf) first_path = {0};
    bool known;
    TRY(diskmap_get(&m->directory_paths, SPAN_OF(key), &first_path, &known));
    if (!known)
        return diskmap_put(&m->directory_paths, SPAN_OF(key), SPAN_OF(this_path));
    if (!span_equal(buf_span(&first_path), SPAN_OF(this_path)))
        return failure(ERR_DAMAGED, "the snapshot uses one directory twice");
    return OK;
}

status mount_open_directory(mount_paths *m, const mount_place *place, span path, object_reader *objects,
                            directory_cursor *cursor) {
    const entry *e = &place->n->e;
    directory_open(cursor, objects, e);
    if (e->type != ENTRY_DIRECTORY)
        return ERR_NOT_FOUND;
    if (!e->has_object)
        return OK;
    return claim_directory(m, path, &e->object);
}

/* Moves the place down to the name that follows `slash` in the path, by reading the directory. */
static STATUS look_up(mount_paths *m, const char *path, const char *slash, mount_place *place,
                      window *opened) {
    if (m->node_bytes > MAX_NODE_BYTES_IN_LOOKUP)
        return failure(ERR_DAMAGED, "the directories down to here hold too much metadata");
    SCOPED(object_reader) objects = {.v = place->v};
    SCOPED(directory_cursor) cursor = {0};
    TRY(mount_open_directory(m, place, up_to(path, slash), &objects, &cursor));
    const entry *e = NULL;
    TRY(directory_find(&cursor, component(slash), &e));
    if (!e)
        return ERR_NOT_FOUND;
    place->n = remember(m, up_to(path, end_of_component(slash)), e);
    if (!opened)
        return OK;
    const extent *small;
    TRY(directory_extents(&cursor, e, &small));
    window_open(opened, place->v, e, small);
    return OK;
}

/* Follows the rest of the path, from `slash` on. */
static STATUS descend(mount_paths *m, const char *path, const char *slash, mount_place *place,
                      window *opened) {
    while (*slash) {
        const char *end = end_of_component(slash);
        /* An entry is remembered without its extents, so a file that is to be opened is looked up again. */
        if (opened && !*end)
            return look_up(m, path, slash, place, opened);
        digest key = sha256(up_to(path, end));
        const node *known = idmap_get(&m->nodes, &key);
        if (known)
            place->n = known;
        else
            TRY(look_up(m, path, slash, place, NULL));
        slash = end;
    }
    return OK;
}

static vault *find_vault(const mount_paths *m, span name) {
    vault *found = NULL;
    vec_each (v, &m->snapshots->vaults)
        if (span_equal(name, span_text(vault_head(v)->name)) && is_readable(v))
            found = v;
    return found;
}

/* A snapshot that is not in the list may have been made since. */
static STATUS find_snapshot(mount_paths *m, const vault *v, span name, history_item **out) {
    *out = find_by_id(m, v, name);
    if (!*out) {
        TRY(reload(m));
        *out = find_by_id(m, v, name);
    }
    return *out ? OK : ERR_NOT_FOUND;
}

status mount_resolve(mount_paths *m, const char *path, mount_place *place, window *opened) {
    *place = (mount_place){0};
    if (m->node_bytes > MAX_NODE_BYTES)
        forget_nodes(m);
    span vault_name = component(path);
    if (vault_name.n == 0)
        return OK;
    place->v = find_vault(m, vault_name);
    if (!place->v)
        return ERR_NOT_FOUND;
    const char *after_vault = end_of_component(path);
    if (!*after_vault)
        return OK;

    span snapshot_name = component(after_vault);
    const char *after_snapshot = end_of_component(after_vault);
    if (span_equal(snapshot_name, span_text(LATEST_NAME))) {
        TRY(reload(m));
        place->is_latest = true;
        place->item = find_latest(m, place->v);
        /* The kernel follows the link itself, so no path goes through it. */
        return place->item && !*after_snapshot ? OK : ERR_NOT_FOUND;
    }
    history_item *item;
    TRY(find_snapshot(m, place->v, snapshot_name, &item));
    place->item = item;
    TRY(history_open(item));
    place->n = remember(m, up_to(path, after_snapshot), &item->summary.root);
    return descend(m, path, after_snapshot, place, opened);
}

status mount_list_top(mount_paths *m, const mount_place *place, strings *names) {
    TRY(reload(m));
    if (!place->v) {
        vec_each (v, &m->snapshots->vaults)
            if (is_readable(v))
                strings_add(names, vault_head(v)->name);
        return OK;
    }
    vec_each (item, &m->snapshots->items)
        if (item->v == place->v)
            strings_add(names, mount_snapshot_name(m, item).s);
    if (find_latest(m, place->v))
        strings_add(names, LATEST_NAME);
    return OK;
}
