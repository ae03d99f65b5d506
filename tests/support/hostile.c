#include "support/hostile.h"

#include "crypto/sha256.h"

#include <unistd.h>

static const run_token token = {{1}};

hostile *hostile_new(void) {
    hostile *h = xcalloc(1, sizeof *h);
    h->w = world_new(NULL);
    world_add_user(h->w, "ann", "");
    require_memory(shell("reed -q -i ann.id vault create ann") == 0);
    world_add_host(h->w, "mallory", "ann");
    INSIST(world_login(h->w, "mallory", NULL, &h->s));
    INSIST(vault_open(&h->s, "ann", &h->v));
    INSIST(vault_sealing_key(&h->v, &h->key));
    h->version = session_format(&h->s);
    return h;
}

void hostile_free(hostile *h) {
    request_batch_free(&h->objects);
    codec_free(&h->codec);
    vault_free(&h->v);
    session_free(&h->s);
    world_free(h->w);
    free(h);
}

static void send_objects(hostile *h) {
    if (h->objects.count)
        INSIST(request_batch_send(h->s.storage, &h->objects));
}

digest hostile_object(hostile *h, object *o, const buf *payload) {
    SCOPED(buf) head = {0};
    SCOPED(buf) body = {0};
    SCOPED(buf) sealed = {0};
    if (!o->version)
        o->version = h->version;
    random_bytes(&o->salt, sizeof o->salt);
    object_encode(o, &h->codec, &head, &body);
    if (payload) {
        body.n = sizeof o->salt;
        buf_add(&body, buf_span(payload));
        digest inner = sha256(buf_span(&body));
        memcpy(head.p + head.n - sizeof inner, &inner, sizeof inner);
    }
    digest id = sha256(buf_span(&head));
    object_seal(&h->key, buf_span(&head), buf_span(&body), &sealed);
    if (h->objects.count == 0)
        request_batch_start_objects(&h->objects, &h->v.id, &token);
    request_batch_add_object(&h->objects, &id, buf_span(&sealed));
    if (request_batch_bytes(&h->objects) >= BATCH_BYTES || h->objects.count == BATCH_MAX_ITEMS)
        send_objects(h);
    return id;
}

extent hostile_chunk(hostile *h, span plain, uint64_t size) {
    SCOPED(buf) package = {0};
    payload_write(payload_compress(&h->codec, 1, plain), false, &package);
    caont_job job = {.data = package.p, .size = package.n};
    caont_seal(h->s.settings.scheme, &job, 1);
    SCOPED(put_packages_request) request = {.vault = h->v.id, .token = token, .bulk = buf_span(&package)};
    vec_add(&request.packages, buf_span(&package));
    SCOPED(put_packages_reply) reply = {0};
    INSIST(ask_put_packages(h->s.storage, &request, &reply));
    chunk_ref chunk = {.fingerprint = sha256(plain), .package = sha256(buf_span(&package)), .stub = job.stub};
    return (extent){.kind = EXTENT_CHUNK, .size = size, .chunk = chunk};
}

digest hostile_recipe(hostile *h, const extent *x, size_t times) {
    AUTO_FREE extents list = {0};
    SCOPED(object) o = {0};
    while (list.n < times)
        vec_add(&list, *x);
    recipe_encode(list.at, list.n, h->version, &o);
    return hostile_object(h, &o, NULL);
}

digest hostile_index(hostile *h, object_kind kind, const branch *child, size_t times) {
    SCOPED(object) o = {kind};
    branch b = *child;
    for (size_t i = 0; i < times; i++) {
        AUTO_FREE char *name = xprintf("%04zu", i);
        b.first_name = span_text(name);
        index_append(&o, &b);
    }
    return hostile_object(h, &o, NULL);
}

