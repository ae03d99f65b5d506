#include "client/read/cursor.h"

#include "base/text.h"
#include "crypto/sha256.h"

/* What all the cursors of one walk may hold. Real trees stay a thousand times below it. */
#define MOST_HELD (128 * MIB)
/* No chunker cuts less than four times this, so more extents than that are there to waste time. */
enum { LEAST_DATA_PER_EXTENT = 128 };

void node_free(node *n) {
    buf_free(&n->storage);
    free(n->small.at);
    *n = (node){0};
}

void node_set(node *n, const entry *e, const extent *small) {
    node fresh = {*e};
    span *borrowed[] = {&fresh.e.name, &fresh.e.xattrs, &fresh.e.target};
    buf_room(&fresh.storage, e->name.n + e->xattrs.n + e->target.n + COUNT(borrowed));
    for (size_t i = 0; i < COUNT(borrowed); i++) {
        const uint8_t *copy = fresh.storage.p + fresh.storage.n;
        buf_add(&fresh.storage, *borrowed[i]);
        buf_u8(&fresh.storage, 0);
        borrowed[i]->p = copy;
    }
    for (size_t i = 0; small && i < e->extents; i++)
        vec_add(&fresh.small, small[i]);
    node_free(n);
    *n = fresh;
}

static void pop_level(descent *d) {
    index_level *top = &d->levels.at[--d->levels.n];
    object_free(&top->index);
    free(top->children.at);
}

static void descent_free(descent *d) {
    while (d->levels.n)
        pop_level(d);
    free(d->levels.at);
    object_free(&d->leaf);
    if (d->src)
        d->src->held -= d->held;
}

static size_t weight_of(const object *o) {
    return o->content.cap + (o->objects.cap + o->packages.cap) * (sizeof(digest) + sizeof(branch));
}

static STATUS account(descent *d, size_t besides) {
    d->src->held -= d->held;
    d->held = besides + weight_of(&d->leaf);
    vec_each (level, &d->levels)
        d->held += weight_of(&level->index);
    d->src->held += d->held;
    return d->src->held > MOST_HELD
               ? failure(ERR_DAMAGED, "the directories down to here hold more than 128 MiB of metadata")
               : OK;
}

/* False at the end. */
static bool next_branch(descent *d, branch *out) {
    if (!d->started) {
        d->started = true;
        *out = d->root;
        return true;
    }
    while (d->levels.n) {
        index_level *top = &d->levels.at[d->levels.n - 1];
        if (top->next < top->children.n) {
            *out = top->children.at[top->next++];
            return true;
        }
        pop_level(d);
    }
    return false;
}

/* Moves the object that was just read into a new level. */
static STATUS push_level(descent *d) {
    if (d->levels.n == INDEX_MAX_DEPTH)
        return failure(ERR_DAMAGED, "an index is more than %d levels deep", INDEX_MAX_DEPTH);
    index_level *top = vec_push(&d->levels);
    top->index = d->leaf;
    d->leaf = (object){0};
    status result = index_decode(&top->index, &top->children);
    if (result == OK)
        result = account(d, 0);
    if (result != OK)
        pop_level(d);
    return result;
}

void directory_cursor_free(directory_cursor *c) {
    descent_free(&c->down);
    listing_free(&c->list);
    free(c->recipe.at);
    free(c->recipe_error);
    buf_free(&c->last_name);
    *c = (directory_cursor){0};
}

void directory_open(directory_cursor *c, source *src, const entry *directory) {
    *c = (directory_cursor){{src, .root = {directory->object}, .started = !directory->has_object}};
}

digest place_of(const digest *parent, span name) {
    return SHA256_OF(SPAN_OF(*parent), name);
}

static STATUS account_directory(directory_cursor *c) {
    return account(&c->down, c->list.entries.cap * sizeof(entry) + c->recipe.cap * sizeof(extent));
}

