#include "server/recovery/recover.h"

#include "base/file.h"
#include "base/operation.h"
#include "catalog/image.h"
#include "catalog/suspensions.h"
#include "catalog/trash.h"
#include "server/recovery/keeping.h"
#include "server/recovery/rebuild.h"

/* Reading the stores takes long, and must be done again if anybody enters anything meanwhile. */
enum { MAX_ATTEMPTS = 3 };
/* Every version of a recipe has all its packages looked up again. One that is not in memory costs a page of a
 * temporary file. */
#define MEMORY_FOR_PLACES (24 * MIB)

static STATUS read_id_from_first_roster(const repository *repo, digest *id) {
    OWNED(team_roster) first = NULL;
    status result = repository_get_roster(repo, NULL, 1, &first);
    if (result == ERR_NOT_FOUND)
        return failure(ERR_NO_REPO,
                       "there is no repository in %s. Name the stores with --data-store and --key-store",
                       repo->keys->url);
    TRY(result);
    *id = first->repository;
    return OK;
}

static STATUS identify(repository *repo, journal_origin *origin) {
    TRY(journal_identify(repo->keys, origin));
    digest id = origin->repository;
    if (!origin->found)
        TRY(read_id_from_first_roster(repo, &id));
    bool has_config = !digest_is_zero(&repo->id);
    if (has_config && !digest_equal(&repo->id, &id))
        return failure(ERR_FAILED, "%s belongs to another repository than those stores. Give a new directory",
                       repo->address);
    repo->id = id;
    repo->has_single_writer |= origin->has_single_writer;
    return OK;
}

/* The repository borrows the known catalog meanwhile, so that an authority is found by its spare copy too. */
static STATUS pass_gate(repository *repo, const known_state *known, recovery_gate *gate, void *context) {
    repo->catalog = known->is_whole ? known->catalog : NULL;
    repo->journal = known->is_whole ? known->journal : NULL;
    status result = gate(context);
    repo->catalog = NULL;
    repo->journal = NULL;
    return result;
}

/* The journal may have lost these entries. Each statement proves itself, so it does no harm to take them all.
 */
static STATUS learn_suspensions(db *old, const known_state *known) {
    OWNED(db) conn = NULL;
    TRY(catalog_write(known->catalog, &conn));
    TRY(suspensions_copy(old, conn));
    return db_commit(conn);
}

/* Writing to the old catalog also migrates its schema, which stops a server of release 1.0 from changing the
 * stores while they are read. */
static STATUS learn_from_old_catalog(const repository *repo, known_state *known) {
    OWNED(db) old = NULL;
    OWNED(db) conn = NULL;
    journal_position position;
    SCOPED(strings) names = {0};
    TRY(catalog_write(repo->catalog, &old));
    TRY(position_read(old, &position));
    known->end.generation = GREATER(known->end.generation, position.line.generation);
    /* Other machines may be as far ahead, and only a new line brings them back. */
    known->was_put_back =
        position.number > known->end.number ||
        (position.number == known->end.number && !digest_equal(&position.hash, &known->end.hash));
    TRY(learn_suspensions(old, known));
    TRY(learn_keeping(old, &position, known));
    if (position.number || known->has_journal)
        return OK;
    TRY(trash_list(old, INT32_MAX, &names));
    TRY(catalog_write(known->catalog, &conn));
    vec_each (name, &names)
        trash_add(conn, *name);
    return db_commit(conn);
}

static STATUS open_old_catalog(repository *repo, known_state *known) {
    if (!repo->is_url)
        TRY(make_directories(repo->address, 0777));
    TRY(repository_open_for_filling(repo, CATALOG_EXISTING));
    status result = learn_from_old_catalog(repo, known);
    return result == ERR_DAMAGED ? repository_open_for_filling(repo, CATALOG_REBUILD) : result;
}

static status import_section(void *conn, span section) {
    return image_import(conn, section);
}

