#include "client/backup/writer/tree_builder.h"

#include "client/backup/cache/notes.h"
#include "client/backup/writer/directory_note.h"
#include "client/backup/writer/entry_counter.h"
#include "client/backup/writer/grouper.h"
#include "client/read/cursor.h"

#include <sodium.h>

/* An object has between `least` and `most` items. From `least` on, it ends with one chance in `odds` at each.
 */
typedef struct {
    size_t least, odds, most;
} cut_rule;
static const cut_rule listing_rule = {.least = 16, .odds = 32, .most = 256};
static const cut_rule recipe_rule = {.least = 32, .odds = 96, .most = 1024};
static const cut_rule index_rule = {.least = 16, .odds = 48, .most = 512};
#define MOST_LISTING_BYTES (256 * KIB)
/* Format 2 measures a listing by its weight, which is 1 for each entry and each further extent. A small file
 * with a package of its own weighs more. It has most likely changed before, so it is put into a short
 * listing, which costs less to write again. */
enum { WEIGHT_OF_LONE_FILE = 24, LEAST_WEIGHT = 64, WEIGHT_ODDS = 96, MOST_WEIGHT = 640 };
/* A directory that weighs no more than this is nested in its parent's listing. */
enum { MOST_NESTED_WEIGHT = 96 };
/* A recipe this short costs less to write again with its listing than to keep as an object of its own. */
#define MOST_HELD_RECIPE_BYTES (3 * KIB)
/* A file with no more extents than this puts them into a recipe that it shares with its neighbours. */
enum { MOST_SHARED_EXTENTS = 8 };
/* Stands for the hash of an item that has none. It never ends an object by chance. */
enum { NO_HASH = 1 };

/* `hash` is that of the item that was added last. */
static bool ends_object(const cut_rule *rule, size_t count, uint64_t hash) {
    return count >= rule->most || (count >= rule->least && hash % rule->odds == 0);
}

/* The unfinished index object at one height above the listings or the recipes. */
typedef struct {
    object index;
    buf first_name;
    uint64_t size;
} level;

/* An entry that has begun, and has not ended yet. */
typedef struct {
    node self;
    VEC(level) levels;
    /* Those that are in no recipe yet: a file's own, or those of the small files in the unfinished listing.
     */
    extents extents;

    /* Of a directory: where it lies in the tree, and its unfinished listing. */
    digest place;
    buf entries, first_name;
    buf skipped; /* the names so far, as the entry has them */
    digests children;
    size_t entry_count, weight, nested_bytes;

    /* Of a directory that is to be noted in the cache. The key is zero for any other. */
    digest key;
    buf path;
    tree_counts counts_before;
} open_entry;

struct tree_builder {
    entry_consumer consumer;
    object_sender *objects;
    file_cache_writer *file_cache;
    uint8_t format;
    bool has_bundles;
    secret_key cut_key;    /* keeps the sizes of listings from telling anything about names */
    VEC(open_entry) stack; /* from the root down. Those past `depth` are kept for their memory */
    size_t depth;
    object scratch;
};

static void clear_levels(open_entry *open) {
    vec_each (each, &open->levels) {
        object_free(&each->index);
        buf_free(&each->first_name);
    }
    open->levels.n = 0;
}

static bool is_directory(const open_entry *open) {
    return open->self.e.type == ENTRY_DIRECTORY;
}

/* Empties the level. `out` stands for all that it held: an index object, or its only child. */
static STATUS close_level(tree_builder *b, open_entry *open, level *closed, branch *out) {
    object *index = &closed->index;
    *out = (branch){
        .object = index->objects.at[0], .first_name = buf_span(&closed->first_name), .size = closed->size};
    if (index->objects.n > 1)
        TRY(object_sender_put(b->objects, index, is_directory(open) ? &open->place : NULL, &out->object));
    index->objects.n = 0;
    return OK;
}

static STATUS add_to_level(tree_builder *b, open_entry *open, size_t height, const branch *child) {
    if (height == open->levels.n)
        vec_push(&open->levels);
    level *to = &open->levels.at[height];
    if (to->index.objects.n == 0) {
        object_reset(&to->index, is_directory(open) ? OBJECT_DIRECTORY_INDEX : OBJECT_RECIPE_INDEX);
        to->index.version = b->format;
        buf_set(&to->first_name, child->first_name);
        to->size = 0;
    }
    index_append(&to->index, child);
    to->size += child->size;
    if (!ends_object(&index_rule, to->index.objects.n, digest_prefix(&child->object)))
        return OK;
    branch whole;
    TRY(close_level(b, open, to, &whole));
    return add_to_level(b, open, height + 1, &whole);
}

