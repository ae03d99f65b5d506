#include "support/intruder.h"

#include "base/file.h"
#include "crypto/sha256.h"
#include "crypto/wrap.h"
#include "format/container.h"
#include "os/atomic_file.h"
#include "support/check.h"

void intruder_free(intruder *thief) {
    stolen_keys_free(&thief->keys);
    vec_each (opened, &thief->pieces)
        buf_free(&opened->plain);
    free(thief->pieces.at);
    free(thief->stubs.at);
    free(thief->chunk_keys.at);
    raw_files_free(&thief->files);
}

static void keep_piece(intruder *thief, span stored, span plain) {
    opened_piece *opened = vec_push(&thief->pieces);
    opened->search = thief->searches;
    buf_add(&opened->plain, plain);
    size_t size = LESSER(stored.n, sizeof(digest));
    for (size_t i = 0; i < COUNT(opened->samples); i++)
        memcpy(&opened->samples[i], stored.p + (stored.n - size) * i / (COUNT(opened->samples) - 1), size);
}

static void keep_chunk_key(intruder *thief, const mle_key *key) {
    vec_each (kept, &thief->chunk_keys)
        if (span_equal(SPAN_OF(*kept), SPAN_OF(*key)))
            return;
    vec_add(&thief->chunk_keys, *key);
}

static void keep_stub(intruder *thief, const extent *x) {
    vec_each (kept, &thief->stubs)
        if (extents_share_package(kept, x))
            return;
    vec_add(&thief->stubs, *x);
}

static void keep_stubs_of(intruder *thief, const object *opened) {
    AUTO_FREE extents list = {0};
    digest replaced;
    if (holds_recipe(opened))
        INSIST(recipe_decode(opened, &list));
    else if (opened->kind == OBJECT_SUBSTITUTION)
        INSIST(substitution_decode(opened, &replaced, &list));
    vec_each (x, &list) {
        if (x->kind != EXTENT_CHUNK)
            continue;
        keep_stub(thief, x);
        keep_chunk_key(thief, &x->chunk.key);
    }
}

static bool unseals(const known_state *known, const object_view *view, buf *body) {
    box_pair pair;
    object_key key = {.vault = known->vault, .epoch = view->epoch, .ephemeral = view->ephemeral};
    if (known->epoch != view->epoch)
        return false;
    regression_epoch_key(&known->state, &pair);
    return box_receive(&pair, &view->ephemeral, &key.shared) == OK && object_unseal(&key, view, body) == OK;
}

static void open_as_object(intruder *thief, const container_row *row, span stored) {
    object_view view;
    (void)row;
    if (object_parse(stored, &view) != OK)
        return;
    vec_each (known, &thief->keys.states) {
        SCOPED(buf) body = {0};
        SCOPED(codec) expander = {0};
        SCOPED(object) opened = {0};
        if (!unseals(known, &view, &body))
            continue;
        INSIST(object_decode(&view, buf_span(&body), &expander, &opened));
        keep_piece(thief, view.sealed, buf_span(&opened.content));
        keep_stubs_of(thief, &opened);
    }
}

/* A wrong key gives noise, which has no mark. */
static void keep_payload(intruder *thief, span stored, span payload) {
    SCOPED(codec) expander = {0};
    SCOPED(buf) plain = {0};
    if (payload_read(&expander, payload, BUNDLE_MAX, &plain) == OK)
        keep_piece(thief, stored, buf_span(&plain));
}

static void try_stubs(intruder *thief, span stored, span package) {
    digest id = sha256(package);
    vec_each (x, &thief->stubs) {
        if (!digest_equal(&x->chunk.package, &id))
            continue;
        SCOPED(buf) copy = {0};
        buf_add(&copy, package);
        caont_job job = {.data = copy.p, .size = copy.n, .stub = x->chunk.stub};
        caont_open(thief->scheme, &job, 1);
        keep_chunk_key(thief, &job.key);
        keep_payload(thief, stored, buf_span(&copy));
    }
}

