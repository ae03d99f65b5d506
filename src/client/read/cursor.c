#include "client/read/cursor.h"

#include "base/text.h"
#include "crypto/sha256.h"

/* What all the cursors of one walk may hold. Real trees stay a thousand times below it. */
#define MAX_BYTES_HELD (128 * MIB)
enum {
    /* Every chunker's least chunk is at least four times this. A file with more extents than one for this
     * many bytes was made to waste a reader's time. */
    LEAST_DATA_PER_EXTENT = 128,
    /* This much of a directory object's id is enough to recognise it again. */
    SEEN_KEY_BYTES = 16,
};

void node_free(node *n) {
    buf_free(&n->storage);
    free(n->small.at);
    *n = (node){0};
}

/* The storage must have room, so that earlier copies stay where they are. A NUL follows the copy. */
static span copy_into(buf *storage, span bytes) {
    span copy = {.p = storage->p + storage->n, .n = bytes.n};
    buf_add(storage, bytes);
    buf_u8(storage, 0);
    return copy;
}

void node_set(node *n, const entry *e, const extent *small) {
    /* The entry may borrow from the node itself, so that is freed last. */
    node fresh = {.e = *e};
    entry *copy = &fresh.e;
    span *const borrowed[] = {&copy->name, &copy->xattrs, &copy->target,    &copy->nested,
                              &copy->user, &copy->group,  &copy->acl_names, &copy->skipped};
    size_t size = 0;
    for (size_t i = 0; i < COUNT(borrowed); i++)
        size += borrowed[i]->n + 1;
    buf_room(&fresh.storage, size);
    for (size_t i = 0; i < COUNT(borrowed); i++)
        *borrowed[i] = copy_into(&fresh.storage, *borrowed[i]);
    for (size_t i = 0; small && i < e->extents; i++)
        vec_add(&fresh.small, small[i]);
    node_free(n);
    *n = fresh;
}

/* The way down through the indexes, which directories and files share. */

static index_level *deepest_level(const descent *d) {
    return &d->levels.at[d->levels.n - 1];
}

static void pop_level(descent *d) {
    index_level *level = deepest_level(d);
    object_free(&level->index);
    free(level->children.at);
    d->levels.n--;
}

static void descent_free(descent *d) {
    while (d->levels.n)
        pop_level(d);
    free(d->levels.at);
    object_free(&d->leaf);
    if (d->src)
        d->src->bytes_held -= d->bytes_held;
}

static size_t memory_of(const object *o) {
    return o->content.cap + (o->objects.cap + o->packages.cap) * (sizeof(digest) + sizeof(branch));
}

/* Counts what the descent holds now, with `extra_bytes` for its cursor, against the limit of the walk. */
static STATUS account_memory(descent *d, size_t extra_bytes) {
    d->src->bytes_held -= d->bytes_held;
    d->bytes_held = extra_bytes + memory_of(&d->leaf);
    vec_each (level, &d->levels)
        d->bytes_held += memory_of(&level->index);
    d->src->bytes_held += d->bytes_held;
    if (d->src->bytes_held > MAX_BYTES_HELD)
        return failure(ERR_DAMAGED, "the directories down to here hold more than 128 MiB of metadata");
    return OK;
}

/* Takes the next object to read, which may be a leaf or another index. False at the end. */
static bool next_branch(descent *d, branch *out) {
    if (!d->started) {
        d->started = true;
        *out = d->root;
        return true;
    }
    while (d->levels.n) {
        index_level *level = deepest_level(d);
        if (level->next < level->children.n) {
            *out = level->children.at[level->next++];
            return true;
        }
        pop_level(d);
    }
    return false;
}

/* The object that was just read as the leaf has turned out to be an index. Moves it into a new level. */
static STATUS push_level(descent *d) {
    if (d->levels.n == INDEX_MAX_DEPTH)
        return failure(ERR_DAMAGED, "an index is more than %d levels deep", INDEX_MAX_DEPTH);
    index_level *level = vec_push(&d->levels);
    level->index = d->leaf;
    d->leaf = (object){0};
    status result = index_decode(&level->index, &level->children);
    if (result == OK)
        result = account_memory(d, 0);
    if (result != OK)
        pop_level(d);
    return result;
}

/* Directories. */

void directory_cursor_free(directory_cursor *c) {
    descent_free(&c->down);
    listing_free(&c->list);
    free(c->recipe.at);
    free(c->recipe_error);
    buf_free(&c->last_name);
    *c = (directory_cursor){0};
}