/* Closes the levels from the bottom up. What the top one holds becomes the entry's object. */
static STATUS close_all_levels(tree_builder *b, open_entry *open) {
    for (size_t height = 0; height < open->levels.n; height++) {
        if (open->levels.at[height].index.objects.n == 0)
            continue;
        branch whole;
        TRY(close_level(b, open, &open->levels.at[height], &whole));
        if (height + 1 < open->levels.n) {
            TRY(add_to_level(b, open, height + 1, &whole));
        } else {
            open->self.e.has_object = true;
            open->self.e.object = whole.object;
        }
    }
    return OK;
}

static STATUS close_recipe(tree_builder *b, open_entry *file) {
    branch leaf = {0};
    vec_each (x, &file->extents)
        leaf.size += x->size;
    recipe_encode(file->extents.at, file->extents.n, b->format, &b->scratch);
    file->extents.n = 0;
    TRY(object_sender_put(b->objects, &b->scratch, NULL, &leaf.object));
    return add_to_level(b, file, 0, &leaf);
}

static void clear_listing(open_entry *directory) {
    directory->entries.n = 0;
    directory->children.n = 0;
    directory->entry_count = 0;
    directory->weight = 0;
    directory->nested_bytes = 0;
}

/* A directory object is compressed, and its size must not tell one owner about the bytes of another's file.
 */
static bool may_hold_recipe(const tree_builder *b, const open_entry *directory, const object *recipe) {
    vec_each (x, &directory->extents)
        if (x->kind == EXTENT_INLINE)
            return false;
    return b->format >= FORMAT_2 && directory->children.n == 0 && recipe->content.n <= MOST_HELD_RECIPE_BYTES;
}

/* Leaves the directory's object in `scratch`. */
static STATUS encode_listing(tree_builder *b, open_entry *directory) {
    object *made = &b->scratch;
    bool has_recipe = directory->extents.n > 0;
    digest recipe;
    if (has_recipe) {
        recipe_encode(directory->extents.at, directory->extents.n, b->format, made);
        if (may_hold_recipe(b, directory, made)) {
            listing_encode_with_recipe(buf_span(&directory->entries), made);
            return OK;
        }
        TRY(object_sender_put(b->objects, made, NULL, &recipe));
    }
    object_reset(made, OBJECT_DIRECTORY);
    made->version = b->format;
    if (has_recipe)
        vec_add(&made->objects, recipe);
    vec_each (child, &directory->children)
        vec_add(&made->objects, *child);
    buf_var(&made->content, has_recipe);
    buf_add(&made->content, buf_span(&directory->entries));
    return OK;
}

static STATUS close_listing(tree_builder *b, open_entry *directory) {
    TRY(encode_listing(b, directory));
    directory->extents.n = 0;
    clear_listing(directory);

    branch leaf = {.first_name = buf_span(&directory->first_name)};
    TRY(object_sender_put(b->objects, &b->scratch, &directory->place, &leaf.object));
    return add_to_level(b, directory, 0, &leaf);
}

static uint64_t hash_of_name(const tree_builder *b, span name) {
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, name.p, name.n, b->cut_key.b);
    reader in = reader_of(SPAN_OF(hash));
    return rd_u64(&in);
}

static size_t weight_of(const tree_builder *b, const open_entry *child) {
    if (child->self.e.nested.n)
        return 1 + child->weight;
    const extents *list = &child->extents;
    bool is_alone = list->n == 1 && list->at[0].kind == EXTENT_CHUNK && !list->at[0].chunk.bundle_size;
    if (is_alone && b->has_bundles)
        return WEIGHT_OF_LONE_FILE;
    return GREATER(list->n, 1);
}

static bool can_be_nested(const open_entry *directory) {
    return directory->levels.n == 0 && directory->children.n == 0 &&
           directory->weight <= MOST_NESTED_WEIGHT && directory->entries.n <= ENTRY_MAX_NESTED;
}

static bool ends_listing(const tree_builder *b, const open_entry *directory, const open_entry *child) {
    uint64_t hash = hash_of_name(b, child->self.e.name);
    if (directory->entries.n >= MOST_LISTING_BYTES)
        return true;
    if (b->format == FORMAT_1)
        return ends_object(&listing_rule, directory->entry_count, hash);
    if (directory->weight >= MOST_WEIGHT || directory->nested_bytes + ENTRY_MAX_NESTED > LISTING_MAX_NESTED)
        return true;
    size_t least = directory->levels.n ? LEAST_WEIGHT : MOST_NESTED_WEIGHT;
    return directory->weight > least && hash % WEIGHT_ODDS < weight_of(b, child);
}

