/* From a snapshot's root to its files. */
#include "support/second_reader.h"

#include <fcntl.h>
#include <grp.h>
#include <openssl/evp.h>
#include <pwd.h>
#include <sodium.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <time.h>
#include <unistd.h>
#include <zstd.h>

enum { MOST_PIECES = 4096 };

typedef struct {
    const page_login *me;
    const page_vault *v;
    page_snapshot found;
    octets *blobs; /* those that were loaded, by their place in the state's table */
    uint64_t files, directories, bytes;
    const char *first_link; /* the tree has at most one file with several names */
} walk;

typedef struct {
    uint64_t version, kind;
    octets objects, packages, body_hash, content;
    /* Of a recipe that is being read: */
    octets last_key;
    page_chunk *bundles; /* with their whole contents */
    size_t bundle_count, last_bundle;
    uint64_t last_end; /* in that bundle */
    uint64_t extents_taken;
} page_object;

static page_object get_head(octets *in) {
    page_object o = {0};
    o.version = get_fixed(in, 1);
    assert_in_range(o.version, 1, 2);
    o.kind = get_var(in);
    assert_in_range(o.kind, 1, o.version == 1 ? 5 : 7);
    o.objects = get_bytes(in, 32 * get_var(in));
    o.packages = get_bytes(in, 32 * get_var(in));
    o.body_hash = get_bytes(in, 32);
    return o;
}

static octets piece(walk *w, int64_t holder, octets id) {
    const page_table *blobs = &w->me->state->tables[BLOBS];
    each_row (p, &w->me->state->tables[PIECES]) {
        if (p->n[PIECE_VAULT] != holder || !same(p->b[PIECE_ID], id))
            continue;
        const page_row *blob = row_of(blobs, BY_NUMBER(p->n[PIECE_BLOB]));
        octets *bytes = &w->blobs[blob - blobs->rows];
        if (!bytes->p)
            *bytes = load(spell("repo/%s", as_text(blob->b[BLOB_NAME])));
        return slice(*bytes, (size_t)p->n[PIECE_OFFSET], (size_t)p->n[PIECE_SIZE]);
    }
    fail_msg("there is no piece %s", in_hex(id));
    return NOTHING;
}

static size_t padded(size_t n) {
    int e = 63 - __builtin_clzll(n), s = 32 - __builtin_clz((unsigned)e);
    size_t unit = (size_t)1 << (e - s);
    return (n + unit - 1) / unit * unit;
}

static octets decode_payload(octets in, bool padding, bool may_be_compressed) {
    size_t whole = in.n, length = get_fixed(&in, 3);
    uint64_t codec = get_fixed(&in, 1);
    octets content = get_bytes(&in, length);
    assert_in_range(codec, 0, may_be_compressed);
    assert_int_equal(whole, padding ? padded(4 + length) : 4 + length);
    assert_true(sodium_is_zero(in.p, in.n));
    if (!codec)
        return content;
    size_t size = ZSTD_getFrameContentSize(content.p, content.n);
    assert_in_range(size, 1, 2 << 20);
    uint8_t *plain = scratch(size);
    assert_int_equal(ZSTD_decompress(plain, size, content.p, content.n), size);
    return (octets){plain, size};
}

static page_object open_object(walk *w, octets id) {
    octets whole = piece(w, w->v->serial, id), in = whole;
    page_object o = get_head(&in);
    assert_same(hash_of(consumed(whole, in)), id);
    uint64_t epoch = get_var(&in);
    assert_in_range(epoch, 1, w->v->epochs);
    octets key = shared_key(w->v->private_keys[epoch], get_bytes(&in, 32));
    const uint8_t number[4] = {(uint8_t)epoch};
    octets body = open_seal(key, joined(joined(id, w->v->id), (octets){number, 4}), in);
    assert_same(hash_of(body), o.body_hash);
    get_bytes(&body, 16);
    o.content = decode_payload(body, true, o.kind == 2 || o.kind == 3 || o.kind == 7);
    w->found.kinds[o.kind]++;
    return o;
}

static void close_object(const page_object *o) {
    assert_int_equal(o->content.n + o->objects.n + o->packages.n, 0);
}

static octets masked(octets m, octets key) {
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    uint8_t *out = scratch(m.n);
    int n;
    assert_true(EVP_EncryptInit(cipher, EVP_aes_256_ctr(), key.p, (const uint8_t[16]){0}) &&
                EVP_EncryptUpdate(cipher, out, &n, m.p, (int)m.n));
    EVP_CIPHER_CTX_free(cipher);
    return (octets){out, m.n};
}

