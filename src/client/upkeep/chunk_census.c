#include "client/upkeep/chunk_census.h"

#include "base/file.h"
#include "base/operation.h"
#include "client/read/chunk_walk.h"
#include "client/read/selection.h"
#include "client/read/substitutions.h"
#include "client/requests.h"
#include "crypto/recent_set.h"

/* More places than this for one chunk can only be the work of a hostile writer. */
enum { MOST_PLACES = 256 };

static void drop_uses(chunk_census *census) {
    if (census->uses)
        spool_free(census->uses);
    free(TAKE(census->uses));
}

void chunk_census_free(chunk_census *census) {
    drop_uses(census);
    history_free(&census->snapshots);
    diskmap_free(&census->absent);
    diskmap_free(&census->retired);
    diskmap_free(&census->obscure);
    diskmap_free(&census->substitutes);
}

typedef struct {
    chunk_census *census;
    diskmap replaced; /* the packages that have a substitution, each with a word if it is obscure */
} substitution_intake;

static void substitution_intake_free(substitution_intake *intake) {
    diskmap_free(&intake->replaced);
}

static STATUS add_substitute(chunk_census *census, const digest *replaced, const extent *x, bool *has_room) {
    chunk_place key = {.package = *replaced, .fingerprint = x->chunk.fingerprint};
    SCOPED(buf) list = SECRET_BUF;
    bool found;
    TRY(diskmap_get(&census->substitutes, SPAN_OF(key), &list, &found));
    *has_room = list.n < MOST_PLACES * sizeof *x;
    if (!*has_room)
        return OK;
    extent_write(x, &list);
    return diskmap_put(&census->substitutes, SPAN_OF(key), buf_span(&list));
}

static status take_substitution(void *context, const digest *replaced, const extents *list) {
    substitution_intake *intake = context;
    bool is_new, is_taken = list != NULL;
    for (size_t i = 0; is_taken && i < list->n; i++)
        TRY(add_substitute(intake->census, replaced, &list->at[i], &is_taken));
    TRY(diskmap_add(&intake->replaced, SPAN_OF(*replaced), &is_new));
    return is_taken ? OK : diskmap_put(&intake->replaced, SPAN_OF(*replaced), span_text("obscure"));
}

static STATUS note_absent(substitution_intake *intake, const digests *packages) {
    chunk_census *census = intake->census;
    SCOPED(have_reply) reply = {0};
    TRY(ask_have(census->v->s->storage, &(have_request){.vault = census->v->id, .ids = ID_LIST(*packages)},
                 &reply));
    for (size_t i = 0; i < packages->n; i++) {
        if (reply.states.at[i] != HAVE_LOST && reply.states.at[i] != HAVE_RETIRED)
            continue;
        SCOPED(buf) flaw = {0};
        bool found;
        TRY(diskmap_get(&intake->replaced, SPAN_OF(packages->at[i]), &flaw, &found));
        if (flaw.n)
            TRY(diskmap_put(&census->obscure, SPAN_OF(packages->at[i]), span_text("")));
        if (reply.states.at[i] == HAVE_RETIRED)
            TRY(diskmap_put(&census->retired, SPAN_OF(packages->at[i]), span_text("")));
        TRY(diskmap_put(&census->absent, SPAN_OF(packages->at[i]), span_text("")));
    }
    return OK;
}

static STATUS load_substitutions(chunk_census *census) {
    SCOPED(substitution_intake) intake = {.census = census};
    TRY(substitutions_each(census->v, (id_list){0}, &(substitution_visitor){take_substitution, &intake},
                           NULL));
    AUTO_FREE digests page = {0};
    SCOPED(buf) key = {0};
    SCOPED(buf) flaw = {0};
    for (bool found = true; found;) {
        TRY(diskmap_next(&intake.replaced, &key, &flaw, &found));
        if (found)
            vec_add(&page, *(const digest *)key.p);
        if (page.n == BATCH_MAX_ITEMS || (page.n && !found)) {
            TRY(note_absent(&intake, &page));
            page.n = 0;
        }
    }
    return OK;
}