void directory_open(directory_cursor *c, object_reader *src, const entry *directory) {
    *c = (directory_cursor){
        .down = {.src = src, .root = {.object = directory->object}, .started = !directory->has_object}};
    if (directory->nested.n == 0)
        return;
    c->nested = (entry){
        .object = directory->object, .first_extent = directory->first_extent, .extents = directory->extents};
    buf_set(&c->down.leaf.content, directory->nested);
    c->nested.nested = buf_span(&c->down.leaf.content);
}

void directory_open_within(directory_cursor *c, directory_cursor *parent, const entry *directory) {
    directory_open(c, parent->down.src, directory);
    if (directory->nested.n)
        c->lender = parent->lender ? parent->lender : parent;
}

digest place_of(const digest *parent, span name) {
    return SHA256_OF(SPAN_OF(*parent), name);
}

static STATUS account_directory(directory_cursor *c) {
    return account_memory(&c->down, c->list.entries.cap * sizeof(entry) + c->recipe.cap * sizeof(extent));
}

/* A writer never uses a directory object twice in one tree. If it could, a few would make an endless one. */
static STATUS require_unseen(directory_cursor *c, const digest *id) {
    if (!c->seen)
        return OK;
    bool is_new;
    TRY(diskmap_add(c->seen, (span){.p = id->b, .n = SEEN_KEY_BYTES}, &is_new));
    if (!is_new)
        return failure(ERR_DAMAGED, "the snapshot uses directory object %s twice", short_id(id).s);
    return OK;
}

static STATUS take_names(directory_cursor *c, span first, span last) {
    if (span_compare(first, buf_span(&c->last_name)) <= 0)
        return failure(ERR_DAMAGED, "a directory's names are repeated or out of order");
    buf_set(&c->last_name, last);
    return OK;
}

static digest key_of_leaf(const directory_cursor *c, const digest *id) {
    return SHA256_OF(SPAN_OF(c->place), SPAN_OF(*id));
}

/* A known leaf is kept as its first and last name, so that the order of names is still checked. */
static STATUS skip_if_known(directory_cursor *c, const digest *id, bool *skipped) {
    SCOPED(buf) names = {0};
    digest key = key_of_leaf(c, id);
    TRY(diskmap_get(c->known_leaves, (span){.p = key.b, .n = SEEN_KEY_BYTES}, &names, skipped));
    reader in = reader_of(buf_span(&names));
    span first = rd_blob(&in, ENTRY_MAX_NAME);
    return *skipped ? take_names(c, first, rd_take(&in, in.n)) : OK;
}

static STATUS decode_leaf(directory_cursor *c, const digest *id) {
    TRY(listing_decode(&c->down.leaf, &c->list));
    TRY(account_directory(c));
    span first = c->list.entries.at[0].name, last = c->list.entries.at[c->list.entries.n - 1].name;
    TRY(take_names(c, first, last));
    if (!c->known_leaves)
        return OK;
    SCOPED(buf) names = {0};
    digest key = key_of_leaf(c, id);
    buf_blob(&names, first);
    buf_add(&names, last);
    return diskmap_put(c->known_leaves, (span){.p = key.b, .n = SEEN_KEY_BYTES}, buf_span(&names));
}

/* Afterwards the cursor has entries only if the object was a leaf, and was whole. */
static STATUS read_directory_object(directory_cursor *c, const digest *id) {
    c->list.entries.n = 0;
    c->next = 0;
    c->recipe.n = 0;
    free(TAKE(c->recipe_error));

    descent *d = &c->down;
    bool skipped = false;
    TRY(require_unseen(c, id));
    if (c->known_leaves)
        TRY(skip_if_known(c, id, &skipped));
    if (skipped)
        return OK;
    TRY(object_reader_get(d->src, id, &c->place, &d->leaf));
    if (d->leaf.kind == OBJECT_DIRECTORY_INDEX)
        return push_level(d);
    status result = decode_leaf(c, id);
    if (result != OK)
        c->list.entries.n = 0;
    return result;
}

/* Does nothing unless the directory is nested, and has not been read yet. */
static STATUS read_nested_entries(directory_cursor *c) {
    if (c->nested.nested.n == 0 || c->has_read_nested)
        return OK;
    c->has_read_nested = true;
    status result = listing_decode_nested(&c->nested, &c->list);
    if (result == OK)
        result = account_directory(c);
    if (result != OK)
        c->list.entries.n = 0;
    return result;
}

