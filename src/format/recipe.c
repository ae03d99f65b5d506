#include "format/recipe.h"

#include <sodium.h>

/* These numbers are stored. The first three are those of extent_kind, and format 1 ends with TAG_SAME_KEY. */
typedef enum {
    TAG_CHUNK = EXTENT_CHUNK,
    TAG_HOLE = EXTENT_HOLE,
    TAG_INLINE = EXTENT_INLINE,
    TAG_SAME_KEY,       /* a chunk with the last key that the recipe gave */
    TAG_NO_KEY,         /* a chunk whose key was not kept */
    TAG_NEW_BUNDLE,     /* a chunk of a bundle that the recipe has not named yet */
    TAG_NEXT_IN_BUNDLE, /* the chunk that follows the last bundled one */
    TAG_EARLIER_BUNDLE, /* any other chunk of a bundle that the recipe has named */
} extent_tag;

bool chunk_has_key(const chunk_ref *ref) {
    return !sodium_is_zero(ref->key.b, sizeof ref->key);
}

bool extents_share_package(const extent *a, const extent *b) {
    return digest_equal(&a->chunk.package, &b->chunk.package) &&
           extent_package_content(a) == extent_package_content(b) &&
           memcmp(&a->chunk.stub, &b->chunk.stub, sizeof a->chunk.stub) == 0;
}

static bool takes_package(extent_tag tag) {
    return tag == TAG_CHUNK || tag == TAG_SAME_KEY || tag == TAG_NO_KEY || tag == TAG_NEW_BUNDLE;
}

/* Writes the fields that the tag has, but for the number of an earlier bundle. */
static void write_fields(extent_tag tag, const extent *x, buf *out) {
    buf_var(out, tag);
    buf_var(out, x->size);
    if (tag == TAG_INLINE)
        buf_put(out, x->bytes, (size_t)x->size);
    if (x->kind != EXTENT_CHUNK)
        return;
    buf_value(out, x->chunk.fingerprint);
    if (takes_package(tag))
        buf_value(out, x->chunk.stub);
    if (tag == TAG_CHUNK)
        buf_value(out, x->chunk.key);
    if (tag == TAG_NEW_BUNDLE)
        buf_var(out, x->chunk.bundle_size);
    if (tag == TAG_NEW_BUNDLE || tag == TAG_EARLIER_BUNDLE)
        buf_var(out, x->chunk.offset);
}

static extent_tag read_fields(reader *in, extent_tag last_tag, extent *x) {
    static const uint64_t max_size[] = {
        [EXTENT_CHUNK] = CHUNK_MAX, [EXTENT_HOLE] = INT64_MAX, [EXTENT_INLINE] = INLINE_MAX};
    extent_tag tag = (extent_tag)rd_var(in, last_tag);
    *x = (extent){.kind = tag <= TAG_INLINE ? (extent_kind)tag : EXTENT_CHUNK};
    x->size = rd_var(in, max_size[x->kind]);
    rd_require(in, x->size > 0);
    if (tag == TAG_INLINE)
        rd_copy(in, x->bytes, (size_t)x->size);
    if (x->kind != EXTENT_CHUNK)
        return tag;
    rd_value(in, x->chunk.fingerprint);
    if (takes_package(tag))
        rd_value(in, x->chunk.stub);
    if (tag == TAG_CHUNK)
        rd_value(in, x->chunk.key);
    if (tag == TAG_NEW_BUNDLE)
        x->chunk.bundle_size = (uint32_t)rd_var(in, BUNDLE_MAX);
    if (tag == TAG_NEW_BUNDLE || tag == TAG_EARLIER_BUNDLE)
        x->chunk.offset = (uint32_t)rd_var(in, BUNDLE_MAX);
    return tag;
}

static bool lies_within_bundle(const extent *x) {
    return x->chunk.offset + x->size <= x->chunk.bundle_size;
}

void extent_write(const extent *x, buf *out) {
    bool is_bundled = x->kind == EXTENT_CHUNK && x->chunk.bundle_size;
    write_fields(is_bundled ? TAG_NEW_BUNDLE : (extent_tag)x->kind, x, out);
    if (x->kind == EXTENT_CHUNK)
        buf_value(out, x->chunk.package);
}

void extent_read(reader *in, extent *x) {
    extent_tag tag = read_fields(in, TAG_NEW_BUNDLE, x);
    rd_require(in, tag != TAG_SAME_KEY && (tag != TAG_NEW_BUNDLE || lies_within_bundle(x)));
    if (x->kind == EXTENT_CHUNK)
        rd_value(in, x->chunk.package);
}

/* What an extent may refer back to. The numbers count extents from 1, and 0 stands for none. */
typedef struct {
    VEC(size_t) bundles; /* the first extent of each */
    size_t last_keyed, last_bundled;
} recipe_context;

static void recipe_context_free(recipe_context *context) {
    free(context->bundles.at);
}

static void note_extent(recipe_context *context, extent_tag tag, size_t number) {
    if (tag == TAG_CHUNK)
        context->last_keyed = number;
    if (tag == TAG_NEW_BUNDLE)
        vec_add(&context->bundles, number);
    if (tag >= TAG_NEW_BUNDLE)
        context->last_bundled = number;
}

