/* Collects the members of an archive, and replays them as a tree in name order. */
#include "base/diskmap.h"
#include "base/operation.h"
#include "client/backup/stream.h"
#include "client/backup/tar.h"
#include "client/backup/tar_note.h"

enum { EXTENTS_PER_PAGE = 64 };
/* An archive without directories would otherwise record every one of its files as a path. */
enum { MOST_PATHS_IN_IMPLIED = 32 };

/* A key is a path with a NUL for each slash and one at its end. Keys then sort as a walk does, and a
 * directory's key starts those of all beneath it. */
struct sorter {
    sink base;
    backup_report *report;
    diskmap members;         /* from a key to a stored_member */
    diskmap pages;           /* from the number of a member and a count to extents */
    diskmap markers, marked; /* the keys of markers, and of the directories that hold them */
    char *root;              /* the path of --as, or NULL */
    bool is_cut;
    uint64_t page_key[2];
    size_t in_page;
    buf key, value, page;
};

typedef struct {
    tar_note_kind kind; /* NOTE_MEMBER, NOTE_LEFT_OUT or NOTE_SKIPPED */
    uint64_t contents;  /* the number of the member that brought them */
    entry e;
} stored_member;

static void key_for(span path, buf *key) {
    buf_set(key, path);
    buf_u8(key, 0);
    for (size_t i = 0; i < key->n; i++)
        if (key->p[i] == '/')
            key->p[i] = 0;
}

/* The caller frees it. */
static char *path_of(span key) {
    char *path = xcalloc(1, key.n);
    for (size_t i = 0; i + 1 < key.n; i++)
        path[i] = (char)(key.p[i] ? key.p[i] : '/');
    return path;
}

/* The key of the child of `directory` that is, or leads to, `key`. */
static span key_below(span key, size_t directory_length) {
    return (span){key.p, directory_length + strlen((const char *)key.p + directory_length) + 1};
}

static bool is_beneath(span key, span directory) {
    return key.n > directory.n && span_equal((span){key.p, directory.n}, directory);
}

static STATUS put_member(sorter *s, span path, const stored_member *m) {
    key_for(path, &s->key);
    s->value.n = 0;
    buf_var(&s->value, m->kind);
    buf_var(&s->value, m->contents);
    entry_write(&m->e, &s->value);
    return diskmap_put(&s->members, buf_span(&s->key), buf_span(&s->value));
}

/* It borrows from the value. */
static stored_member decode_member(const buf *value) {
    reader in = reader_of(buf_span(value));
    stored_member m = {.kind = (tar_note_kind)rd_var(&in, NOTE_SKIPPED)};
    m.contents = rd_var(&in, UINT64_MAX);
    entry_read(&in, &m.e);
    return m;
}

/* A path at which the archive has nothing counts as skipped. */
static STATUS get_member(sorter *s, span key, buf *storage, stored_member *out) {
    bool found;
    TRY(diskmap_get(&s->members, key, storage, &found));
    *out = found ? decode_member(storage) : (stored_member){.kind = NOTE_SKIPPED};
    return OK;
}

static void report_skip(sorter *s, span path, const char *why) {
    warning("skipped %.*s: %s", (int)path.n, path.p, why);
    s->report->problems++;
}

static STATUS add_link(sorter *s, const tar_note *note) {
    SCOPED(buf) storage = {0};
    stored_member m;
    key_for(note->link, &s->key);
    TRY(get_member(s, buf_span(&s->key), &storage, &m));
    if (m.kind == NOTE_SKIPPED || m.e.type == ENTRY_DIRECTORY) {
        if (note->kind == NOTE_MEMBER)
            report_skip(s, note->path,
                        "it is a hard link to something that the archive does not have before it");
        return put_member(s, note->path, &(stored_member){.kind = NOTE_SKIPPED});
    }
    m.e.link[1] = m.contents;
    TRY(put_member(s, note->link, &m));
    m.kind = note->kind;
    m.e.name = note->e.name;
    return put_member(s, note->path, &m);
}

static STATUS add_marker(sorter *s, span path) {
    const uint8_t *slash = memrchr(path.p, '/', path.n);
    key_for(path, &s->key);
    TRY(diskmap_put(&s->markers, buf_span(&s->key), (span){0}));
    key_for((span){path.p, (size_t)(slash - path.p)}, &s->key);
    return diskmap_put(&s->marked, buf_span(&s->key), (span){0});
}

