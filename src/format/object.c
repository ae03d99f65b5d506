#include "format/object.h"

#include "base/text.h"
#include "crypto/sha256.h"
#include "format/prefix_id.h"

enum { COMPRESSION_LEVEL = 1, NO_COMPRESSION = 0 };

void object_free(object *o) {
    free(o->objects.at);
    free(o->packages.at);
    buf_free(&o->content);
    *o = (object){0};
}

void object_reset(object *o, object_kind kind) {
    o->kind = kind;
    o->version = 0;
    o->objects.n = 0;
    o->packages.n = 0;
    o->content.n = 0;
}

static STATUS read_head(reader *in, object_view *out) {
    span all = {in->p, in->n};
    out->version = rd_u8(in);
    TRY(version_check(out->version, known_versions(STORED_OBJECT), "an object"));
    out->kind = (object_kind)rd_var(in, out->version >= FORMAT_2 ? OBJECT_DIRECTORY_WITH_RECIPE
                                                                 : OBJECT_RECIPE_INDEX);
    out->objects = rd_digests(in, OBJECT_MAX_REFERENCES, &out->object_count);
    out->packages = rd_digests(in, OBJECT_MAX_REFERENCES, &out->package_count);
    rd_take(in, sizeof(digest)); /* the body's hash, which object_unseal checks */
    rd_require(in, out->kind >= OBJECT_SNAPSHOT);
    if (out->kind == OBJECT_SUBSTITUTION)
        rd_require(in, out->package_count >= 2 && out->package_count <= SUBSTITUTION_MAX_PACKAGES);
    if (refers_to_packages(out->kind))
        rd_require(in, out->object_count == 0);
    else
        rd_require(in, out->package_count == 0);
    out->head = (span){all.p, all.n - in->n};
    out->id = sha256(out->head);
    return OK;
}

object_kind object_peek_kind(span bytes) {
    reader in = reader_of(bytes);
    rd_u8(&in);
    return (object_kind)rd_var(&in, OBJECT_DIRECTORY_WITH_RECIPE);
}

status object_parse_head(span head, object_view *out) {
    reader in = reader_of(head);
    TRY(read_head(&in, out));
    return rd_finish(&in, "an object");
}

status object_parse(span bytes, object_view *out) {
    reader in = reader_of(bytes);
    TRY(read_head(&in, out));
    size_t from_epoch = in.n;
    out->epoch = rd_var32(&in);
    size_t counted_bytes = bytes.n - (from_epoch - in.n) + 1;
    rd_value(&in, out->ephemeral);
    out->sealed = rd_take(&in, in.n);
    rd_require(&in,
               out->epoch && out->sealed.n >= SEAL_OVERHEAD && counted_bytes <= OBJECT_MAX_COUNTED_BYTES);
    return rd_finish(&in, "an object");
}

status object_parse_expected(span bytes, const digest *id, object_view *out) {
    status result = object_parse(bytes, out);
    if (result == OK && digest_equal(&out->id, id))
        return OK;
    if (result == ERR_NEWER && some_prefix_has_id(bytes, id))
        return ERR_NEWER;
    return failure(ERR_DAMAGED, "object %s is damaged or forged: it does not match its id", short_id(id).s);
}

static void write_clear_part(const object *o, buf *out) {
    buf_u8(out, version_to_write(STORED_OBJECT, o->version));
    buf_var(out, o->kind);
    buf_digests(out, o->objects.at, o->objects.n);
    buf_digests(out, o->packages.at, o->packages.n);
}

digest object_digest(const object *o) {
    SCOPED(buf) clear = {0};
    write_clear_part(o, &clear);
    return SHA256_OF(buf_span(&clear), buf_span(&o->content));
}

/* Recipes are hashes and stubs, which do not compress. A reader holds the summaries of all snapshots in
 * memory at once, so a hostile writer must not be able to make large ones from few bytes. */
static bool may_be_compressed(object_kind kind) {
    return kind == OBJECT_DIRECTORY || kind == OBJECT_DIRECTORY_INDEX || kind == OBJECT_DIRECTORY_WITH_RECIPE;
}

digest object_encode(const object *o, codec *c, buf *head, buf *body) {
    buf_set(body, SPAN_OF(o->salt));
    span plain = buf_span(&o->content);
    int level = may_be_compressed(o->kind) ? COMPRESSION_LEVEL : NO_COMPRESSION;
    payload_content content = payload_compress(c, level, plain);
    /* A directory that was compressed wrongly would cost all that is below it. */
    if (content.compressed && !payload_expands_to(c, content.bytes, plain))
        content = (payload_content){.bytes = plain};
    payload_write(content, true, body);
    digest body_hash = sha256(buf_span(body));
    head->n = 0;
    write_clear_part(o, head);
    buf_value(head, body_hash);
    return sha256(buf_span(head));
}

status object_decode(const object_view *view, span body, codec *c, object *out) {
    object_reset(out, view->kind);
    out->version = view->version;
    out->id = view->id;
    for (size_t i = 0; i < view->object_count; i++)
        vec_add(&out->objects, view->objects[i]);
    for (size_t i = 0; i < view->package_count; i++)
        vec_add(&out->packages, view->packages[i]);
    reader in = reader_of(body);
    rd_value(&in, out->salt);
    span payload = rd_take(&in, in.n);
    size_t max_content = OBJECT_MAX_CONTENT;
    if (!may_be_compressed(view->kind))
        max_content = LESSER(payload.n, max_content);
    return payload_read(c, payload, max_content, &out->content);
}

/* The associated data of the seal, so that a body opens only as this object, in this vault and epoch. */
typedef struct {
    digest id, vault;
    uint8_t epoch[4];
} binding;

static binding binding_of(const object_key *key, digest id) {
    binding b = {.id = id, .vault = key->vault};
    store_u32(b.epoch, key->epoch);
    return b;
}

void object_seal(const object_key *key, span head, span body, buf *out) {
    binding b = binding_of(key, sha256(head));
    buf_add(out, head);
    buf_var(out, key->epoch);
    buf_value(out, key->ephemeral);
    seal(&key->shared, SPAN_OF(b), body, out);
}

status object_unseal(const object_key *key, const object_view *view, buf *body) {
    binding b = binding_of(key, view->id);
    size_t start = body->n;
    if (view->epoch != key->epoch || !unseal(&key->shared, SPAN_OF(b), view->sealed, body))
        return failure(ERR_DAMAGED, "object %s does not open: it is damaged or forged",
                       short_id(&view->id).s);
    digest body_hash = sha256((span){body->p + start, body->n - start});
    const uint8_t *hash_in_head = view->head.p + view->head.n - sizeof body_hash;
    if (memcmp(&body_hash, hash_in_head, sizeof body_hash) == 0)
        return OK;
    body->n = start;
    return failure(ERR_DAMAGED, "object %s is forged: its body does not match its id", short_id(&view->id).s);
}