static STATUS add_to_directory(tree_builder *b, open_entry *directory, open_entry *child) {
    entry *e = &child->self.e;
    if (directory->entry_count == 0)
        buf_set(&directory->first_name, e->name);
    directory->entry_count++;
    e->extents = (uint32_t)child->extents.n;
    vec_each (x, &child->extents)
        vec_add(&directory->extents, *x);
    if (e->has_object)
        vec_add(&directory->children, e->object);
    entry_write(e, b->format, &directory->entries);
    directory->weight += weight_of(b, child);
    directory->nested_bytes += e->nested.n;
    return ends_listing(b, directory, child) ? close_listing(b, directory) : OK;
}

/* NULL before the root has begun, and after it has ended. */
static open_entry *innermost(const tree_builder *b) {
    return b->depth ? &b->stack.at[b->depth - 1] : NULL;
}

/* A nested directory is left as if its entries had been given again. */
static STATUS take_note(tree_builder *b, open_entry *directory, span bytes) {
    directory_note note;
    TRY(directory_note_read(bytes, &note, &directory->extents));
    if (!digest_equal(&note.place, &directory->place))
        return failure(ERR_FAILED, "a directory was recalled for another place in the tree");
    directory->self.e.marks |= note.marks;
    directory->self.e.has_object = note.has_object;
    directory->self.e.object = note.object;
    buf_set(&directory->entries, note.nested);
    directory->weight = note.weight;
    tree_counts_add(b->objects->report, &note.below);
    return OK;
}

static void put_note(const tree_builder *b, const open_entry *directory) {
    const entry *e = &directory->self.e;
    tree_counts now = tree_counts_so_far(b->objects->report);
    const tree_counts *before = &directory->counts_before;
    directory_note note = {.place = directory->place,
                           .below = {.files = now.files - before->files,
                                     .directories = now.directories - before->directories,
                                     .others = now.others - before->others,
                                     .bytes = now.bytes - before->bytes},
                           .marks = e->marks,
                           .has_object = e->has_object,
                           .object = e->object,
                           .nested = e->nested,
                           .weight = directory->weight};
    SCOPED(buf) bytes = SECRET_BUF;
    directory_note_write(&note, &directory->extents, &bytes);
    directory_note_put(b->objects->cache, &directory->key, buf_span(&directory->path), buf_span(&bytes));
}

/* Something is missing below all of these, and the source must meet that again to report it. */
static void note_no_open_directory(const tree_builder *b) {
    for (size_t i = 0; i < b->depth; i++)
        b->stack.at[i].key = (digest){0};
}

static void prepare_note(const tree_builder *b, open_entry *open, const entry_start *start) {
    bool is_noted = is_directory(open) && start->note.n == 0;
    open->key = is_noted ? start->key : (digest){0};
    if (start->is_flawed || (start->e.marks & DIRECTORY_UNREADABLE))
        note_no_open_directory(b);
    if (digest_is_zero(&open->key))
        return;
    buf_set(&open->path, start->path);
    open->counts_before = tree_counts_so_far(b->objects->report);
}

static status begin_entry(entry_consumer *self, const entry_start *start) {
    tree_builder *b = (tree_builder *)self;
    if (b->depth == b->stack.n)
        vec_push(&b->stack);
    const open_entry *parent = innermost(b);
    open_entry *open = &b->stack.at[b->depth];
    b->depth++;
    node_set(&open->self, &start->e, NULL);
    open->extents.n = 0;
    buf_set(&open->skipped, start->e.skipped);
    clear_listing(open);
    clear_levels(open);
    if (is_directory(open) && parent)
        open->place = place_of(&parent->place, start->e.name);
    file_cache_begin_file(b->file_cache, start->path, &start->state);
    prepare_note(b, open, start);
    return start->note.n ? take_note(b, open, start->note) : OK;
}

static status add_extent(entry_consumer *self, const extent *x) {
    tree_builder *b = (tree_builder *)self;
    open_entry *file = &b->stack.at[b->depth - 1];
    vec_add(&file->extents, *x);
    file->self.e.size += x->size;
    if (x->kind == EXTENT_HOLE)
        file->self.e.holes += x->size;
    file_cache_add_extent(b->file_cache, x);
    uint64_t hash = x->kind == EXTENT_CHUNK ? digest_prefix(&x->chunk.package) : NO_HASH;
    return ends_object(&recipe_rule, file->extents.n, hash) ? close_recipe(b, file) : OK;
}