static status begin(sink *base, const beginning *b) {
    sorter *s = (sorter *)base;
    tar_note note;
    TRY(tar_note_read(b, &note));
    s->page_key[0] = note.number;
    s->page_key[1] = 0;
    switch (note.kind) {
    case NOTE_MEMBER:
    case NOTE_LEFT_OUT:
    case NOTE_SKIPPED:
        if (note.is_link)
            return add_link(s, &note);
        return put_member(s, note.path,
                          &(stored_member){.kind = note.kind, .contents = note.number, .e = note.e});
    case NOTE_MARKER:
        return add_marker(s, note.path);
    case NOTE_ROOT:
        s->root = xstrndup(note.path.p, note.path.n);
        break;
    case NOTE_CUT:
        s->is_cut = true;
        break;
    case NOTE_CONTENTS:
        break;
    }
    return OK;
}

static STATUS put_page(sorter *s) {
    if (s->in_page)
        TRY(diskmap_put(&s->pages, SPAN_OF(s->page_key), buf_span(&s->page)));
    s->page_key[1]++;
    s->in_page = s->page.n = 0;
    return OK;
}

static status add_extent(sink *base, const extent *x) {
    sorter *s = (sorter *)base;
    extent_write(x, &s->page);
    return ++s->in_page == EXTENTS_PER_PAGE ? put_page(s) : OK;
}

static status end(sink *base, ending how) {
    (void)how;
    return put_page((sorter *)base);
}

sorter *sorter_new(backup_report *report) {
    sorter *s = xcalloc(1, sizeof *s);
    *s = (sorter){.base = {begin, add_extent, end}, .report = report, .page = SECRET_BUF};
    return s;
}

void sorter_free(sorter *s) {
    diskmap_free(&s->members);
    diskmap_free(&s->pages);
    diskmap_free(&s->markers);
    diskmap_free(&s->marked);
    free(s->root);
    buf_free(&s->key);
    buf_free(&s->value);
    buf_free(&s->page);
    free(s);
}

sink *sorter_sink(sorter *s) {
    return &s->base;
}

/* A directory that has begun. */
typedef struct {
    size_t key_length;
    bool is_implied, is_partial, is_marked;
    strings paths; /* if it is implied: the topmost members in it, up to one more than the limit */
} level;

typedef struct {
    sorter *s;
    sink *to;
    strings *top;
    VEC(level) levels;
    buf open;      /* the key of the innermost level */
    buf last_file; /* the key of the latest member that is not a directory */
    bool took_any;
} replay;

static void replay_free(replay *r) {
    vec_each (l, &r->levels)
        strings_free(&l->paths);
    free(r->levels.at);
    buf_free(&r->open);
    buf_free(&r->last_file);
}

static level *innermost(const replay *r) {
    return &r->levels.at[r->levels.n - 1];
}

/* A directory that has yet to begin is implied, and so partial anyway. */
static void note_omission(replay *r) {
    if (r->levels.n)
        innermost(r)->is_partial = true;
}

/* Notes a path to record, in the innermost level. One beyond a limit shows that there are too many. */
static void add_path(replay *r, const char *path) {
    level *parent = innermost(r);
    if (r->levels.n == 1 && r->top->n <= SNAPSHOT_MAX_PATHS)
        strings_add(r->top, path);
    if (r->levels.n > 1 && parent->is_implied && parent->paths.n <= MOST_PATHS_IN_IMPLIED)
        strings_add(&parent->paths, path);
}

static void add_key(replay *r, span key) {
    if (r->levels.n > 1 && !innermost(r)->is_implied)
        return;
    AUTO_FREE char *path = path_of(key);
    add_path(r, path);
}

static STATUS begin_directory(replay *r, span key, const entry *e) {
    level opened = {.key_length = key.n, .is_implied = e->marks & DIRECTORY_NOT_SAVED};
    /* Whoever made the archive did not list the parent whole, or this directory would be a member. */
    if (opened.is_implied)
        note_omission(r);
    TRY(diskmap_get(&r->s->marked, key, NULL, &opened.is_marked));
    vec_add(&r->levels, opened);
    buf_set(&r->open, key);
    return r->to->begin(r->to, &(beginning){.e = *e});
}

