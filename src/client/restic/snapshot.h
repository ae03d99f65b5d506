/* restic's snapshots: reading them, and choosing among them. */
#pragma once

#include "client/read/history.h"
#include "client/restic/repository.h"

#define RESTIC_MAX_SNAPSHOT_FILE (128 * MIB)

typedef struct {
    digest id, tree;
    timestamp time;
    time_zone zone;
    char *host, *user;
    strings paths, tags;
} restic_snapshot;
void restic_snapshot_free(restic_snapshot *s);
/* Leaves the id as it is. */
STATUS restic_snapshot_decode(span text, restic_snapshot *out);

typedef struct {
    digest id;
    status_saved why;
} unreadable_snapshot;

typedef struct {
    VEC(restic_snapshot) chosen; /* oldest first */
    /* Those that were named, or that might have been chosen if their files could be read. */
    VEC(unreadable_snapshot) unreadable;
} restic_choice;
void restic_choice_free(restic_choice *choice);

/* A name is "latest" or the start of an id. Without names, all that pass the filter are chosen. Its users are
 * the accounts that ran restic. */
STATUS restic_choose_snapshots(const restic_repository *repo, const strings *names,
                               const history_filter *filter, restic_choice *out);