/* A file that has a recipe already puts all its extents into recipes of its own. */
static bool needs_own_recipe(const open_entry *file) {
    size_t may_share = file->levels.n ? 0 : MOST_SHARED_EXTENTS;
    return file->extents.n > may_share;
}

/* The directory may have come with names of its own, as in a copy. */
static void insert_name(buf *names, span name) {
    reader in = reader_of(buf_span(names));
    size_t size_before = 0;
    for (span other; skipped_next(&in, &other); size_before = names->n - in.n) {
        int order = span_compare(other, name);
        if (order == 0)
            return;
        if (order > 0)
            break;
    }
    SCOPED(buf) rest = {0};
    if (size_before < names->n)
        buf_put(&rest, names->p + size_before, names->n - size_before);
    names->n = size_before;
    buf_blob(names, name);
    buf_add(names, buf_span(&rest));
}

static void note_skipped(open_entry *directory, span name) {
    enum { LENGTH_BYTES = 2 };
    if (directory->skipped.n + LENGTH_BYTES + name.n <= ENTRY_MAX_SKIPPED)
        insert_name(&directory->skipped, name);
    else
        directory->self.e.marks |= DIRECTORY_PARTIAL | DIRECTORY_SKIPPED_MORE;
}

static status end_entry(entry_consumer *self, entry_outcome outcome) {
    tree_builder *b = (tree_builder *)self;
    if (outcome == END_UNLISTED)
        note_no_open_directory(b);
    b->depth--;
    open_entry *ended = &b->stack.at[b->depth];
    open_entry *parent = innermost(b);
    if (outcome == END_CHANGED || outcome == END_ABANDONED)
        file_cache_cancel_file(b->file_cache);
    if (outcome == END_ABANDONED) {
        if (!parent)
            return failure(ERR_FAILED, "no snapshot was made, because its root could not be read");
        note_skipped(parent, ended->self.e.name);
        note_no_open_directory(b);
        return OK;
    }
    if (outcome == END_PARTIAL)
        ended->self.e.marks |= DIRECTORY_PARTIAL;
    if (outcome == END_UNLISTED)
        ended->self.e.marks |= DIRECTORY_PARTIAL | DIRECTORY_UNREADABLE;
    if (outcome == END_CHANGED)
        ended->self.e.marks |= FILE_CHANGED;
    ended->self.e.skipped = buf_span(&ended->skipped);

    if (is_directory(ended) && parent && b->format >= FORMAT_2 && can_be_nested(ended))
        ended->self.e.nested = buf_span(&ended->entries);
    else if (is_directory(ended) && ended->entry_count)
        TRY(close_listing(b, ended));
    else if (needs_own_recipe(ended))
        TRY(close_recipe(b, ended));
    TRY(close_all_levels(b, ended));
    if (!digest_is_zero(&ended->key))
        put_note(b, ended);
    if (!parent)
        return OK;

    backup_report *report = b->objects->report;
    *count_of_type(report, ended->self.e.type) += 1;
    report->bytes += ended->self.e.size;
    return add_to_directory(b, parent, ended);
}

tree_builder *tree_builder_new(object_sender *objects, file_cache_writer *file_cache, uint8_t format) {
    tree_builder *b = xcalloc(1, sizeof *b);
    *b = (tree_builder){.consumer = {.begin = begin_entry, .extent = add_extent, .end = end_entry},
                        .objects = objects,
                        .file_cache = file_cache,
                        .format = format,
                        .has_bundles = settings_make_bundles(&objects->v->s->settings, format)};
    derive_key(&b->cut_key, SPAN_OF(objects->v->s->keys.chunker_secret), "reed listing cuts", (span){0});
    return b;
}

void tree_builder_free(tree_builder *b) {
    vec_each (open, &b->stack) {
        clear_levels(open);
        node_free(&open->self);
        buf_free(&open->entries);
        buf_free(&open->skipped);
        buf_free(&open->first_name);
        buf_free(&open->path);
        free(open->extents.at);
        free(open->children.at);
        free(open->levels.at);
    }
    free(b->stack.at);
    object_free(&b->scratch);
    secret_key_free(&b->cut_key);
    free(b);
}

entry_consumer *tree_builder_consumer(tree_builder *b) {
    return &b->consumer;
}

const entry *tree_builder_root(const tree_builder *b) {
    return &b->stack.at[0].self.e;
}