static STATUS read_shared_recipe(directory_cursor *c) {
    SCOPED(object) recipe = {0};
    bool is_in_leaf = c->down.leaf.kind == OBJECT_DIRECTORY_WITH_RECIPE;
    if (!is_in_leaf)
        TRY(object_reader_get(c->down.src, &c->list.recipe, NULL, &recipe));
    TRY(recipe_decode(is_in_leaf ? &c->down.leaf : &recipe, &c->recipe));
    /* The extents of a nested directory may be followed by those of its parent. */
    bool may_have_more = c->nested.nested.n > 0;
    if (c->recipe.n < c->list.extent_count || (c->recipe.n > c->list.extent_count && !may_have_more))
        return failure(ERR_DAMAGED, "a directory and its recipe do not match");
    return account_directory(c);
}

/* The entries can be listed without their recipe, so a failure is kept for whoever asks for extents. */
static void load_shared_recipe(directory_cursor *c) {
    if (c->recipe.n || c->recipe_error)
        return;
    status result = read_shared_recipe(c);
    if (result == OK)
        return;
    c->recipe_error = xcalloc(1, sizeof *c->recipe_error);
    status_save(c->recipe_error, result);
}

status directory_next(directory_cursor *c, const entry **out) {
    *out = NULL;
    TRY(read_nested_entries(c));
    while (c->next == c->list.entries.n) {
        branch child;
        if (!next_branch(&c->down, &child))
            return OK;
        TRY(read_directory_object(c, &child.object));
        /* The recipe was fetched along with the leaf. By the end of a large subdirectory it would have been
         * dropped, and would have to be fetched again. */
        if (c->down.src->mode >= PREFETCH_ALL && c->list.entries.n && c->list.has_recipe)
            load_shared_recipe(c);
    }
    *out = &c->list.entries.at[c->next++];
    return OK;
}

/* Moves on to the last child that starts at or before the name. */
static void skip_children_before(index_level *level, span name) {
    while (level->next + 1 < level->children.n &&
           span_compare(level->children.at[level->next + 1].first_name, name) <= 0)
        level->next++;
}

status directory_seek(directory_cursor *c, span name) {
    TRY(read_nested_entries(c));
    branch child;
    while (next_branch(&c->down, &child)) {
        TRY(read_directory_object(c, &child.object));
        bool is_leaf = c->list.entries.n > 0;
        if (is_leaf)
            break;
        skip_children_before(deepest_level(&c->down), name);
    }
    return OK;
}

status directory_find(directory_cursor *c, span name, const entry **out) {
    *out = NULL;
    TRY(directory_seek(c, name));
    vec_each (e, &c->list.entries)
        if (span_equal(e->name, name))
            *out = e;
    return OK;
}

status directory_extents(directory_cursor *c, const entry *e, const extent **out) {
    *out = NULL;
    if (e->type != ENTRY_FILE || e->extents == 0)
        return OK;
    directory_cursor *holder = c->lender ? c->lender : c;
    load_shared_recipe(holder);
    if (holder->recipe_error)
        return status_restore(holder->recipe_error);
    *out = &holder->recipe.at[e->first_extent];
    return OK;
}

/* Files. */

void file_cursor_free(file_cursor *c) {
    descent_free(&c->down);
    free(c->recipe.at);
    *c = (file_cursor){0};
}

static STATUS wrong_size(void) {
    return failure(ERR_DAMAGED, "the file's size is not the sum of its parts");
}

/* It subtracts, because a sum could overflow. */
static STATUS check_total_size(const extent *list, size_t count, uint64_t size) {
    uint64_t left = size;
    for (size_t i = 0; i < count; i++) {
        if (list[i].size > left)
            return wrong_size();
        left -= list[i].size;
    }
    return left == 0 ? OK : wrong_size();
}

status file_open(file_cursor *c, object_reader *src, const entry *file, const extent *small) {
    branch root = {.object = file->object, .size = file->size};
    *c = (file_cursor){.down = {.src = src, .root = root, .started = !file->has_object},
                       .size = file->size,
                       .data_size = file->size - file->holes};
    if (file->has_object)
        return OK;
    TRY(check_total_size(small, small ? file->extents : 0, file->size));
    c->list = small;
    c->count = file->extents;
    return OK;
}

