#include "client/restore/mount_paths.h"

#include "base/clock.h"
#include "client/read/latest.h"
#include "crypto/sha256.h"

#define MOST_REMEMBERED (32 * MIB)
#define RELOAD_SECONDS 2.0
enum { SHORT_ID_BYTES = 4 };

static void forget_nodes(mount_paths *m) {
    for (size_t i = 0; i < m->nodes.cap; i++) {
        if (m->nodes.slots[i].value)
            node_free(m->nodes.slots[i].value);
        free(m->nodes.slots[i].value);
    }
    idmap_free(&m->nodes);
    m->remembered = 0;
}

void mount_paths_free(mount_paths *m) {
    forget_nodes(m);
    diskmap_free(&m->homes);
}

static const node *remember(mount_paths *m, span path, const entry *e) {
    digest key = sha256(path);
    node *n = idmap_get(&m->nodes, &key);
    if (n)
        return n;
    node_set(n = xcalloc(1, sizeof *n), e, NULL);
    idmap_put(&m->nodes, &key, n);
    m->remembered += sizeof *n + n->storage.cap;
    return n;
}

void mount_expect(mount_paths *m, span path, const entry *e) {
    if (m->remembered < MOST_REMEMBERED)
        remember(m, path, e);
}

static STATUS reload(mount_paths *m) {
    if (clock_seconds() - m->loaded < RELOAD_SECONDS)
        return OK;
    SCOPED(history) fresh = {0};
    vec_each (v, &m->h->vaults) {
        status result = may_read(vault_head(v), v->s->self) ? history_add(&fresh, v) : OK;
        TRY(result == ERR_NOT_FOUND ? OK : result);
    }
    TRY(history_narrow(&fresh, m->filter));
    history old = *m->h;
    m->h->items = fresh.items;
    fresh.items = old.items;
    m->loaded = clock_seconds();
    return OK;
}

phrase mount_snapshot_name(const mount_paths *m, const history_item *item) {
    vec_each (other, &m->h->items)
        if (other != item && other->v == item->v &&
            memcmp(&other->root.id, &item->root.id, SHORT_ID_BYTES) == 0)
            return hex_id(&item->root.id);
    return short_id(&item->root.id);
}

/* NULL also if the name is ambiguous: a writer can make an id that starts like another's, or claim another's
 * host. */
static history_item *find_snapshot(const mount_paths *m, const vault *v, span name) {
    history_item *found = NULL;
    if (span_equal(name, span_text("latest")))
        return latest_snapshot(m->h, v, clock_unix(), &found) == OK ? found : NULL;
    AUTO_FREE char *text = xstrndup(name.p, name.n);
    digest id;
    if ((name.n != 2 * sizeof id && name.n != (size_t)2 * SHORT_ID_BYTES) ||
        !hex_decode(text, &id, name.n / 2))
        return NULL;
    vec_each (item, &m->h->items) {
        if (item->v != v || memcmp(&item->root.id, &id, name.n / 2) != 0)
            continue;
        if (found)
            return NULL;
        found = item;
    }
    return found;
}

/* A few directories that each held the next one twice would make a tree without end. */
status mount_open_directory(mount_paths *m, const mount_place *p, span path, source *src,
                            directory_cursor *c) {
    const char *below = memchr(path.p + 1, '/', path.n - 1);
    size_t top = (size_t)(below - (const char *)path.p) + 1;
    top += strcspn((const char *)path.p + top, "/");
    digest key = SHA256_OF({path.p, top}, SPAN_OF(p->n->e.object)), here = sha256(path);
    SCOPED(buf) home = {0};
    bool known = false;
    directory_open(c, src, &p->n->e);
    if (p->n->e.type != ENTRY_DIRECTORY)
        return ERR_NOT_FOUND;
    if (p->n->e.has_object)
        TRY(diskmap_get(&m->homes, SPAN_OF(key), &home, &known));
    if (known && !span_equal(buf_span(&home), SPAN_OF(here)))
        return failure(ERR_DAMAGED, "the snapshot uses one directory twice");
    return known || !p->n->e.has_object ? OK : diskmap_put(&m->homes, SPAN_OF(key), SPAN_OF(here));
}

static span component(const char *slash) {
    return (span){(const uint8_t *)slash + 1, strcspn(slash + 1, "/")};
}

static span up_to(const char *path, const char *end) {
    return (span){(const uint8_t *)path, (size_t)(end - path)};
}

/* With `opened`, the path's last entry is looked up again together with its extents. */
static STATUS descend(mount_paths *m, const char *path, const char *at, mount_place *p, window *opened) {
    for (const char *end; *at; at = end) {
        span name = component(at);
        end = at + 1 + name.n;
        digest key = sha256(up_to(path, end));
        const node *known = opened && !*end ? NULL : idmap_get(&m->nodes, &key);
        if (known) {
            p->n = known;
            continue;
        }
        if (m->remembered > 4 * MOST_REMEMBERED)
            return failure(ERR_DAMAGED, "the directories down to here hold too much metadata");
        SCOPED(source) src = {p->v};
        SCOPED(directory_cursor) c = {0};
        const entry *e = NULL;
        const extent *small;
        TRY(mount_open_directory(m, p, up_to(path, at), &src, &c));
        TRY(directory_find(&c, name, &e));
        if (!e)
            return ERR_NOT_FOUND;
        p->n = remember(m, up_to(path, end), e);
        if (opened && !*end) {
            TRY(directory_extents(&c, e, &small));
            window_open(opened, p->v, e, small);
        }
    }
    return OK;
}

status mount_resolve(mount_paths *m, const char *path, mount_place *p, window *opened) {
    *p = (mount_place){0};
    if (m->remembered > MOST_REMEMBERED)
        forget_nodes(m);
    span name = component(path);
    vec_each (v, &m->h->vaults)
        if (span_equal(name, span_text(vault_head(v)->name)) && may_read(vault_head(v), v->s->self))
            p->v = v;
    const char *at = path + 1 + name.n;
    if (!p->v || !*at)
        return p->v || !name.n ? OK : ERR_NOT_FOUND;
    name = component(at);
    at += 1 + name.n;
    p->is_latest = span_equal(name, span_text("latest"));
    if (p->is_latest || !find_snapshot(m, p->v, name))
        TRY(reload(m));
    history_item *item = find_snapshot(m, p->v, name);
    p->item = item;
    if (!item || p->is_latest)
        return item && !*at ? OK : ERR_NOT_FOUND;
    TRY(history_open(item));
    p->n = remember(m, up_to(path, at), &item->about.root);
    return descend(m, path, at, p, opened);
}

status mount_list_top(mount_paths *m, const mount_place *p, strings *names) {
    TRY(reload(m));
    vec_each (v, &m->h->vaults)
        if (!p->v && may_read(vault_head(v), v->s->self))
            strings_add(names, vault_head(v)->name);
    vec_each (item, &m->h->items)
        if (item->v == p->v)
            strings_add(names, mount_snapshot_name(m, item).s);
    if (p->v && find_snapshot(m, p->v, span_text("latest")))
        strings_add(names, "latest");
    return OK;
}
