#include "server/recovery/known.h"

#include "base/operation.h"
#include "catalog/fallbacks.h"
#include "catalog/small_files.h"
#include "catalog/trash.h"
#include "journal/apply.h"
#include "journal/audit.h"
#include "journal/closing.h"
#include "server/recovery/keeping.h"

#include <unistd.h>

status scratch_catalog_open(scratch_catalog *scratch, const digest *repository_id) {
    const char *parent = getenv("TMPDIR");
    AUTO_FREE char *directory = xprintf("%s/reed-recover-XXXXXX", parent && *parent ? parent : "/tmp");
    if (!mkdtemp(directory))
        return failure_errno("cannot make a temporary directory (TMPDIR chooses where)");
    scratch->directory = TAKE(directory);
    AUTO_FREE char *path = xprintf("%s/catalog.db", scratch->directory);
    return catalog_open(path, CATALOG_REBUILD, repository_id, &scratch->catalog);
}

void scratch_catalog_free(scratch_catalog *scratch) {
    if (scratch->catalog)
        catalog_close(scratch->catalog);
    if (scratch->directory) {
        AUTO_FREE char *path = xprintf("%s/catalog.db", scratch->directory);
        BEST_EFFORT(catalog_remove_files(path));
        rmdir(scratch->directory);
    }
    free(scratch->directory);
    *scratch = (scratch_catalog){0};
}

void known_state_free(known_state *known) {
    if (known->scratch.catalog && known->journal)
        journal_close(known->journal);
    scratch_catalog_free(&known->scratch);
    diskmap_free(&known->dead);
}

typedef struct {
    known_state *known;
    db *conn;
    uint32_t first_to_apply;
    uint32_t last_applied; /* that the catalog has from following the line */
} fact_gathering;

/* These go by names and hashes. The other kinds go by serials, which mean nothing beyond a gap. */
static bool holds_beyond_a_gap(change_kind kind) {
    return kind == CHANGE_FILE || kind == CHANGE_DISCARD || kind == CHANGE_FORGET || kind == CHANGE_RECORD ||
           kind == CHANGE_REKEY_END || kind == CHANGE_ROSTER || kind == CHANGE_SUSPENSION;
}

/* A key state's fallback has the serial only of its vault, which lasts as long as the line. */
static bool concerns_kept_state(const change *c) {
    return (c->kind == CHANGE_FALLBACK || c->kind == CHANGE_END_FALLBACK) && c->number == FALLBACK_STATE;
}

static status note_change(void *context, uint32_t entry, const change *c) {
    fact_gathering *gathering = context;
    if (c->kind == CHANGE_DROP_BLOB || c->kind == CHANGE_STRAY || c->kind == CHANGE_DISCARD)
        TRY(diskmap_put(&gathering->known->dead, span_text(c->name.s), span_text("")));
    if (is_change_of_keeping(c->kind))
        return entry > gathering->last_applied ? change_apply(gathering->conn, c) : OK;
    if (entry < gathering->first_to_apply || !(holds_beyond_a_gap(c->kind) || concerns_kept_state(c)))
        return OK;
    return change_apply(gathering->conn, c);
}

/* Applying those changes again, in their order, gives the same rows. So it need not be known where the line
 * broke. */
static STATUS gather_facts(known_state *known) {
    OWNED(db) conn = NULL;
    journal_position position;
    TRY(catalog_write(known->catalog, &conn));
    TRY(position_read(conn, &position));
    fact_gathering gathering = {.known = known,
                                .conn = conn,
                                .first_to_apply = known->is_whole ? UINT32_MAX : position.line.start,
                                .last_applied = known->is_whole ? UINT32_MAX : position.number};
    TRY(journal_each_change(known->journal, note_change, &gathering));
    return db_commit(conn);
}

static bool was_closed_by_move(const journal *j) {
    uint32_t newest;
    bool is_closed;
    return journal_find_closing(j, &newest, &is_closed) == OK && is_closed;
}

status known_state_load(const repository *repo, const journal_origin *origin, known_state *out) {
    *out = (known_state){.repo = repo};
    TRY(scratch_catalog_open(&out->scratch, &repo->id));
    out->catalog = out->scratch.catalog;
    journal_setup setup = {
        .keys = repo->keys,
        .data = repo->data,
        .catalog = out->catalog,
        .repository = repo->id,
        .has_single_writer = origin->found ? origin->has_single_writer : repo->has_single_writer,
        .is_quiet = true,
    };
    out->journal = journal_open(&setup);
    TRY(journal_find_end(out->journal, &out->end));
    out->has_journal = out->end.number > 0;
    if (!out->has_journal)
        return OK;

    status result = journal_require_sound(out->journal);
    out->is_whole = result == OK;
    if (result != ERR_DAMAGED)
        TRY(result);
    out->may_lack_entries = !out->is_whole && !was_closed_by_move(out->journal);
    if (out->may_lack_entries)
        notice(NOTICE_INFO, "the journal is not whole, so a new line of it is started from the stores");
    return gather_facts(out);
}

status known_is_dead(known_state *known, const char *name, bool *is_dead) {
    TRY(diskmap_get(&known->dead, span_text(name), NULL, is_dead));
    OWNED(db) conn = NULL;
    int64_t in_trash = 0;
    TRY(catalog_read(known->catalog, &conn));
    trash_count(conn, name, &in_trash);
    TRY(db_wait(conn));
    *is_dead |= in_trash > 0;
    return OK;
}

status known_find_file(const known_state *known, const char *name, small_file *out) {
    OWNED(db) conn = NULL;
    TRY(catalog_read(known->catalog, &conn));
    return small_files_find(conn, name, out);
}