digest hostile_listing(hostile *h, const entry *entries, size_t count) {
    SCOPED(object) o = {OBJECT_DIRECTORY};
    size_t tiny = 0;
    for (const entry *e = entries; e < entries + count; e++)
        tiny += e->extents;
    buf_var(&o.content, tiny > 0);
    if (tiny)
        vec_add(&o.objects,
                hostile_recipe(h, &(extent){.kind = EXTENT_INLINE, .size = 1, .bytes = "x"}, tiny));
    for (const entry *e = entries; e < entries + count; e++) {
        entry_write(e, h->version, &o.content);
        if (e->has_object)
            vec_add(&o.objects, e->object);
    }
    return hostile_object(h, &o, NULL);
}

digest hostile_listing_with_recipe(hostile *h, const entry *entries, size_t count, size_t extent_count) {
    AUTO_FREE extents list = {0};
    SCOPED(buf) encoded = {0};
    SCOPED(object) o = {0};
    while (list.n < extent_count)
        *vec_push(&list) = (extent){.kind = EXTENT_INLINE, .size = 1, .bytes = "x"};
    for (size_t i = 0; i < count; i++)
        entry_write(&entries[i], FORMAT_2, &encoded);
    recipe_encode(list.at, list.n, FORMAT_2, &o);
    listing_encode_with_recipe(buf_span(&encoded), &o);
    return hostile_object(h, &o, NULL);
}

digest hostile_summary(hostile *h, const digest *top) {
    SCOPED(object) o = {0};
    summary_encode(&(summary){.host = "hostile", .root = directory_of("", *top), .version = h->version}, &o);
    return hostile_object(h, &o, NULL);
}

snapshot hostile_sign(const hostile *h, const digest *summary_id, int64_t time) {
    const record *head = vault_head(&h->v);
    snapshot root = {.repository = head->repository,
                     .vault = head->vault,
                     .record = head->hash,
                     .epoch = head->epoch,
                     .roster_number = h->s.roster->number,
                     .signer = h->s.self->slot,
                     .version = h->version,
                     .time = {.seconds = time},
                     .summary = *summary_id};
    snapshot_sign(&root, &h->s.me.sign);
    return root;
}

status hostile_try_commit(hostile *h, const snapshot *root) {
    send_objects(h);
    SCOPED(buf) bytes = {0};
    snapshot_write(root, &bytes);
    vault_info info;
    INSIST(vault_get_info(&h->v, NULL, &info));
    commit_request request = {
        .vault = h->v.id, .token = token, .damage = info.damage, .snapshot = buf_span(&bytes)};
    return ask_commit(h->s.storage, &request);
}

void hostile_commit(hostile *h, const snapshot *root) {
    INSIST(hostile_try_commit(h, root));
}

static entry plain_entry(const char *name, entry_type type) {
    return (entry){.name = span_text(name), .type = type, .mode = 0755, .uid = geteuid(), .gid = getegid()};
}

entry tiny_file(const char *name) {
    entry e = plain_entry(name, ENTRY_FILE);
    e.size = 1;
    e.extents = 1;
    return e;
}

entry large_file(const char *name, digest recipe, uint64_t size) {
    entry e = directory_of(name, recipe);
    e.type = ENTRY_FILE;
    e.size = size;
    return e;
}

entry directory_of(const char *name, digest contents) {
    entry e = plain_entry(name, ENTRY_DIRECTORY);
    e.has_object = true;
    e.object = contents;
    return e;
}

entry nested_directory(const char *name, const entry *entries, size_t count, buf *storage) {
    entry e = plain_entry(name, ENTRY_DIRECTORY);
    /* The entries may borrow from the storage themselves. */
    SCOPED(buf) encoded = {0};
    for (size_t i = 0; i < count; i++) {
        entry_write(&entries[i], FORMAT_2, &encoded);
        e.extents += entries[i].extents;
    }
    buf_set(storage, buf_span(&encoded));
    e.nested = buf_span(storage);
    return e;
}

entry symlink_to(const char *name, const char *target) {
    entry e = plain_entry(name, ENTRY_SYMLINK);
    e.target = span_text(target);
    return e;
}
