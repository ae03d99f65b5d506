/* Where a repository's catalog lies, and opening it. */
#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "catalog/meta.h"
#include "crypto/sha256.h"
#include "journal/line.h"
#include "os/mounts.h"
#include "server/repository.h"

#include <unistd.h>

/* After this many failures to reach the catalog, the user is told why nothing happens. */
enum { QUIET_ATTEMPTS = 5 };

/* Such a catalog holds nothing but what the journal says, so it is made again if the two disagree. */
static bool has_disposable_catalog(const repository *repo) {
    return repo->catalog_key || repository_is_read_only(repo);
}

journal *repository_journal_for(const repository *repo, catalog *c) {
    return journal_open(&(journal_setup){.keys = repo->keys,
                                         .data = repo->data,
                                         .catalog = c,
                                         .repository = repo->id,
                                         .has_single_writer = repo->has_single_writer,
                                         .is_quiet = has_disposable_catalog(repo),
                                         .is_mirror = repository_is_read_only(repo)});
}

void repository_close_catalog(repository *repo) {
    if (repo->journal)
        journal_close(TAKE(repo->journal));
    if (repo->catalog)
        catalog_close(TAKE(repo->catalog));
}

static char *path_beside_config(const repository *repo) {
    return xprintf("%s/catalog.db", repo->address);
}

/* Copies of a repository have one id and go their own ways, so each address has a catalog of its own. */
status repository_path_in_cache(const repository *repo, char **path) {
    AUTO_FREE char *root = repo->cache_directory ? path_absolute(repo->cache_directory)
                                                 : xdg_directory("XDG_CACHE_HOME", ".cache");
    AUTO_FREE char *directory = xprintf("%s/%.16s", root, hex_id(&repo->id).s);
    const char *role = repository_is_read_only(repo) ? "\nmirror" : "";
    digest place = SHA256_OF(span_text(repo->address), span_text(role),
                             span_text(repo->catalog_key ? repo->catalog_key : ""));
    *path = xprintf("%s/catalog-%.16s.db", directory, hex_id(&place).s);
    status result = make_directories(directory, 0700);
    if (result != OK)
        return failure(result,
                       "%s. This repository keeps its catalog in the cache; choose another with --cache-dir",
                       status_message());
    return OK;
}

/* SQLite's write-ahead log is unsafe across machines. A repository of release 1.0 has no other catalog than
 * the one beside it. */
static bool belongs_in_cache(const repository *repo) {
    if (has_disposable_catalog(repo))
        return true;
    if (repo->is_url || repo->where.catalog)
        return repo->is_url;
    return repo->config_version != 1 && is_shared_file_system(repo->address);
}

static STATUS find_location(const repository *repo, bool in_cache, char **url) {
    if (in_cache)
        return repository_path_in_cache(repo, url);
    *url = repo->where.catalog ? xstrdup(repo->where.catalog) : path_beside_config(repo);
    return OK;
}

static STATUS open_patiently(const char *url, catalog_mode mode, const digest *id, catalog **out) {
    backoff pause = {.patience = retry_patience()};
    for (size_t attempts = 1;; attempts++) {
        status result = catalog_open(url, mode, id, out);
        if (result != ERR_UNAVAILABLE)
            return result;
        if (attempts == QUIET_ATTEMPTS)
            notice(NOTICE_INFO, "%s; trying again for up to %.0f s", status_message(), pause.patience);
        if (!backoff_wait(&pause))
            return result;
    }
}

static STATUS open_as(repository *repo, const char *url, catalog_mode mode) {
    repository_close_catalog(repo);
    TRY(open_patiently(url, mode, mode == CATALOG_NEW ? NULL : &repo->id, &repo->catalog));
    if (mode == CATALOG_NEW)
        return OK;
    TRY(meta_check(repo->catalog, &repo->id));
    repo->journal = repository_journal_for(repo, repo->catalog);
    return OK;
}

/* Two processes may find it missing at once, and the second must not discard what the first has made. */
static STATUS make_again(repository *repo, const char *url) {
    status result = open_as(repo, url, CATALOG_ENSURE);
    return result == ERR_DAMAGED ? open_as(repo, url, CATALOG_REBUILD) : result;
}