/* A writer never uses a directory object twice in one tree. If it could, a few would make an endless one. */
static STATUS read_directory_object(directory_cursor *c, const digest *id) {
    descent *d = &c->down;
    bool fresh = true;
    c->list.entries.n = c->next = c->recipe.n = 0;
    free(TAKE(c->recipe_error));
    if (c->seen)
        TRY(diskmap_add(c->seen, (span){id->b, 16}, &fresh));
    if (!fresh)
        return failure(ERR_DAMAGED, "the snapshot uses directory object %s twice", short_id(id).s);
    TRY(source_get(d->src, id, &c->place, &d->leaf));
    if (d->leaf.kind == OBJECT_DIRECTORY_INDEX)
        return push_level(d);
    status result = listing_decode(&d->leaf, &c->list);
    if (result == OK && span_compare(c->list.entries.at[0].name, buf_span(&c->last_name)) <= 0)
        result = failure(ERR_DAMAGED, "a directory's names are repeated or out of order");
    if (result == OK)
        result = account_directory(c);
    if (result == OK)
        buf_set(&c->last_name, c->list.entries.at[c->list.entries.n - 1].name);
    else
        c->list.entries.n = 0;
    return result;
}

static STATUS read_shared_recipe(directory_cursor *c) {
    SCOPED(object) o = {0};
    TRY(source_get(c->down.src, &c->list.recipe, NULL, &o));
    TRY(recipe_decode(&o, &c->recipe));
    if (c->recipe.n != c->list.extent_count)
        return failure(ERR_DAMAGED, "a directory and its recipe do not match");
    return account_directory(c);
}

/* A failure is kept for whoever asks for a file's extents. */
static void load_shared_recipe(directory_cursor *c) {
    status result = c->recipe.n || c->recipe_error ? OK : read_shared_recipe(c);
    if (result != OK)
        status_save(c->recipe_error = xcalloc(1, sizeof *c->recipe_error), result);
}

status directory_next(directory_cursor *c, const entry **out) {
    *out = NULL;
    for (branch b; c->next == c->list.entries.n;) {
        if (!next_branch(&c->down, &b))
            return OK;
        TRY(read_directory_object(c, &b.object));
        /* It came with the directory, and after a large subdirectory it would have to be fetched again. */
        if (c->down.src->mode == PREFETCH_ALL && c->list.entries.n && c->list.has_recipe)
            load_shared_recipe(c);
    }
    *out = &c->list.entries.at[c->next++];
    return OK;
}

status directory_find(directory_cursor *c, span name, const entry **out) {
    *out = NULL;
    for (branch b; c->list.entries.n == 0 && next_branch(&c->down, &b);) {
        TRY(read_directory_object(c, &b.object));
        index_level *top = c->list.entries.n ? NULL : &c->down.levels.at[c->down.levels.n - 1];
        while (top && top->next + 1 < top->children.n &&
               span_compare(top->children.at[top->next + 1].first_name, name) <= 0)
            top->next++;
    }
    vec_each (e, &c->list.entries)
        if (span_equal(e->name, name))
            *out = e;
    return OK;
}

status directory_extents(directory_cursor *c, const entry *e, const extent **out) {
    *out = NULL;
    if (!e->extents)
        return OK;
    load_shared_recipe(c);
    if (c->recipe_error)
        return status_restore(c->recipe_error);
    *out = &c->recipe.at[e->first_extent];
    return OK;
}

void file_cursor_free(file_cursor *c) {
    descent_free(&c->down);
    free(c->recipe.at);
    *c = (file_cursor){0};
}

static STATUS check_sum(const extent *list, size_t count, uint64_t size) {
    bool fits = true;
    for (size_t i = 0; i < count && fits; size -= list[i++].size)
        fits = list[i].size <= size;
    return fits && size == 0 ? OK : failure(ERR_DAMAGED, "the file's size is not the sum of its parts");
}

status file_open(file_cursor *c, source *src, const entry *file, const extent *small) {
    *c = (file_cursor){{src, .root = {file->object, .size = file->size}, .started = !file->has_object},
                       .size = file->size,
                       .data_size = file->size - file->holes};
    if (file->has_object)
        return OK;
    TRY(check_sum(small, small ? file->extents : 0, file->size));
    c->list = small;
    c->count = file->extents;
    return OK;
}