static octets folded(octets t, octets x) {
    uint8_t *out = memcpy(scratch(32), t.p, 32);
    for (size_t i = 0; i < x.n; i++)
        out[i % 32] ^= x.p[i];
    return (octets){out, 32};
}

static page_chunk open_package(const page_roster *r, octets package, octets stub) {
    octets x = joined(package, slice(stub, 0, 32)), t = slice(stub, 32, 32);
    page_chunk c = {0};
    if (r->scheme == 0) {
        octets h = folded(t, x), y = masked(x, h);
        assert_same(hash_of(y), h);
        c.key = slice(y, package.n, 32);
        c.payload = masked(slice(y, 0, package.n), c.key);
    } else {
        c.key = folded(t, hash_of(x));
        octets m = masked(x, c.key);
        assert_true(sodium_is_zero(m.p + package.n, 32));
        c.payload = slice(m, 0, package.n);
    }
    c.bytes = decode_payload(c.payload, r->padding, r->compression > 0);
    return c;
}

typedef struct {
    int fd;
    uint64_t size, holes;
} page_file;

/* In its shared form. */
static octets read_package(walk *w, octets id) {
    const page_state *s = w->me->state;
    const page_row *copy = find_piece(s, -w->v->serial, id);
    if (!copy)
        return piece(w, 0, id);
    int64_t epoch = row_of(&s->tables[BLOBS], BY_NUMBER(copy->n[PIECE_BLOB]))->n[BLOB_EPOCH];
    assert_in_range(epoch, 1, w->v->epochs);
    octets package =
        masked(piece(w, -w->v->serial, id), kdf(w->v->wrap_keys[epoch], "reed package mask", id));
    assert_same(hash_of(package), id);
    w->found.wrapped++;
    return package;
}

static page_chunk open_next_package(walk *w, page_object *recipe) {
    octets stub = get_bytes(&recipe->content, 64);
    octets id = get_bytes(&recipe->packages, 32);
    if (!page_can_read_package(w->me->state, w->v->serial, id))
        return (page_chunk){.absent_package = id};
    return open_package(&w->me->roster, read_package(w, id), stub);
}

/* Tags 0, 3 and 4. */
static page_chunk get_lone_chunk(walk *w, page_object *recipe, uint64_t tag) {
    page_chunk c = open_next_package(w, recipe);
    if (tag == 0)
        recipe->last_key = get_bytes(&recipe->content, 32);
    if (tag != 4 && !c.absent_package.n)
        assert_same(c.key, recipe->last_key);
    return c;
}

/* Tags 5, 6 and 7. Its payload and its key are the bundle's. */
static page_chunk get_bundled_chunk(walk *w, page_object *recipe, uint64_t tag, uint64_t size) {
    octets *in = &recipe->content;
    if (tag == 5) {
        if (!recipe->bundles)
            recipe->bundles = scratch(MOST_PIECES * sizeof(page_chunk));
        assert_in_range(recipe->bundle_count, 0, MOST_PIECES - 1);
        recipe->last_bundle = recipe->bundle_count++;
        recipe->bundles[recipe->last_bundle] = open_next_package(w, recipe);
        const page_chunk *bundle = &recipe->bundles[recipe->last_bundle];
        assert_true(get_var(in) == bundle->bytes.n || bundle->absent_package.n);
    }
    uint64_t offset = tag == 6 ? recipe->last_end : get_var(in);
    if (tag == 7)
        recipe->last_bundle = get_var(in);
    assert_true(recipe->last_bundle < recipe->bundle_count);
    page_chunk c = recipe->bundles[recipe->last_bundle];
    if (!c.absent_package.n)
        c.bytes = slice(c.bytes, offset, size);
    recipe->last_end = offset + size;
    return c;
}

static page_chunk get_chunk(walk *w, page_object *recipe, uint64_t tag, uint64_t size) {
    return tag < 5 ? get_lone_chunk(w, recipe, tag) : get_bundled_chunk(w, recipe, tag, size);
}