/* For stores that cannot be written. The catalog then stands on its own, beside any broken journal. */
static STATUS copy_into_catalog(repository *repo, catalog_rebuild *rebuild) {
    const journal_end *end = &rebuild->known->end;
    OWNED(db) conn = NULL;
    TRY(catalog_write(repo->catalog, &conn));
    TRY(image_begin_import(conn, false));
    TRY(image_export(rebuild->conn, true, import_section, conn));
    journal_position position = {.renumberings = fresh_counter()};
    if (end->number)
        position = (journal_position){.number = end->number,
                                      .hash = end->hash,
                                      .line = {.generation = end->generation},
                                      .stage = ENTRY_DETACHED,
                                      .renumberings = fresh_counter()};
    position_write(conn, &position);
    return db_commit(conn);
}

/* `rebuilt` is NULL to follow the journal. Those who have the catalog open go on using it, unless it is
 * damaged. */
static STATUS refill_catalog(repository *repo, catalog_rebuild *rebuilt) {
    status result = rebuilt ? copy_into_catalog(repo, rebuilt) : journal_reload(repo->journal);
    if (result != ERR_DAMAGED)
        return result;
    TRY(repository_open_for_filling(repo, CATALOG_REBUILD));
    return rebuilt ? copy_into_catalog(repo, rebuilt) : journal_reload(repo->journal);
}

/* What looks damaged may only have been committed or pruned while the stores were being read. */
static STATUS require_same_end(const known_state *known) {
    journal_end now;
    TRY(journal_find_end(known->journal, &now));
    return now.number == known->end.number ? OK : failure(ERR_EXISTS, "the journal has gone on");
}

static STATUS recover_once(repository *repo, known_state *known, bool changes_naming, bool is_writable,
                           recovery *out) {
    SCOPED(catalog_rebuild) rebuild = {.known = known, .places = {.memory = MEMORY_FOR_PLACES}};
    TRY(open_old_catalog(repo, known));
    TRY(rebuild_from_stores(&rebuild, true));
    *out = rebuild.report;

    /* A data store that has none of the known blobs is more likely the wrong one than empty. */
    bool has_losses = rebuild.has_losses && rebuild.has_known_blob;
    /* Other machines' catalogs and caches know what a promoted copy lacks, and a new line resets them. */
    bool needs_line = !known->is_whole || known->was_put_back || rebuild.has_news || has_losses ||
                      changes_naming || repo->promoting_from;
    if (!needs_line && (out->lost || out->unreadable))
        TRY(require_same_end(known));
    if (!is_writable && needs_line) {
        TRY(adopt_small_files(repo, rebuild.conn, &rebuild.keys, false));
        return refill_catalog(repo, &rebuild);
    }
    if (needs_line)
        TRY(rebuild_start_line(&rebuild, known->end));
    else if (is_writable)
        rebuild_set_aside(&rebuild);
    if (known->was_put_back && !repo->promoting_from)
        warning("the store lacks changes that this machine has seen. If it was put back from an older copy, "
                "make that the live repository with: reed recover --promote");
    TRY(refill_catalog(repo, NULL));
    return needs_line ? journal_tidy_after_start(repo->journal) : OK;
}

static STATUS finish(const repository *repo, bool is_writable) {
    status result = repository_write_config(repo);
    bool has_usable_config = repo->config_version > 0 && repo->home == repo->data;
    return !is_writable && has_usable_config ? OK : result;
}

status repository_recover(repository *repo, recovery_gate *gate, void *context, recovery *out) {
    journal_origin origin;
    TRY(identify(repo, &origin));
    bool changes_naming = origin.found && origin.has_single_writer != repo->has_single_writer;
    bool is_writable = false;
    for (size_t attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
        SCOPED(known_state) known = {0};
        TRY(known_state_load(repo, &origin, &known));
        if (attempt == 0) {
            TRY(gate ? pass_gate(repo, &known, gate, context) : OK);
            is_writable = repository_try_stores(repo) == OK;
            TRY(check_cancelled());
            if (!is_writable && repo->promoting_from)
                return ERR_FAILED;
            if (!is_writable)
                warning("restore from this repository, but do not write to it: %s", status_message());
        }
        status result = recover_once(repo, &known, changes_naming, is_writable, out);
        out->was_read_only = !is_writable;
        if (result != ERR_EXISTS)
            return result == OK ? finish(repo, is_writable) : result;
    }
    return failure(ERR_FAILED, "others keep writing to the repository while its stores are read, so nothing "
                               "was changed. Stop them, and run this again");
}
