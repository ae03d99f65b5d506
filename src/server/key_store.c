/* The authority and the other files in a repository's key store. */
#include "access/authority.h"
#include "journal/files.h"
#include "server/dispersed.h"
#include "server/first_line.h"
#include "server/trash.h"
#include "store/dispersal/dispersal.h"

enum { MAX_AUTHORITIES = 64 };

status repository_get_key_file(const repository *repo, db *conn, const char *name, size_t max, buf *out) {
    if (repo->journal)
        return journal_read_file(repo->journal, conn, name, max, out);
    return store_get_agreed(repo->keys, name, max, out);
}

status repository_put_first(const repository *repo, const char *name, span bytes) {
    bool is_private = layout_is_under(name, BLOB_AUTHORITY);
    if (repo->has_single_writer)
        return is_private ? store_put_private(repo->keys, name, bytes)
                          : store_put(repo->keys, name, &bytes, 1);
    return is_private ? store_put_new_private(repo->keys, name, bytes)
                      : store_put_new(repo->keys, name, bytes);
}

/* A new authority takes the next number, so that a crash leaves the old one or the new. The highest number
 * counts. `newest` is 0 if there is none. */
static STATUS list_authorities(const repository *repo, strings *names, uint32_t *newest) {
    TRY(store_names(repo->keys, layout_prefix(BLOB_AUTHORITY, NULL).s, names));
    *newest = 0;
    vec_each (name, names)
        if (layout_could_be_blob(*name))
            *newest = (uint32_t)layout_leading_number(*name);
    return OK;
}

status read_current_authority(db *conn, small_file *out) {
    AUTO_FREE small_files found = {0};
    TRY(small_files_list(conn, layout_prefix(BLOB_AUTHORITY, NULL).s, "", MAX_AUTHORITIES, &found));
    *out = found.n ? found.at[found.n - 1] : (small_file){0};
    return OK;
}

static STATUS find_current(const repository *repo, bool *has_journal, small_file *out) {
    OWNED(db) conn = NULL;
    journal_position position;
    TRY(catalog_read(repo->catalog, &conn));
    TRY(position_read(conn, &position));
    *has_journal = position.number > 0;
    return read_current_authority(conn, out);
}

static STATUS kept_elsewhere(void) {
    return failure(ERR_NOT_FOUND, "the authority is not in the repository; name its file with --authority");
}

static STATUS get_listed_authority(const repository *repo, buf *out) {
    SCOPED(strings) names = {0};
    uint32_t newest;
    TRY(list_authorities(repo, &names, &newest));
    if (!newest)
        return kept_elsewhere();
    return store_get_agreed(repo->keys, layout_authority(newest).s, AUTHORITY_MAX_BYTES, out);
}

status repository_get_authority(const repository *repo, buf *out) {
    bool has_journal = false;
    small_file current = {0};
    if (repo->journal) {
        TRY(journal_refresh(repo->journal, repo->keys->abilities.remote ? 1 : 0));
        TRY(find_current(repo, &has_journal, &current));
    }
    bool is_whole = has_journal && journal_require_unbroken(repo->journal) == OK;
    if (!current.tag)
        return is_whole ? kept_elsewhere() : get_listed_authority(repo, out);
    status result = journal_read_copies(repo->journal, &current, out);
    if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
        return result;
    /* The journal may not tell of a later one, and the authority's own checksum says more about damage. */
    result = get_listed_authority(repo, out);
    if (result != ERR_NOT_FOUND)
        return result;
    return failure(ERR_DAMAGED,
                   "both copies of the authority are lost. Put %s back from a copy of the key store, or name "
                   "an exported one with --authority",
                   current.name.s);
}

typedef struct {
    span sealed;
    small_file replaced; /* as it was before the turn */
    strings listed;
    uint32_t number;
} new_authority;

static void new_authority_free(new_authority *next) {
    strings_free(&next->listed);
}

static status replace_authority(journal_turn *turn, void *context) {
    const new_authority *next = context;
    small_file current;
    TRY(read_current_authority(turn->conn, &current));
    if (current.tag != next->replaced.tag)
        return failure(ERR_FAILED, "someone else changed the authority meanwhile, so this changed nothing");
    if (current.tag)
        TRY(turn_discard_file(turn, current.name.s));
    return next->sealed.n ? turn_put_file(turn, layout_authority(next->number).s, next->sealed) : OK;
}

/* A crash may have left other copies, which a passphrase that is being replaced would open. They were listed
 * before the turn, so no later authority is among them. */
static STATUS delete_other_authorities(const repository *repo, const new_authority *next) {
    TRY(empty_trash_of(repo, NULL));
    vec_each (name, &next->listed)
        TRY(store_remove(repo->keys, *name));
    return OK;
}

status repository_put_authority(repository *repo, span sealed) {
    bool is_being_made = repo->config_version == 0 && !repo->journal;
    if (is_being_made)
        return repository_put_first(repo, layout_authority(1).s, sealed);

    SCOPED(new_authority) next = {.sealed = sealed};
    bool has_journal;
    uint32_t newest_listed;
    TRY(repository_open(repo));
    TRY(repository_prepare_to_write(repo, NULL));
    TRY(find_current(repo, &has_journal, &next.replaced));
    TRY(list_authorities(repo, &next.listed, &newest_listed));
    TRY(store_names(repo->keys, layout_spare(layout_prefix(BLOB_AUTHORITY, NULL).s).s, &next.listed));
    next.number = GREATER(newest_listed, (uint32_t)layout_leading_number(next.replaced.name.s)) + 1;
    TRY(journal_transact(repo->journal, TURN_DELETE, replace_authority, &next));
    TRY(delete_other_authorities(repo, &next));
    report_if_store_missed(repo);
    return OK;
}