/* Goes from substitution to substitution until the chunk's package can be read. */
static page_chunk follow_substitutions(walk *w, page_chunk c, octets fingerprint) {
    if (!c.absent_package.n)
        return c;
    for (octets ids = page_substitutions_of(w->me->state, w->v->serial, c.absent_package); ids.n;) {
        page_object o = open_object(w, get_bytes(&ids, 32));
        assert_same(get_bytes(&o.packages, 32), c.absent_package);
        while (o.content.n) {
            uint64_t tag = get_var(&o.content), size = get_var(&o.content);
            assert_true(tag != 1 && tag != 2 && tag <= 7);
            bool is_wanted = same(get_bytes(&o.content, 32), fingerprint);
            page_chunk substitute = get_chunk(w, &o, tag, size);
            if (is_wanted)
                return follow_substitutions(w, substitute, fingerprint);
        }
        close_object(&o);
    }
    fail_msg("nothing stands in for package %s", in_hex(c.absent_package));
    return c;
}

static void write_extent(walk *w, page_object *recipe, page_file *f) {
    octets *in = &recipe->content;
    uint64_t tag = get_var(in), size = get_var(in);
    octets bytes = tag == 2 ? get_bytes(in, size) : NOTHING;
    assert_true(recipe->kind == 4 && size > 0 && bytes.n <= 128);
    assert_in_range(tag, 0, recipe->version == 1 ? 3 : 7);
    w->found.tags[tag]++;
    recipe->extents_taken++;
    if (tag != 1 && tag != 2) {
        octets hash = get_bytes(in, 32);
        page_chunk c = follow_substitutions(w, get_chunk(w, recipe, tag, size), hash);
        assert_true(c.bytes.n == size && same(hash_of(c.bytes), hash));
        assert_in_range(w->found.chunk_count, 0, MOST_PIECES - 1);
        w->found.chunks[w->found.chunk_count++] = c;
        bytes = c.bytes;
    }
    assert_int_equal(pwrite(f->fd, bytes.p, bytes.n, (off_t)f->size), bytes.n);
    f->size += size;
    f->holes += tag == 1 ? size : 0;
}

static void write_contents(walk *w, octets id, page_file *f) {
    page_object o = open_object(w, id);
    while (o.kind == 5 && o.content.n) {
        uint64_t end = f->size + get_var(&o.content);
        write_contents(w, get_bytes(&o.objects, 32), f);
        assert_int_equal(f->size, end);
    }
    while (o.content.n)
        write_extent(w, &o, f);
    close_object(&o);
}

static void write_file(walk *w, octets *in, octets id, page_object *shared, uint64_t holes,
                       const char *path) {
    page_file f = {open(path, O_WRONLY | O_CREAT | O_EXCL, 0600)};
    uint64_t size = get_var(in), extents = get_var(in);
    assert_in_range(extents, 0, id.n ? 0 : 8);
    if (id.n)
        write_contents(w, id, &f);
    for (; extents; extents--)
        write_extent(w, shared, &f);
    assert_true(f.size == size && f.holes == holes);
    assert_false(ftruncate(f.fd, (off_t)size) || close(f.fd));
    w->files++;
    w->bytes += size;
}

static const char *write_directory(walk *w, octets id, const char *path);

static struct timespec get_time(octets *in) {
    int64_t seconds = get_svar(in);
    return (struct timespec){seconds, (long)get_var(in)};
}

static void check_owners(octets *in, uint64_t uid, uint64_t gid) {
    const struct passwd *user = getpwuid((uid_t)uid);
    assert_string_equal(get_text(in), user ? user->pw_name : "");
    const struct group *group = getgrgid((gid_t)gid);
    assert_string_equal(get_text(in), group ? group->gr_name : "");
}

static void remark(walk *w, const char *name, const char *text) {
    w->found.remarks = spell("%s%s: %s\n", w->found.remarks, name, text);
}

/* The fields with the flags 64 to 512. */
static void get_remarks(walk *w, octets *in, uint64_t flags, const char *name) {
    if (flags & 64)
        remark(w, name, spell("marks %d", (int)get_var(in)));
    if (flags & 128)
        remark(w, name, spell("flags %d", (int)get_var(in)));
    for (octets names = flags & 256 ? get_blob(in) : NOTHING; names.n;) {
        const char *kind = get_bool(&names) ? "group" : "user";
        unsigned number = (unsigned)get_var(&names);
        remark(w, name, spell("%s %u is %s", kind, number, get_text(&names)));
    }
    for (octets names = flags & 512 ? get_blob(in) : NOTHING; names.n;)
        remark(w, name, spell("skipped %s", get_text(&names)));
}

static const char *write_entry(walk *w, page_object *o, page_object *shared, const char *parent);

