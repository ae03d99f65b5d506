/* How much of a mirror an update would take away.
 *
 * Data counts when the last snapshot that uses it goes, and not when a prune frees it. By the time of the
 * prune the mirror would have lost those snapshots already. It also follows that a repack, a rekey or a
 * compaction counts for nothing. */
#include "base/idmap.h"
#include "base/operation.h"
#include "catalog/bitset.h"
#include "catalog/deletions.h"
#include "catalog/objects.h"
#include "catalog/snapshots.h"
#include "catalog/vaults.h"
#include "crypto/sha256.h"
#include "format/snapshot.h"
#include "journal/entry.h"
#include "journal/files.h"
#include "server/mirror/pass.h"

enum { SNAPSHOTS_PER_PAGE = 4096, PIECES_AT_ONCE = 256 };

typedef struct {
    digest id;
    int64_t vault, summary;
    digest vault_id;
    bool is_in_both;
} shown_snapshot;

typedef struct {
    int64_t serial;
    digest id;
    bool has_snapshots;
} shown_vault;

/* What a reader finds in one state: the vaults and snapshots that are not deleted. */
typedef struct {
    const repository *repo;
    VEC(shown_vault) vaults;       /* in the order of serials */
    VEC(shown_snapshot) snapshots; /* in the order of ids */
    bitset marks;
} shown_state;

static void shown_state_free(shown_state *state) {
    free(state->vaults.at);
    free(state->snapshots.at);
    bitset_free(&state->marks);
}

/* The entry that deletes a vault discards its key state. Its snapshots are forgotten only by later ones. */
static STATUS read_vaults(shown_state *state, db *conn) {
    AUTO_FREE vault_rows all = {0};
    AUTO_FREE small_files key_states = {0};
    TRY(vaults_list(conn, span_text(""), &all));
    vec_each (row, &all) {
        deletion_mark mark;
        TRY(deletions_get(conn, &row->hash, &mark));
        TRY(small_files_list(conn, layout_prefix(BLOB_STATE, &row->hash).s, "", 1, &key_states));
        if (key_states.n && !mark.is_deleted)
            *vec_push(&state->vaults) = (shown_vault){.serial = row->id, .id = row->hash};
    }
    return OK;
}

static int compare_serial_with_vault(const void *serial, const void *vault) {
    return ORDER(*(const int64_t *)serial, ((const shown_vault *)vault)->serial);
}

static STATUS add_unless_deleted(shown_state *state, db *conn, const snapshot_row *row) {
    shown_vault *vault =
        bsearch(&row->vault, state->vaults.at, state->vaults.n, sizeof *vault, compare_serial_with_vault);
    deletion_mark mark;
    TRY(deletions_get(conn, &row->hash, &mark));
    if (!vault || mark.is_deleted)
        return OK;
    vault->has_snapshots = true;
    *vec_push(&state->snapshots) = (shown_snapshot){
        .id = row->hash, .vault = row->vault, .summary = row->summary, .vault_id = vault->id};
    return OK;
}

static STATUS read_state(shown_state *state) {
    OWNED(db) conn = NULL;
    SCOPED(snapshot_rows) found = {0};
    TRY(catalog_read(state->repo->catalog, &conn));
    TRY(read_vaults(state, conn));
    for (id_page page = {.newest = INT64_MAX, .limit = SNAPSHOTS_PER_PAGE}; state->vaults.n;) {
        TRY(snapshots_list(conn, page, &found));
        if (found.n == 0)
            break;
        vec_each (row, &found)
            TRY(add_unless_deleted(state, conn, row));
        page.after = found.at[found.n - 1].id;
    }
    vec_sort(&state->snapshots, digest_compare);
    return OK;
}

static void match_snapshots(shown_state *before, shown_state *after) {
    for (size_t i = 0, k = 0; i < before->snapshots.n && k < after->snapshots.n;) {
        int order = digest_compare(&before->snapshots.at[i].id, &after->snapshots.at[k].id);
        if (order == 0)
            before->snapshots.at[i].is_in_both = after->snapshots.at[k].is_in_both = true;
        i += order <= 0;
        k += order >= 0;
    }
}

/* A vault that has lost all of its snapshots counts as deleted. */
static reed_mirror_fraction fraction_of_vaults(const shown_state *before, const shown_state *after) {
    SCOPED(idmap) left = {0};
    vec_each (vault, &after->vaults)
        idmap_put(&left, &vault->id, vault);
    reed_mirror_fraction fraction = {.of = before->vaults.n};
    vec_each (vault, &before->vaults) {
        const shown_vault *now = idmap_get(&left, &vault->id);
        fraction.deleted += !now || (vault->has_snapshots && !now->has_snapshots);
    }
    return fraction;
}

/* It is the same for two snapshots of one vault whose summaries refer to the same objects. */
static STATUS key_of_tree(const shown_state *state, const shown_snapshot *shown, digest *key) {
    SCOPED(placed_objects) found = {0};
    AUTO_FREE serials tops = {0};
    AUTO_FREE digests ids = {0};
    TRY(objects_get_placed(state->repo->catalog, shown->vault, shown->summary, &found));
    reader refs = reader_of(found.n ? found.at[0].row.refs : span_text(""));
    for (int64_t serial = 0; refs_next(&refs, &serial);)
        vec_add(&tops, serial);
    TRY(pieces_get_hashes(state->repo->catalog, &tops, &ids));
    vec_add(&ids, shown->vault_id);
    *key = sha256((span){(const uint8_t *)ids.at, ids.n * sizeof(digest)});
    return OK;
}