static extent_tag tag_of_bundled(const recipe_context *context, const extent *list, const extent *x,
                                 size_t *bundle) {
    if (context->last_bundled) {
        const extent *last = &list[context->last_bundled - 1];
        if (extents_share_package(last, x) && last->chunk.offset + last->size == x->chunk.offset)
            return TAG_NEXT_IN_BUNDLE;
    }
    for (*bundle = 0; *bundle < context->bundles.n; ++*bundle)
        if (extents_share_package(&list[context->bundles.at[*bundle] - 1], x))
            return TAG_EARLIER_BUNDLE;
    return TAG_NEW_BUNDLE;
}

static extent_tag tag_of_alone(const recipe_context *context, const extent *list, const extent *x,
                               uint8_t version) {
    if (version >= FORMAT_2 && !chunk_has_key(&x->chunk))
        return TAG_NO_KEY;
    if (!context->last_keyed)
        return TAG_CHUNK;
    const mle_key *last_key = &list[context->last_keyed - 1].chunk.key;
    return memcmp(last_key, &x->chunk.key, sizeof *last_key) == 0 ? TAG_SAME_KEY : TAG_CHUNK;
}

static void append_extents(const extent *list, size_t count, object *out) {
    SCOPED(recipe_context) context = {0};
    for (size_t i = 0; i < count; i++) {
        const extent *x = &list[i];
        extent_tag tag = (extent_tag)x->kind;
        size_t bundle = 0;
        if (x->kind == EXTENT_CHUNK && x->chunk.bundle_size)
            tag = tag_of_bundled(&context, list, x, &bundle);
        else if (x->kind == EXTENT_CHUNK)
            tag = tag_of_alone(&context, list, x, out->version);
        write_fields(tag, x, &out->content);
        if (tag == TAG_EARLIER_BUNDLE)
            buf_var(&out->content, bundle);
        if (takes_package(tag))
            vec_add(&out->packages, x->chunk.package);
        note_extent(&context, tag, i + 1);
    }
}

void recipe_encode(const extent *list, size_t count, uint8_t version, object *out) {
    object_reset(out, OBJECT_RECIPE);
    out->version = version;
    append_extents(list, count, out);
}

void substitution_encode(const digest *replaced, const extent *list, size_t count, object *out) {
    object_reset(out, OBJECT_SUBSTITUTION);
    out->version = FORMAT_2;
    vec_add(&out->packages, *replaced);
    append_extents(list, count, out);
}

/* The number of the extent from which this one takes its key or its bundle; 0 if there is none. */
static size_t read_reference(reader *in, const recipe_context *context, extent_tag tag) {
    if (tag == TAG_SAME_KEY)
        return context->last_keyed;
    if (tag == TAG_NEXT_IN_BUNDLE)
        return context->last_bundled;
    size_t bundle = (size_t)rd_var(in, OBJECT_MAX_REFERENCES);
    return bundle < context->bundles.n ? context->bundles.at[bundle] : 0;
}

static void take_from_earlier(const extent *earlier, extent_tag tag, extent *x) {
    if (tag == TAG_SAME_KEY) {
        x->chunk.key = earlier->chunk.key;
        return;
    }
    x->chunk.package = earlier->chunk.package;
    x->chunk.stub = earlier->chunk.stub;
    x->chunk.bundle_size = earlier->chunk.bundle_size;
    if (tag == TAG_NEXT_IN_BUNDLE)
        x->chunk.offset = earlier->chunk.offset + (uint32_t)earlier->size;
}

/* The extents take the object's packages from the one after the first `used` on. */
static void read_extents(reader *in, const object *o, size_t used, extents *out) {
    SCOPED(recipe_context) context = {0};
    extent_tag last_tag = o->version >= FORMAT_2 ? TAG_EARLIER_BUNDLE : TAG_SAME_KEY;
    out->n = 0;
    rd_require(in, in->n > 0);
    while (in->n && !in->bad) {
        extent *x = vec_push(out);
        extent_tag tag = read_fields(in, last_tag, x);
        if (tag == TAG_SAME_KEY || tag > TAG_NEW_BUNDLE) {
            size_t earlier = read_reference(in, &context, tag);
            rd_require(in, earlier > 0);
            if (earlier)
                take_from_earlier(&out->at[earlier - 1], tag, x);
        }
        if (takes_package(tag)) {
            rd_require(in, used < o->packages.n);
            if (!in->bad)
                x->chunk.package = o->packages.at[used++];
        }
        rd_require(in, tag < TAG_NEW_BUNDLE || lies_within_bundle(x));
        rd_require(in, out->n <= OBJECT_MAX_REFERENCES);
        note_extent(&context, tag, out->n);
    }
    rd_require(in, used == o->packages.n);
}

status recipe_decode(const object *o, extents *out) {
    reader in = reader_of(buf_span(&o->content));
    if (o->kind == OBJECT_DIRECTORY_WITH_RECIPE)
        in = reader_of(rd_blob(&in, OBJECT_MAX_CONTENT));
    rd_require(&in, holds_recipe(o));
    read_extents(&in, o, 0, out);
    return rd_finish(&in, "a recipe");
}

status substitution_decode(const object *o, digest *replaced, extents *out) {
    reader in = reader_of(buf_span(&o->content));
    rd_require(&in, o->kind == OBJECT_SUBSTITUTION && o->packages.n > 0);
    read_extents(&in, o, 1, out);
    vec_each (x, out)
        rd_require(&in, x->kind == EXTENT_CHUNK);
    TRY(rd_finish(&in, "a substitution"));
    *replaced = o->packages.at[0];
    return OK;
}
