#include "client/backup/builder.h"

#include <sodium.h>

/* A run ends between `least` and `most` items, and past the first with one chance in `odds` at each. */
typedef struct {
    size_t least, odds, most;
} cut_rule;
static const cut_rule listing_rule = {16, 32, 256}, recipe_rule = {32, 96, 1024}, index_rule = {16, 48, 512};
enum { SHARED_EXTENTS = 8 };
#define LISTING_BYTES (256 * KIB)

static bool ends_run(const cut_rule *rule, size_t count, uint64_t draw) {
    return count >= rule->most || (count >= rule->least && draw % rule->odds == 0);
}

/* The unfinished index object at one height. */
typedef struct {
    object index;
    buf first_name;
    uint64_t size;
} rung;

/* An entry that has begun. */
typedef struct {
    node n;
    digest place;
    extents held; /* of a file; or of the small files in the directory's unfinished listing */
    buf entries, first_name;
    digests children;
    size_t entry_count;
    VEC(rung) ladder;
} frame;

struct builder {
    sink base;
    outbox *out;
    new_stamps *stamps;
    secret_key cutter;
    VEC(frame) frames; /* those past `depth` are kept for their memory */
    size_t depth;
    object made;
};

static void drop_ladder(frame *f) {
    vec_each (r, &f->ladder) {
        object_free(&r->index);
        buf_free(&r->first_name);
    }
    f->ladder.n = 0;
}

static bool is_directory(const frame *f) {
    return f->n.e.type == ENTRY_DIRECTORY;
}

static STATUS climb(builder *b, frame *f, size_t height, const branch *child);

/* What the rung holds as one branch: an index, or its only child. */
static STATUS close_rung(builder *b, frame *f, rung *r, branch *out) {
    *out = (branch){r->index.objects.at[0], buf_span(&r->first_name), r->size};
    if (r->index.objects.n > 1)
        TRY(outbox_put(b->out, &r->index, is_directory(f) ? &f->place : NULL, &out->object));
    r->index.objects.n = 0;
    return OK;
}

static status climb(builder *b, frame *f, size_t height, const branch *child) {
    if (height == f->ladder.n)
        vec_push(&f->ladder);
    rung *r = &f->ladder.at[height];
    if (r->index.objects.n == 0) {
        object_reset(&r->index, is_directory(f) ? OBJECT_DIRECTORY_INDEX : OBJECT_RECIPE_INDEX);
        buf_set(&r->first_name, child->first_name);
        r->size = 0;
    }
    index_append(&r->index, child);
    r->size += child->size;
    if (!ends_run(&index_rule, r->index.objects.n, digest_prefix(&child->object)))
        return OK;
    branch whole;
    TRY(close_rung(b, f, r, &whole));
    return climb(b, f, height + 1, &whole);
}

static STATUS finish_ladder(builder *b, frame *f) {
    for (size_t height = 0; height < f->ladder.n; height++) {
        branch whole;
        if (f->ladder.at[height].index.objects.n == 0)
            continue;
        TRY(close_rung(b, f, &f->ladder.at[height], &whole));
        if (height + 1 < f->ladder.n) {
            TRY(climb(b, f, height + 1, &whole));
            continue;
        }
        f->n.e.has_object = true;
        f->n.e.object = whole.object;
    }
    return OK;
}

static STATUS put_recipe(builder *b, frame *f, digest *id) {
    recipe_encode(f->held.at, f->held.n, &b->made);
    f->held.n = 0;
    return outbox_put(b->out, &b->made, NULL, id);
}

static STATUS close_recipe(builder *b, frame *file) {
    branch leaf = {0};
    vec_each (x, &file->held)
        leaf.size += x->size;
    TRY(put_recipe(b, file, &leaf.object));
    return climb(b, file, 0, &leaf);
}

static STATUS close_listing(builder *b, frame *directory) {
    branch leaf = {.first_name = buf_span(&directory->first_name)};
    bool has_recipe = directory->held.n > 0;
    digest recipe;
    if (has_recipe)
        TRY(put_recipe(b, directory, &recipe));
    object_reset(&b->made, OBJECT_DIRECTORY);
    if (has_recipe)
        vec_add(&b->made.objects, recipe);
    vec_each (child, &directory->children)
        vec_add(&b->made.objects, *child);
    buf_var(&b->made.content, has_recipe);
    buf_add(&b->made.content, buf_span(&directory->entries));
    directory->entries.n = directory->children.n = directory->entry_count = 0;
    TRY(outbox_put(b->out, &b->made, &directory->place, &leaf.object));
    return climb(b, directory, 0, &leaf);
}

