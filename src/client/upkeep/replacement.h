/* Replacing some of a vault's packages: all that its snapshots use of them gets a new place and a
 * substitution, and then they are retired. No snapshot changes. Compacting, erasing and repairing differ only
 * in which they choose. */
#pragma once

#include "client/upkeep/chunk_census.h"

typedef struct {
    /* Adds the ids of the packages to the set. It is called again if the vault changes meanwhile. */
    status (*choose)(void *context, chunk_census *census, diskmap *chosen);
    void *context;
    bool heals;  /* they are bad, so a substitution is worth adding even if its package cannot be retired */
    bool erases; /* it is part of an erase, which no quota stops, and which says itself what is kept */
} package_chooser;

typedef struct {
    uint64_t retired, retired_bytes; /* packages, and their size */
    uint64_t stored_bytes;           /* of the new packages and the substitutions */
    uint64_t left;                   /* chosen packages that stay, since not all their chunks could be read */
    bool met_damage;                 /* in the metadata, so that nothing could be retired */
} replacement_report;

/* Whether the member can read the vault, write to it and retire its packages. */
bool may_replace_packages(const vault *v);
/* It takes format 2, and adds to the report. */
STATUS replace_packages(vault *v, const package_chooser *chooser, replacement_report *report);
