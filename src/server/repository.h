/* A repository: a directory or a URL, whose `config` says where the two stores and the catalog are. */
#pragma once

#include "access/record.h"
#include "catalog/small_files.h"
#include "format/layout.h"
#include "journal/journal.h"
#include "journal/mirror_head.h"
#include "server/locations.h"

#include <pthread.h>
#include <stdatomic.h>

/* The version of `config` from which a repository has a journal, and which release 1.0 refuses. */
enum { JOURNAL_CONFIG_VERSION = 2 };

typedef struct repository {
    char *address; /* an absolute path, or a URL */
    /* Borrowed, and NULL for the default. The caller sets it before the catalog is opened. */
    const char *cache_directory;
    /* The same. If it is set, the catalog is one in the cache that only users of this key share. Such a one
     * has no outbox, and moves on only when they catch up. */
    const char *catalog_key;
    store *home;        /* at the address; it holds `config` */
    store *data, *keys; /* any of the three may be the same */

    /* What `config` says. */
    locations where;
    digest id;
    uint8_t config_version; /* 0 if there is no `config` yet */
    bool has_single_writer;
    bool is_mirror;          /* it is only read. To make it live, clear this and write `config` */
    uint32_t promoting_from; /* while a promotion is unfinished, the roster that the copy had; otherwise 0 */

    mirror_head mirror; /* of a mirror that repository_locate has opened; otherwise all zero */

    bool is_url;
    bool has_private_catalog; /* it lies in this machine's cache, so other machines have their own */
    atomic_bool is_prepared;  /* for its first write */
    pthread_mutex_t preparing;

    /* These two are NULL until they are opened. */
    catalog *catalog;
    journal *journal;
} repository;
void repository_free(repository *repo);

/* Finding one, in repository.c. */

/* Reads `config` and opens the stores. ERR_NO_REPO if there is none. A mirror is opened for reading, as of
 * its head. */
STATUS repository_locate(const char *address, repository *out);
/* Fails if a promotion of it is unfinished, as repository_locate does. */
STATUS repository_require_not_promoting(const repository *repo);
/* Opens the stores that `given` names, and for the rest those of `config`, if it is there. */
STATUS repository_relocate(const char *address, const locations *given, repository *out);
/* The two halves of that, for one who must make the stores in between. The second opens those of `where`. */
STATUS repository_relocate_anew(const char *address, const locations *given, repository *out);
STATUS repository_open_stores(repository *repo);
/* The same repository with other stores, of which `config` knows nothing yet. */
STATUS repository_open_elsewhere(const repository *repo, const locations *where, repository *out);
/* Whether it was opened as a mirror. */
static inline bool repository_is_read_only(const repository *repo) {
    return repo->mirror.entry != 0;
}

/* Its catalog, in own_catalog.c. */

/* Opens the catalog and the journal, and catches up. A catalog that is missing or damaged is made again. It
 * does nothing if they are open. */
STATUS repository_open(repository *repo);
/* Opens the catalog without looking at the journal, for one who is about to fill it. With CATALOG_NEW it
 * stays unfinished. */
STATUS repository_open_for_filling(repository *repo, catalog_mode mode);
void repository_close_catalog(repository *repo);
/* Where its catalog would lie in the cache. It makes the directory. The caller frees the path. */
STATUS repository_path_in_cache(const repository *repo, char **path);
/* A journal for any catalog of this repository. */
NONNULL journal *repository_journal_for(const repository *repo, catalog *c);

/* The file `config` and its spare copy, in config.c. */

/* Fills in what it says. ERR_NO_REPO if there is neither copy. */
STATUS repository_read_config(repository *repo);
/* If both stores are one URL, that gets a `config` of its own too, so that any machine can open it. */
STATUS repository_write_config(const repository *repo);
/* A file beside `config`, and of its format, that names only stores. */
STATUS repository_read_locations(const repository *repo, const char *name, locations *out);
STATUS repository_write_locations(const repository *repo, const char *name, const locations *where);
/* Whether that store is the place that has `config`, by whatever address. */
bool repository_is_at_home(const repository *repo, const store *s);
/* Whether there is any file of either name. */
STATUS repository_has_config(const repository *repo, bool *has);
/* Somebody may have edited `config`, and a spare that names the old stores would send backups there one day.
 */
STATUS repository_update_spare_config(const repository *repo);
/* ERR_DAMAGED, naming it, if one of the copies cannot be read, or if they differ. */
STATUS repository_verify_config(const repository *repo);

/* Making a new one, in create.c: prepare it, create it, and write its `config` last. */

/* Fails unless the stores take writes, and the key store honours put-if-absent or has a single writer. Warns
 * if they keep old versions. */
STATUS repository_try_stores(const repository *repo);
STATUS repository_require_unused_stores(const repository *repo);
/* No move that was cut short may go on filling these stores. */
STATUS repository_drop_move_claims(const repository *repo);
/* Refuses an address, a store or a catalog that is in use, and tries that the stores work. `out` may have its
 * cache directory and `has_single_writer` set. */
STATUS repository_prepare(const char *address, const locations *where, repository *out);
/* Publishes the first roster and the founder's keyring, and starts the journal. */
STATUS repository_create(repository *repo, const team_roster *first, span sealed_keyring);

/* What is read from the key store even without a server, in key_store.c and stored_rosters.c. These work
 * without a catalog too, but then know of no spare copy. */

/* The sealed authority. ERR_NOT_FOUND if it is kept elsewhere. */
STATUS repository_get_authority(const repository *repo, buf *out);
/* Its row, whose tag is 0 if the journal has none as current. */
STATUS read_current_authority(db *conn, small_file *out);
/* Stores it and deletes the earlier ones. Empty bytes only delete. */
STATUS repository_put_authority(repository *repo, span sealed);
/* For the files of a repository that is being made. Of two that are made in one store at once, one fails. */
STATUS repository_put_first(const repository *repo, const char *name, span bytes);
/* The caller verifies that it follows the one before. `conn` is the caller's connection, or NULL. */
STATUS repository_get_roster(const repository *repo, db *conn, uint32_t number, team_roster **out);
STATUS repository_get_key_file(const repository *repo, db *conn, const char *name, size_t max, buf *out);