static STATUS read_file_object(file_cursor *c, const branch *b) {
    descent *d = &c->down;
    TRY(source_get(d->src, &b->object, NULL, &d->leaf));
    if (d->leaf.kind != OBJECT_RECIPE_INDEX) {
        TRY(recipe_decode(&d->leaf, &c->recipe));
        TRY(check_sum(c->recipe.at, c->recipe.n, b->size));
        c->list = c->recipe.at;
        c->count = c->recipe.n;
        c->next = 0;
        return OK;
    }
    TRY(push_level(d));
    d->levels.at[d->levels.n - 1].mark = c->mark;
    uint64_t sum = 0;
    vec_each (child, &d->levels.at[d->levels.n - 1].children)
        sum += child->size;
    if (sum == b->size)
        return OK;
    pop_level(d);
    return failure(ERR_DAMAGED, "the file's size is not the sum of its parts");
}

static STATUS put_finished(const file_cursor *c, const file_mark *m) {
    const uint64_t counts[] = {c->data - m->data, c->steps - m->steps};
    return diskmap_put(c->finished, SPAN_OF(m->key), SPAN_OF(counts));
}

static STATUS note_finished(file_cursor *c) {
    descent *d = &c->down;
    if (c->recipe.n)
        TRY(put_finished(c, &c->mark));
    c->recipe.n = 0;
    while (d->levels.n) {
        const index_level *top = &d->levels.at[d->levels.n - 1];
        if (top->next < top->children.n)
            break;
        TRY(put_finished(c, &top->mark));
        pop_level(d);
    }
    return OK;
}

static STATUS give_up(file_cursor *c, const char *why) {
    while (c->down.levels.n)
        pop_level(&c->down);
    c->next = c->count;
    return failure(ERR_DAMAGED, "%s", why);
}

static bool has_too_many_steps(const file_cursor *c) {
    return c->steps > OBJECT_MAX_REFERENCES + c->data / LEAST_DATA_PER_EXTENT;
}

static STATUS tally(file_cursor *c, uint64_t data, uint64_t steps) {
    c->data += data;
    c->steps += steps;
    if (c->data > c->data_size)
        return give_up(c, "the file holds more data than it says");
    return has_too_many_steps(c) ? give_up(c, "the file is in more parts than any backup makes") : OK;
}

/* What is skipped still counts towards the file's limits. */
static STATUS skip_if_finished(file_cursor *c, const branch *b, bool *skipped) {
    SCOPED(buf) stored = {0};
    uint64_t counts[2] = {0};
    c->mark = (file_mark){SHA256_OF(SPAN_OF(c->down.src->v->id), SPAN_OF(b->object), SPAN_OF(b->size)),
                          c->data, c->steps};
    TRY(diskmap_get(c->finished, SPAN_OF(c->mark.key), &stored, skipped));
    if (*skipped)
        memcpy(counts, stored.p, sizeof counts);
    return tally(c, counts[0], counts[1]);
}

status file_next(file_cursor *c, uint64_t from, const extent **out, uint64_t *offset) {
    for (*out = NULL;;) {
        branch b;
        if (c->next < c->count) {
            const extent *x = &c->list[c->next++];
            *offset = c->offset;
            c->offset += x->size;
            if (c->offset <= from)
                continue;
            TRY(tally(c, x->kind == EXTENT_HOLE ? 0 : x->size, 1));
            *out = x;
            return OK;
        }
        if (c->finished)
            TRY(note_finished(c));
        if (!next_branch(&c->down, &b))
            return OK;
        bool skipped = from && c->offset + b.size <= from;
        if (c->finished && !skipped)
            TRY(skip_if_finished(c, &b, &skipped));
        status result = skipped ? OK : read_file_object(c, &b);
        if (skipped || result != OK)
            c->offset += b.size;
        c->steps += result != OK;
        if (result != OK && has_too_many_steps(c))
            return give_up(c, "too many parts of the file are damaged");
        TRY(result);
    }
}
