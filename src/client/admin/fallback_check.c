#include "client/admin/fallback_check.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/admin/key_salvage.h"
#include "client/pieces.h"
#include "client/read/chunk_walk.h"
#include "client/read/fetcher.h"
#include "client/read/substitutions.h"
#include "client/requests.h"
#include "crypto/sha256.h"

enum { PACKAGES_PER_REQUEST = 64 };

/* Each verifies some of the ids, from the first on, and says how many. */
typedef status batch_verifier(vault *v, id_list ids, size_t *verified);

static status verify_objects(vault *v, id_list ids, size_t *verified) {
    SCOPED(get_objects_reply) reply = {0};
    SCOPED(buf) body = SECRET_BUF;
    get_objects_request request = {
        .vault = v->id, .prefetch = PREFETCH_NONE, .budget = BATCH_BYTES, .ids = ids};
    TRY(ask_get_objects(v->s->storage, &request, &reply));
    *verified = LESSER(GREATER(reply.ids.n, 1), ids.n);
    for (size_t i = 0; i < *verified; i++) {
        if (i >= reply.ids.n || reply.pieces.at[i].n == 0)
            return failure(ERR_DAMAGED, "object %s is lost", short_id(&ids.at[i]).s);
        object_view view;
        body.n = 0;
        TRY(object_parse_expected(reply.pieces.at[i], &ids.at[i], &view));
        TRY(vault_unseal(v, &view, &body));
        progress_add(reply.pieces.at[i].n);
    }
    return OK;
}

/* A package that did not fit in the reply comes empty, and is the first of the next request. */
static status verify_packages(vault *v, id_list ids, size_t *verified) {
    SCOPED(get_packages_reply) reply = {0};
    ids.n = LESSER(ids.n, (size_t)PACKAGES_PER_REQUEST);
    TRY(packages_download(v, ids, &reply));
    for (*verified = 0; *verified < ids.n; ++*verified) {
        span package = reply.pieces.at[*verified];
        if (package.n == 0 && *verified > 0)
            break;
        digest hash = sha256(package);
        if (!digest_equal(&hash, &ids.at[*verified]))
            return failure(ERR_DAMAGED, "wrapped package %s does not open to what its id names",
                           short_id(&ids.at[*verified]).s);
        progress_add(package.n);
    }
    return OK;
}

static STATUS verify_listed(vault *v, bool objects, batch_verifier *verify_some) {
    list_fallbacks_request request = {.vault = v->id, .objects = objects};
    SCOPED(list_fallbacks_reply) page = {0};
    do {
        TRY(ask_list_fallbacks(v->s->storage, &request, &page));
        if (page.cursor && page.cursor <= request.cursor)
            return failure(ERR_FAILED, "the server lists what it keeps out of order");
        for (size_t done = 0, verified = 0; done < page.ids.n; done += verified) {
            TRY(check_cancelled());
            TRY(verify_some(v, (id_list){.at = page.ids.at + done, .n = page.ids.n - done}, &verified));
        }
        request.cursor = page.cursor;
    } while (page.cursor);
    return OK;
}

typedef struct {
    diskmap substituted; /* the packages that have any substitution */
    diskmap direct;      /* the others that are in use */
    diskmap seen;        /* the places of the chunks that are being read */
    diskmap in_flight;   /* the fingerprints that the fetcher has got since it was last drained */
    fetcher *fetcher;
    atomic_bool has_fault;
} substitution_check;

static void substitution_check_free(substitution_check *check) {
    diskmap_free(&check->substituted);
    diskmap_free(&check->direct);
    diskmap_free(&check->seen);
    diskmap_free(&check->in_flight);
}

static status note_substituted(void *context, const digest *replaced, const extents *list) {
    substitution_check *check = context;
    (void)list;
    return diskmap_put(&check->substituted, SPAN_OF(*replaced), span_text(""));
}

/* A fetcher takes a chunk from wherever its batch has found it. So a good way to it from one package would
 * cover for garbage in the way from another. */
static STATUS fetch_apart_from_its_twins(substitution_check *check, const extent *chunk) {
    span fingerprint = SPAN_OF(chunk->chunk.fingerprint);
    bool has_twin;
    TRY(diskmap_get(&check->in_flight, fingerprint, NULL, &has_twin));
    if (has_twin) {
        TRY(fetcher_drain(check->fetcher));
        diskmap_free(&check->in_flight);
    }
    TRY(diskmap_put(&check->in_flight, fingerprint, span_text("")));
    return fetcher_add(check->fetcher, chunk, NULL, 0);
}

