#include "client/backup/sources/tar/sorter.h"

#include "base/operation.h"
#include "catalog/diskmap.h"
#include "client/accounts.h"
#include "client/backup/sources/tar/note.h"
#include "client/backup/writer/source.h"

enum { EXTENTS_PER_PAGE = 64 };
/* An archive without directories would otherwise record every one of its files as a path. */
enum { MOST_PATHS_IN_IMPLIED = 32 };

typedef struct {
    uint64_t member, number;
} page_key;

/* A key is a path with a NUL for each slash and one at its end. Keys then sort as a walk does, and a
 * directory's key starts those of all beneath it. */
struct tar_sorter {
    entry_consumer collector;
    backup_report *report;
    diskmap members;         /* from a key to a stored_member */
    diskmap pages;           /* from a page_key to some of a member's extents */
    diskmap markers, marked; /* the keys of markers, and of the directories that hold them */
    char *root;              /* the path of --as, or NULL */
    bool is_truncated;
    page_key page_key; /* of `page`, while extents are collected */
    size_t extents_in_page;
    buf key, value, page;
};

typedef struct {
    tar_note_kind kind; /* NOTE_MEMBER, NOTE_LEFT_OUT or NOTE_SKIPPED */
    uint64_t contents;  /* the number of the member that brought them. Of a skipped one: 0 if it is excluded
                           anyway */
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

static STATUS put_member(tar_sorter *s, span path, const stored_member *m) {
    key_for(path, &s->key);
    s->value.n = 0;
    buf_var(&s->value, m->kind);
    buf_var(&s->value, m->contents);
    entry_write(&m->e, FORMAT_NEWEST, &s->value);
    return diskmap_put(&s->members, buf_span(&s->key), buf_span(&s->value));
}

/* It borrows from the value. */
static stored_member decode_member(const buf *value) {
    reader in = reader_of(buf_span(value));
    stored_member m = {.kind = (tar_note_kind)rd_var(&in, NOTE_SKIPPED)};
    m.contents = rd_var(&in, UINT64_MAX);
    entry_read(&in, FORMAT_NEWEST, &m.e);
    return m;
}

/* A path at which the archive has nothing counts as skipped. */
static STATUS get_member(tar_sorter *s, span key, buf *storage, stored_member *out) {
    bool found;
    TRY(diskmap_get(&s->members, key, storage, &found));
    *out = found ? decode_member(storage) : (stored_member){.kind = NOTE_SKIPPED};
    return OK;
}

static void skip_member(tar_sorter *s, span path, const char *why) {
    AUTO_FREE char *text = xstrndup(path.p, path.n);
    report_skipped(s->report, text, ERR_FAILED, "skipped %s: %s", text, why);
}

static STATUS add_link(tar_sorter *s, const tar_note *note) {
    SCOPED(buf) storage = {0};
    stored_member m;
    key_for(note->link, &s->key);
    TRY(get_member(s, buf_span(&s->key), &storage, &m));
    if (m.kind == NOTE_SKIPPED || m.e.type == ENTRY_DIRECTORY) {
        stored_member skipped = {.kind = NOTE_SKIPPED};
        if (note->kind == NOTE_MEMBER) {
            skip_member(s, note->path,
                        "it is a hard link to something that the archive does not have before it");
            skipped.contents = note->number;
        }
        return put_member(s, note->path, &skipped);
    }
    /* The number of the contents stands in for an inode, which both names get. */
    m.e.link[1] = m.contents;
    TRY(put_member(s, note->link, &m));
    m.kind = note->kind;
    m.e.name = note->e.name;
    return put_member(s, note->path, &m);
}

static STATUS add_marker(tar_sorter *s, span path) {
    const uint8_t *slash = memrchr(path.p, '/', path.n);
    key_for(path, &s->key);
    TRY(diskmap_put(&s->markers, buf_span(&s->key), (span){0}));
    key_for((span){path.p, (size_t)(slash - path.p)}, &s->key);
    return diskmap_put(&s->marked, buf_span(&s->key), (span){0});
}

static status collect_note(entry_consumer *collector, const entry_start *b) {
    tar_sorter *s = (tar_sorter *)collector;
    tar_note note;
    TRY(tar_note_read(b, &note));
    s->page_key = (page_key){.member = note.number};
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
    case NOTE_TRUNCATED:
        s->is_truncated = true;
        break;
    case NOTE_CONTENTS:
        break;
    }
    return OK;
}

