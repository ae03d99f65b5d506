#include "format/tree.h"

#include "chunk/settings.h"

#include <sys/stat.h>
#include <time.h>

enum { MAX_NANOSECONDS = 999999999, MAX_XATTR_NAME = 255, PERMISSION_BITS = 07777 };

int timestamp_compare(timestamp a, timestamp b) {
    if (a.seconds != b.seconds)
        return ORDER(a.seconds, b.seconds);
    return ORDER(a.nanoseconds, b.nanoseconds);
}

timestamp timestamp_now(void) {
    struct timespec t;
    clock_gettime(CLOCK_REALTIME, &t);
    return (timestamp){.seconds = t.tv_sec, .nanoseconds = (uint32_t)t.tv_nsec};
}

void timestamp_write(timestamp t, buf *out) {
    buf_svar(out, t.seconds);
    buf_var(out, t.nanoseconds);
}

timestamp timestamp_read(reader *in) {
    timestamp t;
    t.seconds = rd_svar(in);
    t.nanoseconds = (uint32_t)rd_var(in, MAX_NANOSECONDS);
    return t;
}

static const uint32_t formats[] = {
    [ENTRY_FILE] = S_IFREG,    [ENTRY_DIRECTORY] = S_IFDIR,        [ENTRY_SYMLINK] = S_IFLNK,
    [ENTRY_FIFO] = S_IFIFO,    [ENTRY_CHARACTER_DEVICE] = S_IFCHR, [ENTRY_BLOCK_DEVICE] = S_IFBLK,
    [ENTRY_SOCKET] = S_IFSOCK,
};

uint32_t entry_format(entry_type type) {
    return formats[type];
}

entry_type entry_type_of(uint32_t st_mode) {
    for (size_t type = 0; type < COUNT(formats); type++)
        if (formats[type] == (st_mode & S_IFMT))
            return (entry_type)type;
    return ENTRY_FILE;
}

bool entry_name_is_valid(span name) {
    if (name.n == 0 || name.n > ENTRY_MAX_NAME)
        return false;
    if (memchr(name.p, '/', name.n) || memchr(name.p, 0, name.n))
        return false;
    return !span_equal(name, span_text(".")) && !span_equal(name, span_text(".."));
}

enum { HAS_OBJECT = 1, HAS_LINK = 2, HAS_XATTRS = 4, HAS_HOLES = 8, ALL_FLAGS = 15 };

static bool is_device(const entry *e) {
    return e->type == ENTRY_CHARACTER_DEVICE || e->type == ENTRY_BLOCK_DEVICE;
}

/* The format has no field for a directory's marks, and must stay readable by release 1.0. So a mark is stored
 * as an optional field that is present but carries no information:
 *
 *   - A count of holes, which is 0, marks a directory that is partial.
 *   - The "name mark" is for a directory that was not saved, or lay behind a link. It is an empty list of
 *     attributes, or, if the directory has some, a list that repeats the first one at its end. */

/* The encoding of the first attribute; empty if there is none. */
static span first_xattr(span xattrs) {
    reader in = reader_of(xattrs);
    span name, value;
    if (!xattr_next(&in, &name, &value))
        return (span){xattrs.p, 0};
    return (span){xattrs.p, xattrs.n - in.n};
}

static bool has_name_mark(const entry *e) {
    if (!(e->marks & (DIRECTORY_NOT_SAVED | DIRECTORY_BEHIND_LINK)))
        return false;
    bool repeat_fits = e->xattrs.n + first_xattr(e->xattrs).n <= ENTRY_MAX_XATTRS;
    return repeat_fits;
}

static void write_xattrs(const entry *e, buf *out) {
    span repeated = has_name_mark(e) ? first_xattr(e->xattrs) : (span){0};
    buf_var(out, e->xattrs.n + repeated.n);
    buf_add(out, e->xattrs);
    buf_add(out, repeated);
}

/* Returns whether the attributes were empty or ended with a repeat, which it takes off. */
static bool take_name_mark(span *xattrs) {
    span first = first_xattr(*xattrs), last = {0}, name, value;
    reader in = reader_of(*xattrs);
    rd_take(&in, first.n);
    for (const uint8_t *start = in.p; xattr_next(&in, &name, &value); start = in.p)
        last = (span){start, (size_t)(in.p - start)};
    if (in.bad || !span_equal(first, last))
        return false;
    xattrs->n -= last.n;
    return true;
}

static void read_marks(entry *e, uint64_t flags) {
    bool partial = flags & HAS_HOLES;
    if (partial)
        e->marks = DIRECTORY_PARTIAL;
    if (flags & HAS_XATTRS && take_name_mark(&e->xattrs))
        e->marks |= partial ? DIRECTORY_NOT_SAVED : DIRECTORY_BEHIND_LINK;
}