static STATUS add_to_directory(builder *b, frame *directory, frame *f) {
    entry *e = &f->n.e;
    if (directory->entry_count++ == 0)
        buf_set(&directory->first_name, e->name);
    e->extents = (uint32_t)f->held.n;
    vec_each (x, &f->held)
        vec_add(&directory->held, *x);
    if (e->has_object)
        vec_add(&directory->children, e->object);
    entry_write(e, &directory->entries);
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, e->name.p, e->name.n, b->cutter.b);
    reader draw = reader_of(SPAN_OF(hash));
    return ends_run(&listing_rule, directory->entry_count, rd_u64(&draw)) ||
                   directory->entries.n >= LISTING_BYTES
               ? close_listing(b, directory)
               : OK;
}

static status begin(sink *s, const beginning *start) {
    builder *b = (builder *)s;
    if (b->depth == b->frames.n)
        vec_push(&b->frames);
    frame *f = &b->frames.at[b->depth++];
    node_set(&f->n, &start->e, NULL);
    f->held.n = 0;
    drop_ladder(f);
    if (is_directory(f) && b->depth > 1)
        f->place = place_of(&f[-1].place, start->e.name);
    new_stamps_begin(b->stamps, start->path, &start->stamp);
    return OK;
}

static status add_extent(sink *s, const extent *x) {
    builder *b = (builder *)s;
    frame *f = &b->frames.at[b->depth - 1];
    vec_add(&f->held, *x);
    f->n.e.size += x->size;
    f->n.e.holes += x->kind == EXTENT_HOLE ? x->size : 0;
    new_stamps_extent(b->stamps, x);
    uint64_t draw = x->kind == EXTENT_CHUNK ? digest_prefix(&x->chunk.package) : 1;
    return ends_run(&recipe_rule, f->held.n, draw) ? close_recipe(b, f) : OK;
}

static status end(sink *s, ending how) {
    builder *b = (builder *)s;
    frame *f = &b->frames.at[--b->depth];
    backup_report *report = b->out->report;
    if (how == END_CHANGED || how == END_ABANDONED)
        new_stamps_cancel(b->stamps);
    if (how == END_ABANDONED) {
        f[-1].n.e.marks |= DIRECTORY_PARTIAL;
        return OK;
    }
    if (how == END_PARTIAL)
        f->n.e.marks |= DIRECTORY_PARTIAL;
    if (is_directory(f) && f->entry_count)
        TRY(close_listing(b, f));
    else if (f->held.n > (f->ladder.n ? 0 : SHARED_EXTENTS))
        TRY(close_recipe(b, f));
    TRY(finish_ladder(b, f));
    if (b->depth == 0)
        return OK;
    ++*(is_directory(f)             ? &report->directories
        : f->n.e.type == ENTRY_FILE ? &report->files
                                    : &report->others);
    report->bytes += f->n.e.size;
    return add_to_directory(b, f - 1, f);
}

builder *builder_new(outbox *out, new_stamps *stamps) {
    builder *b = xcalloc(1, sizeof *b);
    *b = (builder){{begin, add_extent, end}, out, stamps};
    derive_key(&b->cutter, SPAN_OF(out->v->s->keys.chunker_secret), "reed listing cuts", (span){0});
    return b;
}

void builder_free(builder *b) {
    vec_each (f, &b->frames) {
        drop_ladder(f);
        node_free(&f->n);
        buf_free(&f->entries);
        buf_free(&f->first_name);
        free(f->held.at);
        free(f->children.at);
        free(f->ladder.at);
    }
    free(b->frames.at);
    object_free(&b->made);
    secret_key_free(&b->cutter);
    free(b);
}

sink *builder_sink(builder *b) {
    return &b->base;
}

const entry *builder_root(const builder *b) {
    return &b->frames.at[0].n.e;
}