static status fetch_if_substituted(void *context, const entry *file, const extent *chunk) {
    substitution_check *check = context;
    bool is_substituted, is_new;
    (void)file;
    TRY(diskmap_get(&check->substituted, SPAN_OF(chunk->chunk.package), NULL, &is_substituted));
    if (!is_substituted)
        return diskmap_put(&check->direct, SPAN_OF(chunk->chunk.package), span_text(""));
    digest place =
        SHA256_OF(SPAN_OF(chunk->chunk.package), SPAN_OF(chunk->chunk.fingerprint), SPAN_OF(chunk->size));
    TRY(diskmap_add(&check->seen, SPAN_OF(place), &is_new));
    return is_new ? fetch_apart_from_its_twins(check, chunk) : OK;
}

static status note_fetched(void *context, const fetch_item *item) {
    substitution_check *check = context;
    if (item->fault)
        check->has_fault = true;
    progress_add(item->x.size);
    return OK;
}

/* What cannot be walked may use any chunk. */
static status refuse_damage(void *context, const char *path) {
    substitution_check *check = context;
    (void)path;
    check->has_fault = true;
    return OK;
}

static STATUS require_none_retired(const vault *v, const digests *packages) {
    SCOPED(have_reply) reply = {0};
    TRY(ask_have(v->s->storage, &(have_request){.vault = v->id, .ids = ID_LIST(*packages)}, &reply));
    for (size_t i = 0; i < packages->n; i++)
        if (reply.states.at[i] == HAVE_RETIRED)
            return failure(ERR_DAMAGED, "a snapshot needs package %s, which an erase has given up",
                           short_id(&packages->at[i]).s);
    return OK;
}

/* A purge retires packages with no substitution, and a later snapshot may refer to them all the same. */
static STATUS verify_direct_packages(const vault *v, diskmap *packages) {
    AUTO_FREE digests batch = {0};
    SCOPED(buf) id = {0};
    SCOPED(buf) unused = {0};
    for (;;) {
        bool found;
        TRY(diskmap_next(packages, &id, &unused, &found));
        if (!found)
            return batch.n ? require_none_retired(v, &batch) : OK;
        vec_add(&batch, *(const digest *)id.p);
        if (batch.n == BATCH_MAX_ITEMS) {
            TRY(require_none_retired(v, &batch));
            batch.n = 0;
        }
    }
}

static STATUS verify_substitutions(vault *v) {
    SCOPED(substitution_check) check = {0};
    SCOPED(history) h = {.scope = ALL_SNAPSHOTS};
    TRY(history_add(&h, v));
    TRY(history_require_undamaged(&h));
    TRY(substitutions_each(v, (id_list){0}, &(substitution_visitor){note_substituted, &check}, NULL));

    OWNED(fetcher) fetch = fetcher_new(v, false, note_fetched, &check);
    check.fetcher = fetch;
    SCOPED(chunk_walk) walk = {.visit = fetch_if_substituted, .damaged = refuse_damage, .context = &check};
    vec_each (item, &h.items) {
        TRY(history_open(item));
        TRY(chunk_walk_snapshot(&walk, item));
    }
    TRY(fetcher_drain(fetch));
    if (check.has_fault)
        return failure(ERR_DAMAGED, "some data that was compacted or repaired cannot be read");
    return verify_direct_packages(v, &check.direct);
}

static STATUS verify_groups(vault *v, const fallback_summary *kept, fallback_groups groups) {
    TRY(groups & FALLBACKS_OF_STATES ? vault_verify_keys(v, kept->oldest_epoch) : vault_unlock(v));
    if (groups & FALLBACKS_OF_OBJECTS)
        TRY(verify_listed(v, true, verify_objects));
    if (groups & FALLBACKS_OF_PACKAGES)
        TRY(verify_listed(v, false, verify_packages));
    return groups & FALLBACKS_OF_RETIREMENTS ? verify_substitutions(v) : OK;
}

status verify_replacements(vault *v, const fallback_summary *kept, fallback_groups groups) {
    progress_begin("verifying what was replaced", 0, true);
    status result = verify_groups(v, kept, groups);
    progress_end();
    return result;
}