static unsigned flags_of(const entry *e) {
    unsigned flags = 0;
    if (e->has_object)
        flags |= HAS_OBJECT;
    if (entry_is_linked(e))
        flags |= HAS_LINK;
    if (e->xattrs.n || has_name_mark(e))
        flags |= HAS_XATTRS;
    if (e->holes || e->marks & (DIRECTORY_PARTIAL | DIRECTORY_NOT_SAVED))
        flags |= HAS_HOLES;
    return flags;
}

void entry_write(const entry *e, buf *out) {
    unsigned flags = flags_of(e);
    buf_blob(out, e->name);
    buf_var(out, e->type);
    buf_var(out, flags);
    buf_var(out, e->mode);
    buf_var(out, e->uid);
    buf_var(out, e->gid);
    timestamp_write(e->mtime, out);
    if (flags & HAS_LINK) {
        buf_var(out, e->link[0]);
        buf_var(out, e->link[1]);
    }
    if (flags & HAS_XATTRS)
        write_xattrs(e, out);
    if (flags & HAS_HOLES)
        buf_var(out, e->holes);
    if (e->type == ENTRY_FILE) {
        buf_var(out, e->size);
        buf_var(out, e->extents);
    } else if (e->type == ENTRY_SYMLINK) {
        buf_blob(out, e->target);
    } else if (is_device(e)) {
        buf_var(out, e->major);
        buf_var(out, e->minor);
    }
}

bool xattr_next(reader *in, span *name, span *value) {
    if (in->n == 0)
        return false;
    *name = rd_name(in, MAX_XATTR_NAME);
    *value = rd_blob(in, ENTRY_MAX_XATTRS);
    return !in->bad;
}

static bool xattrs_are_well_formed(span xattrs) {
    reader in = reader_of(xattrs);
    span name, value;
    while (xattr_next(&in, &name, &value))
        continue;
    return !in.bad;
}

void entry_read(reader *in, entry *e) {
    *e = (entry){.name = rd_name(in, ENTRY_MAX_NAME)};
    e->type = (entry_type)rd_var(in, ENTRY_SOCKET);
    uint64_t flags = rd_var(in, ALL_FLAGS);
    e->has_object = flags & HAS_OBJECT;
    e->mode = (uint32_t)rd_var(in, PERMISSION_BITS);
    e->uid = rd_var32(in);
    e->gid = rd_var32(in);
    e->mtime = timestamp_read(in);
    if (flags & HAS_LINK) {
        e->link[0] = rd_var(in, UINT64_MAX);
        e->link[1] = rd_var(in, UINT64_MAX);
    }
    if (flags & HAS_XATTRS)
        e->xattrs = rd_blob(in, ENTRY_MAX_XATTRS);
    if (flags & HAS_HOLES)
        e->holes = rd_var(in, INT64_MAX);
    if (e->type == ENTRY_FILE) {
        e->size = rd_var(in, INT64_MAX);
        e->extents = (uint32_t)rd_var(in, e->has_object ? 0 : OBJECT_MAX_REFERENCES);
    } else if (e->type == ENTRY_SYMLINK) {
        e->target = rd_name(in, ENTRY_MAX_TARGET);
    } else if (is_device(e)) {
        e->major = rd_var32(in);
        e->minor = rd_var32(in);
    } else if (e->type == ENTRY_DIRECTORY) {
        read_marks(e, flags);
    }
    rd_require(in, xattrs_are_well_formed(e->xattrs));
    rd_require(in, e->holes <= e->size);
    if (e->has_object)
        rd_require(in, e->type == ENTRY_FILE || e->type == ENTRY_DIRECTORY);
}

/* A chunk whose key is that of the chunk before it leaves the key out. */
enum { TAG_SAME_KEY = EXTENT_INLINE + 1 };

static void write_extent(const extent *x, const mle_key *last_key, buf *out) {
    bool same_key =
        x->kind == EXTENT_CHUNK && last_key && memcmp(last_key, &x->chunk.key, sizeof *last_key) == 0;
    buf_var(out, same_key ? TAG_SAME_KEY : x->kind);
    buf_var(out, x->size);
    if (x->kind == EXTENT_INLINE)
        buf_put(out, x->bytes, (size_t)x->size);
    if (x->kind != EXTENT_CHUNK)
        return;
    buf_value(out, x->chunk.fingerprint);
    buf_value(out, x->chunk.stub);
    if (!same_key)
        buf_value(out, x->chunk.key);
}

