/* A repository: a directory whose `config` file says where the two stores and the catalog are. */
#pragma once

#include "access/record.h"
#include "catalog/catalog.h"
#include "format/layout.h"
#include "store/store.h"

/* NULL means the default: the key store is the data store, which is the directory itself, and the catalog is
 * a file in it. */
typedef struct {
    char *data_store, *key_store, *catalog;
} locations;
void locations_free(locations *where);

typedef struct {
    char *directory;
    digest id;
    uint8_t config_version; /* as it was read; 0 if there is no `config` yet */
    locations where;
    store *data, *keys; /* they may be the same */
    catalog *catalog;   /* NULL until it is opened */
} repository;
void repository_free(repository *repo);

/* Opening one, in repository.c. */

/* Reads `config` and opens the stores. ERR_NO_REPO if there is none. */
STATUS repository_locate(const char *directory, repository *out);
/* Opens the stores that `given` names, and for the rest those of `config`, if it is there. */
STATUS repository_relocate(const char *directory, const locations *given, repository *out);
STATUS repository_open_catalog(repository *repo, catalog_mode mode);

/* The file `config`, in config.c. */

/* Fills in the id and the locations. ERR_NO_REPO if the directory has no such file. */
STATUS repository_read_config(repository *repo);
STATUS repository_write_config(const repository *repo);
/* Whether the directory has any file of that name. */
bool repository_has_config(const char *directory);

/* Making a new one, in create.c: prepare it, create it, and write its `config` last. */

/* Fails unless the stores take writes and honour put-if-absent. Warns if they keep old versions. */
STATUS repository_try_stores(const repository *repo);
/* Refuses a directory, a store or a catalog that is in use, and tries that the stores work. */
STATUS repository_prepare(const char *directory, const locations *where, repository *out);
/* Publishes the first roster and the founder's keyring. */
STATUS repository_create(repository *repo, const team_roster *first, span sealed_keyring);

/* What is read from the key store even without a server, in key_store.c. */

/* The sealed authority. ERR_NOT_FOUND if it is kept elsewhere. */
STATUS repository_get_authority(const repository *repo, buf *out);
/* Stores it and deletes the earlier ones. Empty bytes only delete. */
STATUS repository_put_authority(const repository *repo, span sealed);
/* The caller verifies that it follows the one before. */
STATUS repository_get_roster(const repository *repo, uint32_t number, team_roster **out);