static digest set_digest_of(const history *h) {
    AUTO_FREE digests ids = {0};
    vec_each (item, &h->items)
        vec_add(&ids, item->root.id);
    return snapshot_set_digest(&ids);
}

status chunk_census_open(vault *v, chunk_census *out) {
    vault_info info;
    out->v = v;
    TRY(vault_unlock(v));
    TRY(vault_get_info(v, NULL, &info));
    out->damage = info.damage;
    out->snapshots.scope = ALL_SNAPSHOTS;
    TRY(history_add(&out->snapshots, v));
    out->is_incomplete = out->snapshots.damaged > 0;
    out->snapshot_set = set_digest_of(&out->snapshots);
    vec_each (item, &out->snapshots.items) {
        /* The walk notes a summary that does not open. */
        status result = history_open(item);
        if (result != ERR_DAMAGED)
            TRY(result);
    }
    return load_substitutions(out);
}

status chunk_census_require_current(const chunk_census *census) {
    vault_info info;
    SCOPED(history) now = {.scope = ALL_SNAPSHOTS};
    TRY(vault_get_info(census->v, NULL, &info));
    TRY(history_add(&now, census->v));
    digest snapshot_set = set_digest_of(&now);
    if (info.damage != census->damage || !digest_equal(&snapshot_set, &census->snapshot_set))
        return failure(ERR_STALE, "vault %s has changed meanwhile", vault_head(census->v)->name);
    return OK;
}

status chunk_census_has_substitute(chunk_census *census, const digest *package, const extent *x, bool *has) {
    chunk_place key = {.package = *package, .fingerprint = x->chunk.fingerprint};
    SCOPED(buf) list = SECRET_BUF;
    TRY(diskmap_get(&census->substitutes, SPAN_OF(key), &list, has));
    *has = false;
    for (reader in = reader_of(buf_span(&list)); in.n && !*has;) {
        extent substitute;
        extent_read(&in, &substitute);
        *has = extents_share_package(&substitute, x) && substitute.chunk.offset == x->chunk.offset;
    }
    return OK;
}

typedef struct {
    chunk_census *census;
    chunk_use_visitor *visit;
    void *context;
    snapshot_arrival maker; /* of the present snapshot */
    recent_set visited;     /* chunk_places */
    extents places;
    buf encoded;
} census_walk;

static void census_walk_free(census_walk *walk) {
    recent_set_free(&walk->visited);
    free(walk->places.at);
    buf_free(&walk->encoded);
}

static bool has_package(const extents *places, const extent *x) {
    vec_each (place, places)
        if (digest_equal(&place->chunk.package, &x->chunk.package))
            return true;
    return false;
}

/* Appends the places that stand in for the one with this index. */
static STATUS add_further_places(census_walk *walk, size_t index) {
    chunk_place key = place_of_chunk(&walk->places.at[index]);
    SCOPED(buf) list = SECRET_BUF;
    bool found;
    TRY(diskmap_get(&walk->census->substitutes, SPAN_OF(key), &list, &found));
    for (reader in = reader_of(buf_span(&list)); in.n && walk->places.n < MOST_PLACES;) {
        extent x;
        extent_read(&in, &x);
        if (!has_package(&walk->places, &x))
            vec_add(&walk->places, x);
    }
    return OK;
}

/* A package that the server takes for whole may have been stored wrong, so its substitutions count too. But
 * they come last, since any writer could add enough of them to leave no room for the others. */
static STATUS find_places(census_walk *walk, const extent *root) {
    walk->places.n = 0;
    vec_add(&walk->places, *root);
    for (size_t i = 0; i < walk->places.n; i++) {
        bool is_absent;
        TRY(diskmap_get(&walk->census->absent, SPAN_OF(walk->places.at[i].chunk.package), NULL, &is_absent));
        if (is_absent)
            TRY(add_further_places(walk, i));
    }
    if (walk->places.n == MOST_PLACES)
        return diskmap_put(&walk->census->obscure, SPAN_OF(root->chunk.package), span_text(""));
    for (size_t i = 0; i < walk->places.n; i++)
        TRY(add_further_places(walk, i));
    return OK;
}