static void open_with_stubs(intruder *thief, const container_row *row, span stored) {
    if (digest_is_zero(&row->package)) {
        try_stubs(thief, stored, stored);
        return;
    }
    OWNED(aes_ctr) cipher = aes_ctr_new();
    vec_each (known, &thief->keys.states) {
        SCOPED(buf) unwrapped = {0};
        secret_key key;
        buf_add(&unwrapped, stored);
        regression_wrap_key(&known->state, &key);
        wrap_toggle(cipher, &key, &row->package, unwrapped.p, unwrapped.n);
        try_stubs(thief, stored, buf_span(&unwrapped));
    }
}

/* That is enough for a package of the basic scheme. */
static void open_with_chunk_keys(intruder *thief, const container_row *row, span stored) {
    OWNED(aes_ctr) cipher = aes_ctr_new();
    SCOPED(buf) payload = {0};
    (void)row;
    buf_add(&payload, stored);
    vec_each (key, &thief->chunk_keys) {
        aes_ctr_set_key(cipher, key->b);
        aes_ctr_copy(cipher, payload.p, stored.p, stored.n);
        keep_payload(thief, stored, buf_span(&payload));
    }
}

static void try_every_piece(intruder *thief, void (*attempt)(intruder *, const container_row *, span)) {
    vec_each (file, &thief->files) {
        AUTO_FREE container_table table = {0};
        if (container_read_table(buf_span(file), file->n, &table) != OK)
            continue;
        vec_each (row, &table)
            attempt(thief, row, (span){.p = file->p + row->offset, .n = row->size});
    }
}

static void open_all(intruder *thief) {
    thief->searches++;
    raw_files_free(&thief->files);
    thief->files = raw_files_read("repo");
    try_every_piece(thief, open_as_object);
    if (!thief->spares_stubs)
        try_every_piece(thief, open_with_stubs);
    try_every_piece(thief, open_with_chunk_keys);
}

void intruder_steal(intruder *thief, const char *name) {
    stolen_keys_take(&thief->keys, name);
    open_all(thief);
}

void intruder_search(intruder *thief) {
    stolen_keys_gather(&thief->keys);
    open_all(thief);
}

static bool contains(const buf *whole, span part) {
    return whole->n && memmem(whole->p, whole->n, part.p, part.n);
}

size_t intruder_count_opened(const intruder *thief, const char *mark) {
    size_t count = 0;
    vec_each (opened, &thief->pieces)
        count += opened->search == thief->searches && contains(&opened->plain, span_text(mark));
    return count;
}

static bool has_any(const buf *file, const digests *samples) {
    vec_each (sample, samples)
        if (contains(file, SPAN_OF(*sample)))
            return true;
    return false;
}

static void add_samples(const opened_piece *opened, digests *samples) {
    vec_each (known, samples)
        if (digest_equal(known, &opened->samples[0]))
            return;
    for (size_t i = 0; i < COUNT(opened->samples); i++)
        vec_add(samples, opened->samples[i]);
}

digests intruder_samples_of(const intruder *thief, const char *mark) {
    digests samples = {0};
    vec_each (opened, &thief->pieces)
        if (contains(&opened->plain, span_text(mark)))
            add_samples(opened, &samples);
    return samples;
}

size_t intruder_count_remnants(const intruder *thief, const char *mark) {
    AUTO_FREE digests samples = intruder_samples_of(thief, mark);
    size_t count = 0;
    vec_each (file, &thief->files)
        count += contains(file, span_text(mark)) || has_any(file, &samples);
    return count;
}

bool intruder_finds_nothing(const intruder *thief, const char *mark) {
    return intruder_count_opened(thief, mark) == 0 && intruder_count_remnants(thief, mark) == 0;
}

void write_marked_file(const char *path, const char *mark, size_t size) {
    AUTO_FREE char *parent = path_parent(path);
    SCOPED(buf) text = {0};
    rng generator = {.state = sha256(span_text(mark)).b[0] + size};
    while (text.n < size) {
        buf_printf(&text, "%s%-*s", mark, size > KIB ? 0 : 80, "");
        if (size > KIB)
            rng_fill(&generator, buf_extend(&text, 4 * KIB), 4 * KIB);
    }
    INSIST(make_directories(parent, 0755));
    INSIST(file_write(path, &(span){.p = text.p, .n = size}, 1, 0644, FILE_REPLACE));
}