static STATUS enter_recipe(file_cursor *c, uint64_t size) {
    TRY(recipe_decode(&c->down.leaf, &c->recipe));
    TRY(check_total_size(c->recipe.at, c->recipe.n, size));
    c->list = c->recipe.at;
    c->count = c->recipe.n;
    c->next = 0;
    return OK;
}

static STATUS enter_index(file_cursor *c, uint64_t size) {
    TRY(push_level(&c->down));
    index_level *level = deepest_level(&c->down);
    level->mark = c->mark;
    uint64_t total = 0;
    vec_each (child, &level->children)
        total += child->size;
    if (total == size)
        return OK;
    pop_level(&c->down);
    return wrong_size();
}

static STATUS read_file_object(file_cursor *c, const branch *part) {
    TRY(object_reader_get(c->down.src, &part->object, NULL, &c->down.leaf));
    if (c->down.leaf.kind == OBJECT_RECIPE_INDEX)
        return enter_index(c, part->size);
    return enter_recipe(c, part->size);
}

/* Leaves the cursor at the end of the file. */
static STATUS give_up(file_cursor *c, const char *why) {
    while (c->down.levels.n)
        pop_level(&c->down);
    c->next = c->count;
    return failure(ERR_DAMAGED, "%s", why);
}

static bool has_too_many_steps(const file_cursor *c) {
    return c->steps > OBJECT_MAX_REFERENCES + c->data / LEAST_DATA_PER_EXTENT;
}

static STATUS add_work(file_cursor *c, file_work more) {
    c->data += more.data;
    c->steps += more.steps;
    if (c->data > c->data_size)
        return give_up(c, "the file holds more data than it says");
    if (has_too_many_steps(c))
        return give_up(c, "the file is in more parts than any backup makes");
    return OK;
}

static STATUS put_finished(const file_cursor *c, const file_mark *mark) {
    file_work within = {.data = c->data - mark->work_before.data,
                        .steps = c->steps - mark->work_before.steps};
    return diskmap_put(c->finished, SPAN_OF(mark->key), SPAN_OF(within));
}

/* At the end of a recipe, records it and every index that it was the last part of. */
static STATUS note_finished(file_cursor *c) {
    if (c->recipe.n)
        TRY(put_finished(c, &c->mark));
    c->recipe.n = 0;
    while (c->down.levels.n) {
        const index_level *level = deepest_level(&c->down);
        if (level->next < level->children.n)
            break;
        TRY(put_finished(c, &level->mark));
        pop_level(&c->down);
    }
    return OK;
}

/* What is skipped still counts towards the file's limits. */
static STATUS skip_if_finished(file_cursor *c, const branch *part, bool *skipped) {
    digest key = SHA256_OF(SPAN_OF(c->down.src->v->id), SPAN_OF(part->object), SPAN_OF(part->size));
    c->mark = (file_mark){.key = key, .work_before = {.data = c->data, .steps = c->steps}};
    SCOPED(buf) stored = {0};
    TRY(diskmap_get(c->finished, SPAN_OF(key), &stored, skipped));
    file_work within = {0};
    if (*skipped)
        memcpy(&within, stored.p, sizeof within);
    return add_work(c, within);
}

/* Reads a recipe or an index. If it is not needed or cannot be read, the cursor moves past it instead. */
static STATUS enter_or_skip(file_cursor *c, const branch *part, uint64_t from) {
    bool skipped = from > 0 && c->offset + part->size <= from;
    if (c->finished && !skipped)
        TRY(skip_if_finished(c, part, &skipped));
    if (skipped) {
        c->offset += part->size;
        return OK;
    }
    status result = read_file_object(c, part);
    if (result == OK)
        return OK;
    c->offset += part->size;
    c->steps++;
    if (result == ERR_DAMAGED && has_too_many_steps(c))
        return give_up(c, "too many parts of the file are damaged");
    return result;
}

status file_next(file_cursor *c, uint64_t from, const extent **out, uint64_t *offset) {
    *out = NULL;
    for (;;) {
        while (c->next < c->count) {
            const extent *x = &c->list[c->next++];
            *offset = c->offset;
            c->offset += x->size;
            if (c->offset <= from)
                continue;
            uint64_t data = x->kind == EXTENT_HOLE ? 0 : x->size;
            TRY(add_work(c, (file_work){.data = data, .steps = 1}));
            *out = x;
            return OK;
        }
        if (c->finished)
            TRY(note_finished(c));
        branch part;
        if (!next_branch(&c->down, &part))
            return OK;
        TRY(enter_or_skip(c, &part, from));
    }
}