static STATUS visit_use(census_walk *walk, const extent *x, chunk_user user) {
    TRY(find_places(walk, x));
    chunk_use use = {.root = x, .places = walk->places.at, .place_count = walk->places.n, .user = user};
    return walk->visit(walk->context, &use);
}

/* A listing that has changed names all its other chunks again, so most chunks come many times. */
static status visit_chunk(void *context, const entry *file, const extent *x) {
    census_walk *walk = context;
    chunk_place place = place_of_chunk(x);
    if (!recent_set_add(&walk->visited, SPAN_OF(place)))
        return OK;
    chunk_user user = {
        .uid = file->uid, .signer = walk->maker.signer, .by_write_only_host = !walk->maker.by_reader};
    walk->encoded.n = 0;
    buf_var(&walk->encoded, user.uid);
    buf_var(&walk->encoded, user.signer);
    buf_var(&walk->encoded, user.by_write_only_host);
    extent_write(x, &walk->encoded);
    spool_write(walk->census->uses, buf_span(&walk->encoded));
    return visit_use(walk, x, user);
}

static STATUS visit_uses_again(census_walk *walk) {
    spool *uses = walk->census->uses;
    spool_read_again(uses);
    for (span use; spool_read(uses, &use);) {
        reader in = reader_of(use);
        chunk_user user = {0};
        extent x;
        user.uid = rd_var32(&in);
        user.signer = rd_var32(&in);
        user.by_write_only_host = rd_bool(&in);
        extent_read(&in, &x);
        TRY(check_cancelled());
        status result = visit_use(walk, &x, user);
        walk->census->is_incomplete |= result == ERR_DAMAGED;
        if (result != ERR_DAMAGED)
            TRY(result);
    }
    return uses->bad ? failure(ERR_FAILED, "cannot read a temporary file (TMPDIR chooses where)") : OK;
}

static status note_damage(void *context, const char *path) {
    census_walk *walk = context;
    (void)path;
    walk->census->is_incomplete = true;
    return OK;
}

static void choose_snapshots(const history *h, bool by_readers, history_choice *chosen) {
    for (size_t i = h->items.n; i > 0; i--)
        if (snapshot_first_arrival(&h->items.at[i - 1].root).by_reader == by_readers)
            vec_add(chosen, &h->items.at[i - 1]);
}

static STATUS walk_snapshots(census_walk *walk) {
    SCOPED(chunk_walk) chunks = {.visit = visit_chunk, .damaged = note_damage, .context = walk};
    AUTO_FREE history_choice ordered = {0};
    choose_snapshots(&walk->census->snapshots, false, &ordered);
    choose_snapshots(&walk->census->snapshots, true, &ordered);
    for (size_t i = 0; i < ordered.n; i++) {
        walk->maker = snapshot_first_arrival(&ordered.at[i]->root);
        chunks.following = i + 1 < ordered.n ? ordered.at[i + 1] : NULL;
        TRY(chunk_walk_snapshot(&chunks, ordered.at[i]));
    }
    return OK;
}

static STATUS walk_and_record(census_walk *walk) {
    int fd = -1;
    BEST_EFFORT(file_temporary(NULL, &fd));
    drop_uses(walk->census);
    walk->census->uses = xcalloc(1, sizeof(spool));
    *walk->census->uses = spool_over(fd);
    return walk_snapshots(walk);
}

status chunk_census_walk(chunk_census *census, chunk_use_visitor *visit, void *context) {
    SCOPED(census_walk) walk = {.census = census, .visit = visit, .context = context, .encoded = SECRET_BUF};
    if (census->uses && !census->uses->bad)
        return visit_uses_again(&walk);
    status result = walk_and_record(&walk);
    if (result == OK)
        spool_rewind(census->uses);
    else
        drop_uses(census);
    return result;
}