static void read_extent(reader *in, const mle_key *last_key, extent *x) {
    static const uint64_t max_size[] = {
        [EXTENT_CHUNK] = CHUNK_MAX, [EXTENT_HOLE] = INT64_MAX, [EXTENT_INLINE] = INLINE_MAX};
    uint64_t tag = rd_var(in, last_key ? TAG_SAME_KEY : EXTENT_INLINE);
    x->kind = tag == TAG_SAME_KEY ? EXTENT_CHUNK : (extent_kind)tag;
    x->size = rd_var(in, max_size[x->kind]);
    rd_require(in, x->size > 0);
    if (x->kind == EXTENT_INLINE)
        rd_copy(in, x->bytes, (size_t)x->size);
    if (x->kind != EXTENT_CHUNK)
        return;
    rd_value(in, x->chunk.fingerprint);
    rd_value(in, x->chunk.stub);
    if (tag == TAG_SAME_KEY && last_key)
        x->chunk.key = *last_key;
    else
        rd_value(in, x->chunk.key);
}

void extent_write(const extent *x, buf *out) {
    write_extent(x, NULL, out);
    if (x->kind == EXTENT_CHUNK)
        buf_value(out, x->chunk.package);
}

void extent_read(reader *in, extent *x) {
    read_extent(in, NULL, x);
    if (x->kind == EXTENT_CHUNK)
        rd_value(in, x->chunk.package);
}

void recipe_encode(const extent *list, size_t count, object *out) {
    object_reset(out, OBJECT_RECIPE);
    const mle_key *last_key = NULL;
    for (const extent *x = list; x < list + count; x++) {
        write_extent(x, last_key, &out->content);
        if (x->kind == EXTENT_CHUNK) {
            vec_add(&out->packages, x->chunk.package);
            last_key = &x->chunk.key;
        }
    }
}

status recipe_decode(const object *o, extents *out) {
    reader in = reader_of(buf_span(&o->content));
    size_t used = 0;
    mle_key last_key;
    out->n = 0;
    rd_require(&in, o->kind == OBJECT_RECIPE && in.n > 0);
    while (in.n) {
        extent *x = vec_push(out);
        read_extent(&in, used ? &last_key : NULL, x);
        rd_require(&in, out->n <= OBJECT_MAX_REFERENCES);
        if (x->kind != EXTENT_CHUNK)
            continue;
        rd_require(&in, used < o->packages.n);
        if (!in.bad) {
            x->chunk.package = o->packages.at[used++];
            last_key = x->chunk.key;
        }
    }
    rd_require(&in, used == o->packages.n);
    return rd_finish(&in, "a recipe");
}

void listing_free(listing *l) {
    free(l->entries.at);
    *l = (listing){0};
}

static digest next_reference(reader *in, const object *o, size_t *used) {
    rd_require(in, *used < o->objects.n);
    if (in->bad)
        return (digest){0};
    return o->objects.at[(*used)++];
}

status listing_decode(const object *o, listing *out) {
    reader in = reader_of(buf_span(&o->content));
    size_t used = 0;
    out->entries.n = 0;
    out->extent_count = 0;
    out->has_recipe = rd_bool(&in);
    if (out->has_recipe)
        out->recipe = next_reference(&in, o, &used);
    rd_require(&in, o->kind == OBJECT_DIRECTORY && in.n > 0);
    while (in.n) {
        entry *e = vec_push(&out->entries);
        entry_read(&in, e);
        if (!in.bad && !entry_name_is_valid(e->name))
            return failure(ERR_DAMAGED, "a directory holds the forbidden name \"%.*s\"", (int)e->name.n,
                           e->name.n ? (const char *)e->name.p : "");
        bool in_order = out->entries.n == 1 || span_compare(e[-1].name, e->name) < 0;
        rd_require(&in, in_order);
        rd_require(&in, out->entries.n <= OBJECT_MAX_REFERENCES);
        if (e->has_object)
            e->object = next_reference(&in, o, &used);
        e->first_extent = (uint32_t)out->extent_count;
        out->extent_count += e->extents;
    }
    rd_require(&in, used == o->objects.n && out->has_recipe == (out->extent_count > 0));
    return rd_finish(&in, "a directory");
}

void index_append(object *o, const branch *b) {
    vec_add(&o->objects, b->object);
    if (o->kind == OBJECT_DIRECTORY_INDEX)
        buf_blob(&o->content, b->first_name);
    else
        buf_var(&o->content, b->size);
}

status index_decode(const object *o, branches *out) {
    reader in = reader_of(buf_span(&o->content));
    out->n = 0;
    rd_require(&in,
               (o->kind == OBJECT_DIRECTORY_INDEX || o->kind == OBJECT_RECIPE_INDEX) && o->objects.n > 0);
    uint64_t total = 0;
    vec_each (id, &o->objects) {
        branch *b = vec_push(out);
        b->object = *id;
        if (o->kind == OBJECT_DIRECTORY_INDEX) {
            b->first_name = rd_name(&in, ENTRY_MAX_NAME);
            bool in_order = out->n == 1 || span_compare(b[-1].first_name, b->first_name) < 0;
            rd_require(&in, in_order);
        } else {
            b->size = rd_var(&in, INT64_MAX - total);
            total += b->size;
            rd_require(&in, b->size > 0);
        }
    }
    return rd_finish(&in, "an index");
}
