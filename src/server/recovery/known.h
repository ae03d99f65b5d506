/* What is known about a repository before its stores are read: all that the journal's readable entries say,
 * or else what a catalog of release 1.0 has. */
#pragma once

#include "catalog/diskmap.h"
#include "catalog/small_files.h"
#include "journal/line.h"
#include "server/repository.h"

/* A catalog in a temporary directory. Zero it to start. */
typedef struct {
    char *directory;
    catalog *catalog;
} scratch_catalog;
STATUS scratch_catalog_open(scratch_catalog *scratch, const digest *repository_id);
void scratch_catalog_free(scratch_catalog *scratch);

typedef struct {
    const repository *repo;
    catalog *catalog;
    journal *journal;        /* of that catalog */
    bool has_journal;        /* the key store has entries */
    bool is_whole;           /* and they are one unbroken line, whose state the catalog has */
    bool may_lack_entries;   /* it is not whole, and no move has closed it */
    bool was_put_back;       /* this machine has seen entries that the store lacks */
    journal_end end;         /* as it was before anything else was read */
    diskmap dead;            /* the names that were ever entered for deletion */
    scratch_catalog scratch; /* if it is open, the catalog and the journal are this struct's own */
} known_state;
void known_state_free(known_state *known);

/* `origin` says how the journal's entries are named. */
STATUS known_state_load(const repository *repo, const journal_origin *origin, known_state *out);
/* Whether the name was entered for deletion, or lies in the trash. */
STATUS known_is_dead(known_state *known, const char *name, bool *is_dead);
STATUS known_find_file(const known_state *known, const char *name, small_file *out);