static void write_nested(walk *w, octets *in, page_object *shared, const char *path) {
    uint64_t end = shared->extents_taken + get_var(in);
    page_object nested = {.version = 2, .content = get_blob(in)};
    assert_in_range(nested.content.n, 1, 16384);
    for (const char *last = "", *name; nested.content.n; last = name) {
        name = write_entry(w, &nested, shared, path);
        assert_true(strcmp(last, name) < 0);
    }
    assert_int_equal(shared->extents_taken, end);
    w->found.nested_directories++;
}

/* Returns the entry's name. */
static const char *write_entry(walk *w, page_object *o, page_object *shared, const char *parent) {
    octets *in = &o->content;
    const char *name = get_text(in), *path = spell("%s/%s", parent, name);
    uint64_t type = get_var(in), flags = get_var(in), mode = get_var(in), uid = get_var(in),
             gid = get_var(in);
    assert_in_range(flags, 0, o->version == 1 ? 15 : 1023);
    if (flags & 32)
        check_owners(in, uid, gid);
    struct timespec mtime = get_time(in);
    octets id = flags & 1 ? get_bytes(&o->objects, 32) : NOTHING;
    uint64_t device = flags & 2 ? get_var(in) : 0, inode = flags & 2 ? get_var(in) : 0;
    octets attributes = flags & 4 ? get_blob(in) : NOTHING;
    uint64_t holes = flags & 8 ? get_var(in) : 0;
    get_remarks(w, in, flags, name);
    assert_true(type == 1 || (uid == geteuid() && gid == getegid()));
    if (type == 0)
        write_file(w, in, id, shared, holes, path);
    else
        assert_false(type == 1   ? mkdir(path, 0700)
                     : type == 2 ? symlink(get_text(in), path)
                                 : type != 3 || mkfifo(path, 0));
    if ((device || inode) && w->first_link)
        assert_false(unlink(path) || link(w->first_link, path));
    w->first_link = flags & 2 ? path : w->first_link;
    w->directories += type == 1 && *name;
    if (type == 1 && id.n)
        write_directory(w, id, path);
    if (flags & 16) {
        assert_true(type == 1 && !id.n);
        write_nested(w, in, shared, path);
    }
    while (attributes.n) {
        const char *attribute = get_text(&attributes);
        octets value = get_blob(&attributes);
        if (strncmp(attribute, "user.", 5) == 0)
            assert_false(setxattr(path, attribute, value.p, value.n, 0));
    }
    assert_false((type != 2 && chmod(path, (mode_t)mode)) ||
                 utimensat(AT_FDCWD, path, (struct timespec[]){mtime, mtime}, AT_SYMLINK_NOFOLLOW));
    return name;
}

/* Returns the first name. */
static const char *write_directory(walk *w, octets id, const char *path) {
    page_object o = open_object(w, id), shared = {0};
    const char *first = NULL;
    assert_true(o.kind == 2 || o.kind == 3 || o.kind == 7);
    if (o.kind == 7) {
        assert_int_equal(o.objects.n, 0);
        shared =
            (page_object){.version = 2, .kind = 4, .packages = o.packages, .content = get_blob(&o.content)};
        o.packages = NOTHING;
    }
    if (o.kind == 2 && get_bool(&o.content))
        shared = open_object(w, get_bytes(&o.objects, 32));
    for (const char *last = "", *name; o.content.n; last = name) {
        name = o.kind == 3 ? get_text(&o.content) : write_entry(w, &o, &shared, path);
        if (o.kind == 3)
            assert_string_equal(write_directory(w, get_bytes(&o.objects, 32), path), name);
        assert_true(strcmp(last, name) < 0);
        first = first ? first : name;
    }
    close_object(&o);
    close_object(&shared);
    return first;
}

static const char *first_of_texts(octets *in) {
    const char *first = NULL;
    for (uint64_t n = get_var(in); n; n--) {
        const char *text = get_text(in);
        first = first ? first : text;
    }
    return first;
}

static void get_summary_of_version_2(walk *w, octets *in) {
    w->found.job = get_text(in);
    w->found.first_maker = get_text(in);
    if (*w->found.first_maker) {
        get_bytes(in, 64);
        assert_in_range(get_var(in), 0, 1); /* from restic */
        get_var(in);                        /* lost */
    }
    w->found.rewriter = get_text(in);
    if (*w->found.rewriter)
        get_bytes(in, 32);
    assert_in_range(get_var(in), 0, 3); /* unrecorded */
    w->found.problems = get_var(in);
    w->found.first_missing = first_of_texts(in);
}

