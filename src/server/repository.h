/* A repository's directory: the `config` file that says where the stores and the catalog are, and the
 * names of the blobs in those stores. */
#pragma once

#include "access/record.h"
#include "catalog/schema.h"
#include "store/store.h"

/* NULL means the default: the key store is the data store, which is the directory itself, and the
 * catalog is a file in it. */
typedef struct {
    char *data_store, *key_store, *catalog;
} locations;
void locations_free(locations *l);

typedef struct {
    char *directory;
    digest id;
    locations where;
    store *data, *keys;
    union {
        catalog *catalog; /* NULL until one of the calls below opens it */
        catalog *index;   /* its former name */
    };
} repository;
void repository_free(repository *r);

/* Reads `config` and opens the stores. ERR_NO_REPO if there is none. */
STATUS repository_locate(const char *directory, repository *out);
/* Opens the stores that `given` names, and for the rest those of `config`, if it is there. */
STATUS repository_relocate(const char *directory, const locations *given, repository *out);
STATUS repository_open_catalog(repository *r, catalog_mode mode);
STATUS repository_write_config(const repository *r);

/* Fails unless the stores take writes and honour put-if-absent. Warns if they keep old versions. */
STATUS repository_try_stores(const repository *r);
/* Refuses a directory, a store or a catalog that is in use, and tries that the stores work. */
STATUS repository_prepare(const char *directory, const locations *where, repository *out);
/* Publishes the first roster and the founder's keyring. Writing `config` comes last. */
STATUS repository_create(repository *r, const team_roster *first, span sealed_keyring);

/* The sealed authority in the key store. ERR_NOT_FOUND if it is kept elsewhere. */
STATUS repository_get_authority(const repository *r, buf *out);
/* Stores it and deletes the earlier ones. Empty bytes only delete. */
STATUS repository_put_authority(const repository *r, span sealed);
STATUS repository_get_roster(const repository *r, uint32_t number, team_roster **out);

typedef struct {
    char s[176];
} blob_name;
blob_name name_of(const char *format, ...) PRINTF(1);
blob_name roster_blob(uint32_t number);
blob_name keyring_blob(uint32_t roster_number, const digest *hash);
blob_name record_blob(const digest *vault, uint32_t epoch);
blob_name state_blob(const record *r);
blob_name snapshot_blob(const digest *vault, const digest *id);