static STATUS is_stand_in(const shown_state *state, const shown_snapshot *shown, bool *stands_in) {
    SCOPED(buf) bytes = {0};
    snapshot root;
    blob_name name = layout_snapshot(&shown->vault_id, &shown->id);
    status result = journal_read_file(state->repo->journal, NULL, name.s, SNAPSHOT_MAX_BYTES, &bytes);
    if (!is_missing_or_damaged(result))
        TRY(result);
    /* Format 1 cannot say so. */
    *stands_in = result == OK && snapshot_decode(buf_span(&bytes), &root) == OK &&
                 (root.stands_in || root.version == FORMAT_1);
    return OK;
}

typedef struct {
    digest tree;
    shown_snapshot *snapshot;
} gone_snapshot;

/* A change of tags puts a new snapshot with the same tree in the place of the old one. That is no deletion.
 */
static STATUS match_stand_ins(shown_state *before, const shown_state *after) {
    AUTO_FREE VEC(gone_snapshot) gone = {0};
    vec_each (shown, &before->snapshots) {
        if (shown->is_in_both)
            continue;
        gone_snapshot *added = vec_push(&gone);
        added->snapshot = shown;
        TRY(key_of_tree(before, shown, &added->tree));
    }
    vec_sort(&gone, digest_compare);
    vec_each (shown, &after->snapshots) {
        if (shown->is_in_both || gone.n == 0)
            continue;
        digest tree;
        TRY(key_of_tree(after, shown, &tree));
        gone_snapshot *match = bsearch(&tree, gone.at, gone.n, sizeof *gone.at, digest_compare);
        if (!match)
            continue;
        bool stands_in;
        TRY(is_stand_in(after, shown, &stands_in));
        while (match > gone.at && digest_equal(&match[-1].tree, &tree))
            match--;
        while (match < gone.at + gone.n && digest_equal(&match->tree, &tree) && match->snapshot->is_in_both)
            match++;
        if (stands_in && match < gone.at + gone.n && digest_equal(&match->tree, &tree))
            match->snapshot->is_in_both = true;
    }
    return OK;
}

static STATUS push_unmarked(shown_state *state, int64_t serial, serials *stack) {
    bool was_marked;
    TRY(bitset_add(&state->marks, 0, serial, &was_marked));
    if (!was_marked)
        vec_add(stack, serial);
    return OK;
}

/* Of the next few pieces on the stack, takes those that `other` has marked, or else those that it has not. */
static STATUS take_batch(serials *stack, bitset *other, serials *batch, bool *is_in_other) {
    batch->n = 0;
    while (stack->n && batch->n < PIECES_AT_ONCE) {
        bool has = false;
        if (other)
            TRY(bitset_has(other, 0, stack->at[stack->n - 1], &has));
        if (batch->n && has != *is_in_other)
            break;
        *is_in_other = has;
        vec_add(batch, stack->at[--stack->n]);
    }
    return OK;
}

/* Marks all that these snapshots reach, and adds the sizes of what was not marked yet. A piece that `other`
 * lacks counts as deleted. `other` may be NULL. */
static STATUS walk(shown_state *state, bool are_in_both, bitset *other, reed_mirror_fraction *bytes) {
    AUTO_FREE serials stack = {0};
    AUTO_FREE serials batch = {0};
    SCOPED(piece_outlines) found = {0};
    vec_each (shown, &state->snapshots)
        if (shown->is_in_both == are_in_both)
            TRY(push_unmarked(state, shown->summary, &stack));
    while (stack.n) {
        bool is_in_other = false;
        TRY(take_batch(&stack, other, &batch, &is_in_other));
        TRY(pieces_get_outlines(state->repo->catalog, batch.at, batch.n, &found));
        vec_each (outline, &found) {
            bytes->of += outline->size;
            bytes->deleted += is_in_other ? 0 : outline->size;
            reader refs = reader_of(outline->refs);
            for (int64_t serial = 0; refs_next(&refs, &serial);)
                TRY(push_unmarked(state, serial, &stack));
        }
        TRY(check_cancelled());
    }
    return OK;
}

/* Serials mean the same only within one line. Across two, data counts even if a new snapshot uses it. */
static STATUS fraction_of_data(shown_state *before, shown_state *after, bool is_same_line,
                               reed_mirror_fraction *out) {
    reed_mirror_fraction ignored = {0};
    if (is_same_line)
        TRY(walk(after, false, NULL, &ignored));
    TRY(walk(before, true, NULL, out));
    out->deleted = 0;
    return walk(before, false, &after->marks, out);
}

status measure_deletions(mirror_pass *pass) {
    reed_mirror_result *report = pass->report;
    report->snapshots = report->vaults = report->data = (reed_mirror_fraction){0};
    if (!pass->head.entry || pass->head.entry == pass->position.number)
        return OK;

    SCOPED(repository) mirror = {.cache_directory = pass->source->cache_directory,
                                 .catalog_key = pass->source->catalog_key};
    journal_position position;
    TRY(repository_locate(pass->target->address, &mirror));
    TRY(repository_open(&mirror));
    TRY(journal_require_unbroken(mirror.journal));
    TRY(position_get(mirror.catalog, &position));
    /* Another update has got further, and has measured all this. */
    if (position.number >= pass->position.number)
        return OK;

    SCOPED(shown_state) before = {.repo = &mirror};
    SCOPED(shown_state) after = {.repo = pass->source};
    TRY(read_state(&before));
    TRY(read_state(&after));
    match_snapshots(&before, &after);
    TRY(match_stand_ins(&before, &after));
    report->vaults = fraction_of_vaults(&before, &after);
    report->snapshots.of = before.snapshots.n;
    vec_each (shown, &before.snapshots)
        report->snapshots.deleted += !shown->is_in_both;
    if (!report->snapshots.deleted)
        return OK;
    return fraction_of_data(&before, &after, line_equal(position.line, pass->position.line), &report->data);
}