status repository_open_for_filling(repository *repo, catalog_mode mode) {
    bool is_unwritable = !repo->is_url && !repo->where.catalog && access(repo->address, W_OK) != 0;
    AUTO_FREE char *url = NULL;
    repo->has_private_catalog = belongs_in_cache(repo) || is_unwritable;
    TRY(find_location(repo, repo->has_private_catalog, &url));
    if (mode != CATALOG_EXISTING)
        return open_as(repo, url, mode);

    status result = open_as(repo, url, CATALOG_EXISTING);
    if (result == OK)
        result = catalog_verify(repo->catalog);
    /* A file may be left over from another repository, but a database may be that repository's only one. */
    bool is_left_over = result == ERR_FAILED && !repo->where.catalog;
    return result == ERR_DAMAGED || is_left_over ? open_as(repo, url, CATALOG_REBUILD) : result;
}

static STATUS no_journal_to_follow(const char *cause) {
    return failure(ERR_DAMAGED,
                   "%s, and the key store has no journal to make it from. Rebuild it with: reed recover",
                   cause);
}

/* A catalog of release 1.0 is the only one of its kind, and is not discarded unasked. */
static STATUS require_journal(const repository *repo) {
    if (repo->config_version >= JOURNAL_CONFIG_VERSION)
        return OK;
    AUTO_FREE char *cause = xstrdup(status_message());
    journal_origin origin;
    TRY(journal_identify(repo->keys, &origin));
    return origin.found ? OK : no_journal_to_follow(cause);
}

static STATUS read_newest_roster(const repository *repo, uint32_t *number) {
    OWNED(db) conn = NULL;
    journal_position position;
    TRY(catalog_read(repo->catalog, &conn));
    TRY(position_read(conn, &position));
    return meta_read_roster_hint(conn, number);
}

/* Another disk may lie at a mirror's address than the last time, and have an older copy. */
static STATUS reload_if_broken(const repository *repo) {
    if (journal_require_unbroken(repo->journal) == ERR_DAMAGED)
        TRY(journal_reload(repo->journal));
    if (repository_is_read_only(repo) && journal_require_unbroken(repo->journal) != OK)
        warning("the mirror may not show all that it holds, because %s", status_message());
    return OK;
}

static STATUS open_at(repository *repo, bool in_cache) {
    AUTO_FREE char *url = NULL;
    uint32_t newest_roster;
    repo->has_private_catalog = in_cache;
    TRY(find_location(repo, in_cache, &url));
    status result = open_as(repo, url, CATALOG_EXISTING);
    if (result == OK && read_newest_roster(repo, &newest_roster) == ERR_DAMAGED) {
        TRY(require_journal(repo));
        result = open_as(repo, url, CATALOG_REBUILD);
    } else if (result == ERR_DAMAGED) {
        TRY(require_journal(repo));
        result = make_again(repo, url);
    }
    TRY(result);
    TRY(journal_catch_up(repo->journal));
    if (has_disposable_catalog(repo))
        TRY(reload_if_broken(repo));
    TRY(read_newest_roster(repo, &newest_roster));
    return newest_roster ? OK : no_journal_to_follow("the catalog is empty");
}

/* The cache also serves where the directory cannot take what the journal has. And a directory on a shared
 * file system keeps its old catalog until its journal has started. */
static bool has_second_choice(const repository *repo, bool was_in_cache, status result) {
    if (has_disposable_catalog(repo))
        return false;
    if (repo->is_url || repo->where.catalog || result == ERR_NEWER || result == ERR_INTERRUPTED)
        return false;
    AUTO_FREE char *file = path_beside_config(repo);
    bool exists = access(file, F_OK) == 0;
    if (was_in_cache)
        return result == ERR_DAMAGED && exists;
    return result == ERR_FULL || access(repo->address, W_OK) != 0 || (exists && access(file, W_OK) != 0);
}

status repository_open(repository *repo) {
    if (repo->journal)
        return OK;
    bool in_cache = belongs_in_cache(repo);
    status_saved first;
    status_save(&first, open_at(repo, in_cache));
    if (first.code == OK || (has_second_choice(repo, in_cache, first.code) && open_at(repo, !in_cache) == OK))
        return OK;
    repository_close_catalog(repo);
    return status_restore(&first);
}
