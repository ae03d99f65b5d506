/* The rosters of format 2 that a machine has followed, kept for the day on which the store is lost. Clients
 * and key managers have them in the folder `rosters` of their state directory.
 *
 * Each file has one or more rosters as they are stored, and is named after the last. None is ever changed, so
 * the rosters of several lines can lie side by side. */
#pragma once

#include "access/roster.h"
#include "base/idmap.h"

enum { ARCHIVE_NAME_SIZE = 32 };

/* The caller sets the directory, which is borrowed, and zeroes the rest. */
typedef struct {
    const char *state_directory;
    buf pending;
    char name[ARCHIVE_NAME_SIZE]; /* that the pending file would get */
} archive_writer;
void archive_writer_free(archive_writer *writer);
/* Takes the rosters of one walk, in order. They are stored at the latest by archive_flush. */
STATUS archive_add(archive_writer *writer, const team_roster *r);
STATUS archive_flush(archive_writer *writer);

bool archive_exists(const char *state_directory);
/* The names of its files, sorted. There are none if there is no archive. */
STATUS archive_list(const char *state_directory, strings *names);
/* Appends the file's rosters, each as a blob. ERR_DAMAGED if it is malformed. */
STATUS archive_read(const char *state_directory, const char *name, buf *blobs);

/* One roster of a pool. Only its own root key has been found to sign it. */
typedef struct {
    digest hash, previous, base_hash, repository;
    uint32_t number, generation, base;
    sign_public root;
    buf bytes;
    const char *source; /* who had it first; borrowed */
} pooled_roster;

/* Rosters from any number of archives, by their hashes. It starts zeroed. */
typedef struct {
    VEC(pooled_roster *) all;
    idmap by_hash;
    size_t bytes;
} roster_pool;
void roster_pool_free(roster_pool *pool);

STATUS roster_pool_add(roster_pool *pool, span bytes, const char *source);
/* Adds all that the archive has. A damaged file costs a warning. */
STATUS roster_pool_load(roster_pool *pool, const char *state_directory, const char *source);
/* NULL if it is not there. */
static inline const pooled_roster *roster_pool_find(const roster_pool *pool, const digest *hash) {
    return idmap_get(&pool->by_hash, hash);
}
/* Puts the roster together from its stack. ERR_DAMAGED if any of that is not there. */
STATUS roster_pool_get(const roster_pool *pool, const digest *hash, team_roster **out);
