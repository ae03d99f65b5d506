#include "support/stolen_stubs.h"

#include "client/upkeep/chunk_census.h"
#include "crypto/wrap.h"
#include "format/container.h"
#include "support/check.h"

void stolen_stubs_free(stolen_stubs *stolen) {
    stolen_keys_free(&stolen->keys);
    free(stolen->chunks.at);
    free(stolen->samples.at);
}

static void keep_stub(stolen_stubs *stolen, const extent *x) {
    vec_each (kept, &stolen->chunks)
        if (digest_equal(&kept->chunk.package, &x->chunk.package))
            return;
    vec_add(&stolen->chunks, *x);
}

static status keep_stubs(void *context, const chunk_use *use) {
    for (size_t i = 0; i < use->place_count; i++)
        keep_stub(context, &use->places[i]);
    return OK;
}

static void take_samples(stolen_stubs *stolen) {
    SCOPED(raw_files) files = raw_files_read("repo");
    vec_each (file, &files) {
        AUTO_FREE container_table table = {0};
        object_view view;
        bool is_pack = object_parse(buf_span(file), &view) == OK;
        if (is_pack || container_read_table(buf_span(file), file->n, &table) != OK)
            continue;
        vec_each (row, &table) {
            memcpy(vec_push(&stolen->samples), file->p + row->offset, sizeof(digest));
            memcpy(vec_push(&stolen->samples), file->p + row->offset + row->size - sizeof(digest),
                   sizeof(digest));
        }
    }
}

stolen_stubs stolen_stubs_take(const world *w, const char *name, const char *vault_name) {
    SCOPED(session) s = {0};
    SCOPED(vault) v = {0};
    SCOPED(chunk_census) census = {0};
    INSIST(world_login(w, name, NULL, &s));
    INSIST(vault_open(&s, vault_name, &v));
    INSIST(chunk_census_open(&v, &census));
    stolen_stubs stolen = {.scheme = s.settings.scheme};
    INSIST(chunk_census_walk(&census, keep_stubs, &stolen));
    stolen_keys_take(&stolen.keys, name);
    take_samples(&stolen);
    return stolen;
}

/* `state` is NULL to take the piece as it is. */
static bool opens(const stolen_stubs *stolen, extent chunk, span piece, const key_state *state) {
    SCOPED(buf) copy = {0};
    buf_add(&copy, piece);
    if (state) {
        OWNED(aes_ctr) cipher = aes_ctr_new();
        secret_key key;
        regression_wrap_key(state, &key);
        wrap_toggle(cipher, &key, &chunk.chunk.package, copy.p, copy.n);
    }
    caont_job job = {.data = copy.p, .size = copy.n, .stub = chunk.chunk.stub};
    caont_open(stolen->scheme, &job, 1);
    return job.intact;
}

static bool opens_in(const stolen_stubs *stolen, const extent *chunk, const buf *file) {
    AUTO_FREE container_table table = {0};
    if (container_read_table(buf_span(file), file->n, &table) != OK)
        return false;
    vec_each (row, &table) {
        span piece = {.p = file->p + row->offset, .n = row->size};
        if (opens(stolen, *chunk, piece, NULL))
            return true;
        vec_each (known, &stolen->keys.states)
            if (opens(stolen, *chunk, piece, &known->state))
                return true;
    }
    return false;
}

size_t stolen_stubs_count_opened(stolen_stubs *stolen) {
    stolen_keys_derive(&stolen->keys);
    SCOPED(raw_files) files = raw_files_read("repo");
    size_t count = 0;
    vec_each (chunk, &stolen->chunks) {
        bool is_open = false;
        for (size_t i = 0; i < files.n && !is_open; i++)
            is_open = opens_in(stolen, chunk, &files.at[i]);
        count += is_open;
    }
    return count;
}

size_t stolen_stubs_count_samples_left(const stolen_stubs *stolen) {
    SCOPED(raw_files) files = raw_files_read("repo");
    size_t count = 0;
    vec_each (sample, &stolen->samples)
        vec_each (file, &files)
            count += file->n && memmem(file->p, file->n, sample, sizeof *sample);
    return count;
}