static STATUS end_directory(replay *r) {
    level ended = r->levels.at[--r->levels.n];
    SCOPED(strings) paths = ended.paths;
    if (r->levels.n) {
        if (paths.n == 0 || paths.n > MOST_PATHS_IN_IMPLIED) {
            add_key(r, buf_span(&r->open));
        } else {
            vec_each (path, &paths)
                add_path(r, *path);
        }
        r->open.n = innermost(r)->key_length;
    }
    /* Members may come in any order, so any directory may have lost some when the archive was cut. */
    return r->to->end(r->to, ended.is_partial || r->s->is_cut ? END_PARTIAL : END_WHOLE);
}

/* A directory that was excluded, while a pattern took back something in it, still protects that. */
static STATUS begin_implied_directory(replay *r, span key, timestamp mtime) {
    SCOPED(buf) storage = {0};
    stored_member m;
    entry implied = implied_directory(span_text((const char *)key.p + r->open.n), mtime);
    TRY(get_member(r->s, key, &storage, &m));
    if (m.kind == NOTE_SKIPPED || m.e.type != ENTRY_DIRECTORY)
        return begin_directory(r, key, &implied);
    m.e.marks = implied.marks;
    return begin_directory(r, key, &m.e);
}

/* Whether a marker in the innermost level leaves out this child of it. */
static STATUS is_beside_marker(replay *r, span child, bool *out) {
    bool is_marker = false;
    bool is_marked = r->levels.n && innermost(r)->is_marked;
    if (is_marked)
        TRY(diskmap_get(&r->s->markers, child, NULL, &is_marker));
    *out = is_marked && !is_marker;
    return OK;
}

/* Begins the directories between the innermost level and a member, as far as markers allow. */
static STATUS descend_to(replay *r, span key, timestamp mtime, bool *left_out) {
    for (;;) {
        span child = key_below(key, r->open.n);
        TRY(is_beside_marker(r, child, left_out));
        if (*left_out || child.n == key.n)
            return OK;
        TRY(begin_implied_directory(r, child, mtime));
    }
}

static STATUS replay_file(replay *r, span key, const stored_member *m) {
    sorter *s = r->s;
    buf_set(&r->last_file, key);
    add_key(r, key);
    TRY(r->to->begin(r->to, &(beginning){.e = m->e}));
    for (uint64_t page_key[2] = {m->contents, 0};; page_key[1]++) {
        bool found;
        TRY(diskmap_get(&s->pages, SPAN_OF(page_key), &s->page, &found));
        if (!found)
            return r->to->end(r->to, END_WHOLE);
        for (reader in = reader_of(buf_span(&s->page)); in.n;) {
            extent x;
            extent_read(&in, &x);
            TRY(r->to->extent(r->to, &x));
        }
    }
}

static STATUS replay_member(replay *r, span key, const stored_member *m) {
    bool left_out = m->kind != NOTE_MEMBER;
    while (r->levels.n > 1 && !is_beneath(key, buf_span(&r->open)))
        TRY(end_directory(r));
    if (!left_out && r->last_file.n && is_beneath(key, buf_span(&r->last_file))) {
        AUTO_FREE char *path = path_of(key);
        report_skip(r->s, span_text(path), "the archive has it beneath something that is not a directory");
        left_out = true;
    }
    if (!left_out)
        TRY(descend_to(r, key, m->e.mtime, &left_out));
    if (left_out) {
        note_omission(r);
        return OK;
    }
    r->took_any = true;
    return m->e.type == ENTRY_DIRECTORY ? begin_directory(r, key, &m->e) : replay_file(r, key, m);
}

status sorter_replay(sorter *s, sink *to, strings *top) {
    SCOPED(replay) r = {.s = s, .to = to, .top = top};
    s->key.n = 0;
    for (bool more;;) {
        TRY(check_cancelled());
        TRY(diskmap_next(&s->members, &s->key, &s->value, &more));
        if (!more)
            break;
        stored_member m = decode_member(&s->value);
        TRY(replay_member(&r, buf_span(&s->key), &m));
    }
    while (r.levels.n)
        TRY(end_directory(&r));
    if (!r.took_any || top->n == 0)
        return failure(ERR_FAILED, "no snapshot was made, because nothing in the archive could be taken");
    if (s->root) {
        strings_free(top);
        strings_add(top, s->root);
    }
    return OK;
}