static STATUS put_page(tar_sorter *s) {
    if (s->extents_in_page)
        TRY(diskmap_put(&s->pages, SPAN_OF(s->page_key), buf_span(&s->page)));
    s->page_key.number++;
    s->extents_in_page = 0;
    s->page.n = 0;
    return OK;
}

static status collect_extent(entry_consumer *collector, const extent *x) {
    tar_sorter *s = (tar_sorter *)collector;
    extent_write(x, &s->page);
    s->extents_in_page++;
    return s->extents_in_page == EXTENTS_PER_PAGE ? put_page(s) : OK;
}

static status collect_end(entry_consumer *collector, entry_outcome outcome) {
    (void)outcome;
    return put_page((tar_sorter *)collector);
}

tar_sorter *tar_sorter_new(backup_report *report) {
    tar_sorter *s = xcalloc(1, sizeof *s);
    *s = (tar_sorter){.collector = {.begin = collect_note, .extent = collect_extent, .end = collect_end},
                      .report = report,
                      .page = SECRET_BUF};
    return s;
}

void tar_sorter_free(tar_sorter *s) {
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

entry_consumer *tar_sorter_collector(tar_sorter *s) {
    return &s->collector;
}

/* A directory that has begun. */
typedef struct {
    size_t key_length;
    bool is_implied, is_partial, is_marked;
    strings paths; /* if it is implied: the topmost members in it, up to one more than the limit */
} open_directory;

typedef struct {
    tar_sorter *sorter;
    entry_consumer *to;
    strings *recorded_paths;
    VEC(open_directory) stack;
    buf open_key;  /* the key of the innermost directory */
    buf last_file; /* the key of the latest member that is not a directory */
    bool took_any;
    account_cache accounts;
} replay;

static void replay_free(replay *r) {
    vec_each (directory, &r->stack)
        strings_free(&directory->paths);
    free(r->stack.at);
    buf_free(&r->open_key);
    buf_free(&r->last_file);
    account_cache_free(&r->accounts);
}

static open_directory *innermost(const replay *r) {
    return &r->stack.at[r->stack.n - 1];
}

/* Marks the innermost directory as partial. If the omission lies deeper, the directories between are implied,
 * and so are partial anyway. */
static void note_omission(replay *r) {
    if (r->stack.n)
        innermost(r)->is_partial = true;
}

/* Notes a path to record, in the innermost directory. Each list stops at one more than its limit, which shows
 * that there are too many. */
static void record_path(replay *r, const char *path) {
    open_directory *parent = innermost(r);
    if (r->stack.n == 1 && r->recorded_paths->n <= SNAPSHOT_MAX_PATHS)
        strings_add(r->recorded_paths, path);
    if (r->stack.n > 1 && parent->is_implied && parent->paths.n <= MOST_PATHS_IN_IMPLIED)
        strings_add(&parent->paths, path);
}

static void record_key(replay *r, span key) {
    if (r->stack.n > 1 && !innermost(r)->is_implied)
        return;
    AUTO_FREE char *path = path_of(key);
    record_path(r, path);
}

static STATUS begin_directory(replay *r, span key, const entry *e) {
    open_directory opened = {.key_length = key.n, .is_implied = e->marks & DIRECTORY_NOT_SAVED};
    /* Whoever made the archive did not list the parent whole, or this directory would be a member. */
    if (opened.is_implied)
        note_omission(r);
    TRY(diskmap_get(&r->sorter->marked, key, NULL, &opened.is_marked));
    vec_add(&r->stack, opened);
    buf_set(&r->open_key, key);
    return r->to->begin(r->to, &(entry_start){.e = *e});
}

static STATUS end_directory(replay *r) {
    open_directory ended = *innermost(r);
    r->stack.n--;
    SCOPED(strings) paths = ended.paths;
    if (r->stack.n) {
        if (paths.n == 0 || paths.n > MOST_PATHS_IN_IMPLIED) {
            record_key(r, buf_span(&r->open_key));
        } else {
            vec_each (path, &paths)
                record_path(r, *path);
        }
        r->open_key.n = innermost(r)->key_length;
    }
    /* Members may come in any order, so any directory may have lost some when the archive was cut. */
    bool is_partial = ended.is_partial || r->sorter->is_truncated;
    return r->to->end(r->to, is_partial ? END_PARTIAL : END_WHOLE);
}

/* A directory may be excluded while a pattern takes back something in it. It then keeps its own attributes,
 * so that its mode still protects what is in it. */
static STATUS begin_implied_directory(replay *r, span key, timestamp mtime) {
    SCOPED(buf) storage = {0};
    stored_member m;
    entry implied = implied_directory(span_text((const char *)key.p + r->open_key.n), mtime);
    name_owners(&r->accounts, &implied);
    TRY(get_member(r->sorter, key, &storage, &m));
    if (m.kind == NOTE_SKIPPED || m.e.type != ENTRY_DIRECTORY)
        return begin_directory(r, key, &implied);
    m.e.marks = implied.marks;
    return begin_directory(r, key, &m.e);
}

/* Whether a marker in the innermost directory leaves out this child of it. */
static STATUS is_beside_marker(replay *r, span child, bool *out) {
    bool is_marker = false;
    bool is_marked = r->stack.n && innermost(r)->is_marked;
    if (is_marked)
        TRY(diskmap_get(&r->sorter->markers, child, NULL, &is_marker));
    *out = is_marked && !is_marker;
    return OK;
}

/* Begins the directories between the innermost directory and a member, as far as markers allow. */
static STATUS descend_to(replay *r, span key, timestamp mtime, bool *left_out) {
    for (;;) {
        span child = key_below(key, r->open_key.n);
        TRY(is_beside_marker(r, child, left_out));
        if (*left_out || child.n == key.n)
            return OK;
        TRY(begin_implied_directory(r, child, mtime));
    }
}

static STATUS replay_file(replay *r, span key, const stored_member *m) {
    tar_sorter *s = r->sorter;
    buf_set(&r->last_file, key);
    record_key(r, key);
    TRY(r->to->begin(r->to, &(entry_start){.e = m->e}));
    for (page_key page = {.member = m->contents};; page.number++) {
        bool found;
        TRY(diskmap_get(&s->pages, SPAN_OF(page), &s->page, &found));
        if (!found)
            return r->to->end(r->to, END_WHOLE);
        for (reader in = reader_of(buf_span(&s->page)); in.n;) {
            extent x;
            extent_read(&in, &x);
            TRY(r->to->extent(r->to, &x));
        }
    }
}

/* A member that was skipped is named in its directory, if that has begun. */
static STATUS replay_omission(replay *r, span key, const stored_member *m) {
    bool was_reported = m->kind == NOTE_SKIPPED && m->contents != 0;
    bool is_child = r->stack.n && key_below(key, r->open_key.n).n == key.n;
    span name = is_child ? span_text((const char *)key.p + r->open_key.n) : (span){0};
    if (!was_reported || !entry_name_is_valid(name)) {
        note_omission(r);
        return OK;
    }
    TRY(r->to->begin(r->to, &(entry_start){.e = {.name = name, .type = ENTRY_FILE}}));
    return r->to->end(r->to, END_ABANDONED);
}

static STATUS replay_member(replay *r, span key, const stored_member *m) {
    bool left_out = m->kind != NOTE_MEMBER;
    while (r->stack.n > 1 && !is_beneath(key, buf_span(&r->open_key)))
        TRY(end_directory(r));
    if (!left_out && r->last_file.n && is_beneath(key, buf_span(&r->last_file))) {
        AUTO_FREE char *path = path_of(key);
        skip_member(r->sorter, span_text(path),
                    "the archive has it beneath something that is not a directory");
        left_out = true;
    }
    if (!left_out)
        TRY(descend_to(r, key, m->e.mtime, &left_out));
    if (left_out)
        return replay_omission(r, key, m);
    r->took_any = true;
    if (m->e.type == ENTRY_DIRECTORY)
        return begin_directory(r, key, &m->e);
    return replay_file(r, key, m);
}

status tar_sorter_replay(tar_sorter *s, entry_consumer *to, strings *recorded_paths) {
    SCOPED(replay) r = {.sorter = s, .to = to, .recorded_paths = recorded_paths};
    s->key.n = 0;
    for (bool more;;) {
        TRY(check_cancelled());
        TRY(diskmap_next(&s->members, &s->key, &s->value, &more));
        if (!more)
            break;
        stored_member m = decode_member(&s->value);
        TRY(replay_member(&r, buf_span(&s->key), &m));
    }
    while (r.stack.n)
        TRY(end_directory(&r));
    if (!r.took_any || recorded_paths->n == 0)
        return failure(ERR_FAILED, "no snapshot was made, because nothing in the archive could be taken");
    if (s->root) {
        strings_free(recorded_paths);
        strings_add(recorded_paths, s->root);
    }
    return OK;
}