static void write_summary(walk *w, octets id, octets labels, const char *target) {
    page_object o = open_object(w, id);
    octets *in = &o.content, secret = w->me->chunker_secret;
    assert_int_equal(o.kind, 1);
    w->found.host = get_text(in);
    octets paths = *in;
    w->found.first_path = first_of_texts(in);
    assert_same(labels, joined(slice(kdf(secret, "reed host label", ASCII(w->found.host)), 0, 16),
                               slice(kdf(secret, "reed paths label", consumed(paths, *in)), 0, 16)));
    w->found.first_tag = first_of_texts(in);
    uint64_t files = get_var(in), directories = get_var(in), bytes = get_var(in), uploaded = get_var(in);
    if (o.version == 2)
        get_summary_of_version_2(w, in);
    assert_string_equal(write_entry(w, &o, &(page_object){0}, target), "");
    close_object(&o);
    assert_true(files == w->files && directories == w->directories && bytes == w->bytes);
    assert_true(uploaded < 2 * bytes || *w->found.rewriter);
}

/* What the root repeats of its summary. */
typedef struct {
    uint64_t size_class;
    octets job_label;
} page_outline;

static page_outline get_root_of_version_2(walk *w, octets *in) {
    uint64_t flags = get_var(in);
    page_outline outline = {.size_class = get_var(in)};
    assert_in_range(flags, 0, 15);
    w->found.incomplete = flags & 1;
    w->found.has_zone = flags & 2;
    w->found.stands_in = flags & 8;
    if (w->found.has_zone)
        w->found.zone = get_svar(in);
    outline.job_label = get_bytes(in, flags & 4 ? 16 : 0);
    if (w->found.stands_in) {
        w->found.first_signer = get_var(in);
        w->found.first_received = get_time(in).tv_sec;
        get_bool(in);
    }
    return outline;
}

static void check_outline(const walk *w, const page_outline *outline) {
    const char *job = w->found.job;
    assert_int_equal(outline->size_class, w->bytes ? 64 - __builtin_clzll(w->bytes) : 0);
    assert_int_equal(w->found.incomplete, w->found.problems > 0);
    assert_same(outline->job_label,
                slice(kdf(w->me->chunker_secret, "reed job label", ASCII(job)), 0, *job ? 16 : 0));
}

page_snapshot page_restore(const page_login *me, const page_vault *v, const char *id, const char *target) {
    walk *w = scratch(sizeof *w);
    w->me = me;
    w->v = v;
    w->found = (page_snapshot){.job = "", .first_maker = "", .rewriter = "", .remarks = ""};
    w->found.chunks = scratch(MOST_PIECES * sizeof(page_chunk));
    w->blobs = scratch(me->state->tables[BLOBS].count * sizeof(octets));

    octets whole = page_small_file(me->state, spell("snapshots/%s/%s", in_hex(v->id), id)), in = whole;
    assert_same(get_bytes(&in, 4), ASCII("RSNP"));
    w->found.version = get_fixed(&in, 1);
    assert_in_range(w->found.version, 1, 2);
    assert_same(get_bytes(&in, 64), joined(me->repository, v->id));
    octets record = get_bytes(&in, 32);
    assert_same(record, v->record_hashes[get_var(&in) % FEW]);
    assert_in_range(get_var(&in), 1, me->roster.number);
    const page_member *signer = &me->roster.slots[get_var(&in) % FEW];
    w->found.time = get_time(&in).tv_sec;
    octets labels = get_bytes(&in, 32), summary = get_bytes(&in, 32);
    page_outline outline = w->found.version == 2 ? get_root_of_version_2(w, &in) : (page_outline){0};
    octets statement = consumed(whole, in);
    check_signature(signer->sign_key, "reed snapshot", statement, get_bytes(&in, 64));
    assert_string_equal(in_hex(hash_of(consumed(whole, in))), id);
    assert_true(!signer->removed || page_is_pinned(&me->roster, hash_of(consumed(whole, in))));
    assert_in_range(get_time(&in).tv_sec, time(NULL) - 86400, time(NULL) + 86400);
    w->found.by_reader = get_bool(&in);
    get_end(&in);
    write_summary(w, summary, labels, target);
    if (w->found.version == 2)
        check_outline(w, &outline);
    return w->found;
}
