#define FUSE_USE_VERSION 31
#include "client/restore/mount.h"

#include "base/report.h"
#include "base/text.h"
#include "client/read/walk.h"
#include "client/read/window.h"
#include "crypto/sha256.h"

#include <errno.h>
#include <fuse.h>
#include <fuse_lowlevel.h>
#include <poll.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define MOST_REMEMBERED (32 * MIB)
#define RELOAD_SECONDS 2.0

typedef struct {
    history *h;
    const history_filter *filter;
    double loaded;
    idmap nodes; /* by the hash of the path */
    size_t remembered;
    diskmap homes; /* from a snapshot's directory object to the one path that may have it */
} mounted;

/* What a path names. Above the snapshots `n` is NULL, and at the top `v` is too. */
typedef struct {
    vault *v;
    const history_item *item;
    const node *n;
    bool is_latest;
} place;

static mounted *self(void) {
    return fuse_get_context()->private_data;
}

static int to_errno(status result, const char *path) {
    if (result != OK && result != ERR_ABSENT)
        warning("%s: %s", status_message(), path);
    return result == OK ? 0 : result == ERR_ABSENT ? -ENOENT : result == ERR_DENIED ? -EACCES : -EIO;
}

static void forget_nodes(mounted *m) {
    for (size_t i = 0; i < m->nodes.cap; i++) {
        if (m->nodes.slots[i].value)
            node_free(m->nodes.slots[i].value);
        free(m->nodes.slots[i].value);
    }
    idmap_free(&m->nodes);
    m->remembered = 0;
}

static const node *remember(mounted *m, span path, const entry *e) {
    digest key = sha256(path);
    node *n = idmap_get(&m->nodes, &key);
    if (n)
        return n;
    node_set(n = xcalloc(1, sizeof *n), e, NULL);
    idmap_put(&m->nodes, &key, n);
    m->remembered += sizeof *n + n->storage.cap;
    return n;
}

static STATUS reload(mounted *m) {
    if (clock_seconds() - m->loaded < RELOAD_SECONDS)
        return OK;
    SCOPED(history) fresh = {0};
    vec_each (v, &m->h->vaults) {
        status result = may_read(vault_head(v), v->s->who) ? history_add(&fresh, v) : OK;
        TRY(result == ERR_ABSENT ? OK : result);
    }
    TRY(history_narrow(&fresh, m->filter));
    history old = *m->h;
    m->h->items = fresh.items;
    fresh.items = old.items;
    m->loaded = clock_seconds();
    return OK;
}

static history_item *find_snapshot(const mounted *m, const vault *v, span name) {
    bool latest = span_equal(name, span_text("latest"));
    for (size_t i = m->h->items.n; i-- && (latest || name.n >= 8);) {
        history_item *item = &m->h->items.at[i];
        if (item->v == v &&
            (latest || (name.n <= 64 && memcmp(hex_id(&item->root.id).s, name.p, name.n) == 0)))
            return item;
    }
    return NULL;
}

