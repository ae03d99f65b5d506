#include "format/tree.h"

void listing_free(listing *l) {
    free(l->entries.at);
    *l = (listing){0};
}

static digest next_reference(reader *in, const object *o, size_t *used) {
    bool has_more = *used < o->objects.n;
    rd_require(in, has_more);
    if (!has_more)
        return (digest){0};
    return o->objects.at[(*used)++];
}

/* Reads entries until the bytes end. Their objects are those of `o` after the first `used`. */
static STATUS read_entries(reader *in, const object *o, size_t used, listing *out) {
    out->entries.n = 0;
    rd_require(in, in->n > 0);
    while (in->n) {
        entry *e = vec_push(&out->entries);
        entry_read(in, o->version, e);
        if (!in->bad && !entry_name_is_valid(e->name))
            return failure(ERR_DAMAGED, "a directory holds the forbidden name \"%.*s\"", (int)e->name.n,
                           e->name.n ? (const char *)e->name.p : "");
        bool in_order = out->entries.n == 1 || span_compare(e[-1].name, e->name) < 0;
        rd_require(in, in_order);
        rd_require(in, out->entries.n <= OBJECT_MAX_REFERENCES);
        if (e->has_object)
            e->object = next_reference(in, o, &used);
        if (e->nested.n && e->extents)
            e->object = out->recipe;
        e->first_extent = (uint32_t)out->extent_count;
        out->extent_count += e->extents;
    }
    rd_require(in, used == o->objects.n);
    return OK;
}

void listing_encode_with_recipe(span entries, object *recipe) {
    SCOPED(buf) encoded_extents = SECRET_BUF;
    buf_set(&encoded_extents, buf_span(&recipe->content));
    recipe->kind = OBJECT_DIRECTORY_WITH_RECIPE;
    recipe->content.n = 0;
    buf_blob(&recipe->content, buf_span(&encoded_extents));
    buf_add(&recipe->content, entries);
}

status listing_decode(const object *o, listing *out) {
    reader in = reader_of(buf_span(&o->content));
    size_t used = 0;
    out->extent_count = 0;
    if (o->kind == OBJECT_DIRECTORY_WITH_RECIPE) {
        rd_blob(&in, OBJECT_MAX_CONTENT);
        out->has_recipe = true;
        out->recipe = o->id;
    } else {
        rd_require(&in, o->kind == OBJECT_DIRECTORY);
        out->has_recipe = rd_bool(&in);
        if (out->has_recipe)
            out->recipe = next_reference(&in, o, &used);
    }
    TRY(read_entries(&in, o, used, out));
    rd_require(&in, out->has_recipe == (out->extent_count > 0));

    size_t nested_bytes = 0;
    vec_each (e, &out->entries)
        nested_bytes += e->nested.n;
    rd_require(&in, nested_bytes <= LISTING_MAX_NESTED);
    return rd_finish(&in, "a directory");
}

status listing_decode_nested(const entry *directory, listing *out) {
    reader in = reader_of(directory->nested);
    out->extent_count = directory->first_extent;
    out->has_recipe = directory->extents > 0;
    out->recipe = directory->object;
    TRY(read_entries(&in, &(object){.version = FORMAT_2}, 0, out));
    rd_require(&in, out->extent_count == (size_t)directory->first_extent + directory->extents);
    return rd_finish(&in, "a nested directory");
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