/* A few directories that each held the next one twice would make a tree without end. */
static STATUS open_directory(mounted *m, const place *p, span path, source *src, directory_cursor *c) {
    const char *below = memchr(path.p + 1, '/', path.n - 1);
    size_t top = (size_t)(below - (const char *)path.p) + 1;
    top += strcspn((const char *)path.p + top, "/");
    digest key = SHA256_OF({path.p, top}, SPAN_OF(p->n->e.object)), here = sha256(path);
    SCOPED(buf) home = {0};
    bool known = false;
    directory_open(c, src, &p->n->e);
    if (p->n->e.type != ENTRY_DIRECTORY)
        return ERR_ABSENT;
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
static STATUS descend(mounted *m, const char *path, const char *at, place *p, window *opened) {
    for (const char *end; *at; at = end) {
        span name = component(at);
        end = at + 1 + name.n;
        digest key = sha256(up_to(path, end));
        const node *known = opened && !*end ? NULL : idmap_get(&m->nodes, &key);
        if (known) {
            p->n = known;
            continue;
        }
        SCOPED(source) src = {p->v};
        SCOPED(directory_cursor) c = {0};
        const entry *e = NULL;
        const extent *small;
        TRY(open_directory(m, p, up_to(path, at), &src, &c));
        TRY(directory_find(&c, name, &e));
        if (!e)
            return ERR_ABSENT;
        p->n = remember(m, up_to(path, end), e);
        if (opened && !*end) {
            TRY(directory_extents(&c, e, &small));
            window_open(opened, p->v, e, small);
        }
    }
    return OK;
}

static STATUS resolve(const char *path, place *p, window *opened) {
    mounted *m = self();
    *p = (place){0};
    if (m->remembered > MOST_REMEMBERED)
        forget_nodes(m);
    span name = component(path);
    vec_each (v, &m->h->vaults)
        if (span_equal(name, span_text(vault_head(v)->name)) && may_read(vault_head(v), v->s->who))
            p->v = v;
    const char *at = path + 1 + name.n;
    if (!p->v || !*at)
        return p->v || !name.n ? OK : ERR_ABSENT;
    name = component(at);
    at += 1 + name.n;
    p->is_latest = span_equal(name, span_text("latest"));
    if (p->is_latest || !find_snapshot(m, p->v, name))
        TRY(reload(m));
    history_item *item = find_snapshot(m, p->v, name);
    p->item = item;
    if (!item || p->is_latest)
        return item && !*at ? OK : ERR_ABSENT;
    TRY(history_open(item));
    p->n = remember(m, up_to(path, at), &item->about.root);
    return descend(m, path, at, p, opened);
}

static struct stat stat_of(const entry *e) {
    struct stat st = {
        .st_mode = entry_format(e->type) | e->mode, .st_nlink = 1, .st_uid = e->uid, .st_gid = e->gid};
    st.st_size = (off_t)(e->type == ENTRY_SYMLINK ? e->target.n : e->size);
    st.st_blocks = (blkcnt_t)((e->size - e->holes + 511) / 512);
    st.st_rdev = makedev(e->major, e->minor);
    st.st_atim = st.st_ctim = st.st_mtim = (struct timespec){e->mtime.seconds, e->mtime.nanoseconds};
    return st;
}

static int get_attributes(const char *path, struct stat *st, struct fuse_file_info *file) {
    place p;
    status result = resolve(path, &p, NULL);
    (void)file;
    entry made_up = {.type = p.is_latest ? ENTRY_SYMLINK : ENTRY_DIRECTORY,
                     0555,
                     geteuid(),
                     getegid(),
                     timestamp_now(),
                     .target = span_text("01234567")};
    if (p.item)
        made_up.mtime = p.item->root.time;
    *st = stat_of(result == OK && p.n && p.n->e.name.n ? &p.n->e : &made_up);
    return to_errno(result, path);
}

static int read_link(const char *path, char *out, size_t size) {
    place p;
    status result = resolve(path, &p, NULL);
    if (result == OK && p.item)
        snprintf(out, size, "%s", p.n ? (const char *)p.n->e.target.p : short_id(&p.item->root.id).s);
    return to_errno(result, path);
}

static STATUS list_entries(const char *path, const place *p, void *out, fuse_fill_dir_t fill) {
    mounted *m = self();
    SCOPED(source) src = {p->v};
    SCOPED(directory_cursor) c = {0};
    SCOPED(buf) child = {0};
    TRY(open_directory(m, p, span_text(path), &src, &c));
    buf_add(&child, span_text(path));
    for (const entry *e;;) {
        TRY(directory_next(&c, &e));
        if (!e)
            return OK;
        size_t length = path_push(&child, e->name);
        struct stat st = stat_of(e);
        if (m->remembered < 2 * MOST_REMEMBERED)
            remember(m, buf_span(&child), e);
        fill(out, buf_string(&child) + length + 1, &st, 0, 0);
        child.n = length;
    }
}

static STATUS list(const char *path, void *out, fuse_fill_dir_t fill) {
    mounted *m = self();
    place p;
    TRY(resolve(path, &p, NULL));
    fill(out, ".", NULL, 0, 0);
    fill(out, "..", NULL, 0, 0);
    if (p.n)
        return list_entries(path, &p, out, fill);
    TRY(reload(m));
    vec_each (v, &m->h->vaults)
        if (!p.v && may_read(vault_head(v), v->s->who))
            fill(out, vault_head(v)->name, NULL, 0, 0);
    vec_each (item, &m->h->items)
        if (item->v == p.v)
            fill(out, short_id(&item->root.id).s, NULL, 0, 0);
    if (find_snapshot(m, p.v, span_text("latest")))
        fill(out, "latest", NULL, 0, 0);
    return OK;
}

static int read_directory(const char *path, void *out, fuse_fill_dir_t fill, off_t offset,
                          struct fuse_file_info *file, enum fuse_readdir_flags flags) {
    (void)offset, (void)file, (void)flags;
    return to_errno(list(path, out, fill), path);
}

static window *window_of(const struct fuse_file_info *file) {
    void *w;
    memcpy(&w, &file->fh, sizeof w);
    return w;
}

static int release_file(const char *path, struct fuse_file_info *file) {
    (void)path;
    window_free(window_of(file));
    free(window_of(file));
    return 0;
}

static int open_file(const char *path, struct fuse_file_info *file) {
    place p;
    void *w = xcalloc(1, sizeof(window));
    memcpy(&file->fh, &w, sizeof w);
    file->keep_cache = 1;
    int error = to_errno(resolve(path, &p, w), path);
    if (error)
        release_file(path, file);
    return error;
}

static int read_file(const char *path, char *out, size_t size, off_t offset, struct fuse_file_info *file) {
    span bytes;
    status result = window_read(window_of(file), (uint64_t)offset, size, &bytes);
    if (result != OK)
        return to_errno(result == ERR_ABSENT ? ERR_FAILED : result, path);
    if (bytes.n)
        memcpy(out, bytes.p, bytes.n);
    return (int)bytes.n;
}

/* One attribute's value, or with `wanted` NULL all their names. */
static int get_xattr(const char *path, const char *wanted, char *out, size_t size) {
    place p;
    SCOPED(buf) answer = {0};
    int error = to_errno(resolve(path, &p, NULL), path);
    bool found = !wanted;
    reader in = reader_of(!error && p.n ? p.n->e.xattrs : (span){0});
    for (span name, value; xattr_next(&in, &name, &value);) {
        if (!wanted) {
            buf_add(&answer, name);
            buf_u8(&answer, 0);
        } else if (span_equal(name, span_text(wanted))) {
            buf_set(&answer, value);
            found = true;
        }
    }
    if (error || !found || (size && size < answer.n))
        return error ? error : found ? -ERANGE : -ENODATA;
    if (size && answer.n)
        memcpy(out, answer.p, answer.n);
    return (int)answer.n;
}

static int list_xattrs(const char *path, char *out, size_t size) {
    return get_xattr(path, NULL, out, size);
}

static void serve_requests(struct fuse_session *kernel) {
    struct fuse_buf request = {0};
    while (!interrupt_requested && !fuse_session_exited(kernel)) {
        if (poll(&(struct pollfd){fuse_session_fd(kernel), POLLIN}, 1, 200) <= 0)
            continue;
        int size = fuse_session_receive_buf(kernel, &request);
        if (size > 0)
            fuse_session_process_buf(kernel, &request);
        else if (size != -EINTR && size != -EAGAIN)
            break;
    }
    free(request.mem);
}

status mount_run(history *h, const history_filter *filter, const char *directory, bool allow_other) {
    static const struct fuse_operations operations = {.getattr = get_attributes,
                                                      .readlink = read_link,
                                                      .readdir = read_directory,
                                                      .open = open_file,
                                                      .read = read_file,
                                                      .release = release_file,
                                                      .getxattr = get_xattr,
                                                      .listxattr = list_xattrs};
    mounted m = {h, filter, clock_seconds()};
    struct fuse_args arguments = {0};
    must(fuse_opt_add_arg(&arguments, "reed") == 0 &&
         fuse_opt_add_arg(&arguments, "-oro,nosuid,nodev,fsname=reed,subtype=reed") == 0 &&
         (!allow_other || fuse_opt_add_arg(&arguments, "-oallow_other,default_permissions") == 0));
    struct fuse *fs = fuse_new(&arguments, &operations, sizeof operations, &m);
    bool is_mounted = fs && fuse_mount(fs, directory) == 0;
    if (is_mounted) {
        notice(NOTICE_INFO, "mounted at %s; end it with Ctrl-C, or with: fusermount3 -u %s", directory,
               directory);
        serve_requests(fuse_get_session(fs));
        fuse_unmount(fs);
    }
    if (fs)
        fuse_destroy(fs);
    fuse_opt_free_args(&arguments);
    forget_nodes(&m);
    diskmap_free(&m.homes);
    return is_mounted ? OK
                      : failure(ERR_FAILED,
                                "cannot mount at %s: that takes a directory, /dev/fuse and the fuse3 package",
                                directory);
}
