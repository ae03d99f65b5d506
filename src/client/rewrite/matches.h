/* Finding what a rewrite or an erase is to take out of snapshots. */
#pragma once

#include "base/pattern.h"
#include "client/read/browse.h"

/* A snapshot in which something matches, or may. */
typedef struct {
    history_item *item;
    uint64_t matches; /* a directory counts once */
    bool is_damaged;  /* so not all of it could be searched */
} searched_snapshot;
typedef VEC(searched_snapshot) searched_snapshots;

/* The caller sets `wanted`, and leaves the rest zero. It must not move. */
typedef struct {
    const patterns *wanted;
    searched_snapshots found; /* those of one vault follow each other, oldest first */
    diskmap ways;             /* the paths of the directories above the matches */
    diskmap paths;            /* from a vault's name and a path to its match_totals */
    uint64_t path_count;
    uint64_t missed_paths; /* see relative_paths.h */
    VEC(bool) has_matched; /* for each pattern */
} match_finder;
void match_finder_free(match_finder *finder);

/* The summaries are open, unless they are damaged. Damage costs a warning. */
STATUS match_finder_search(match_finder *finder, const history_choice *chosen);
/* Warns of each pattern that has matched nothing, unless it came from a file. */
void match_finder_warn_of_idle_patterns(const match_finder *finder);

typedef struct {
    entry_type type; /* in the newest snapshot that has it */
    uint64_t size;   /* the same */
    bool is_linked;  /* the same: it has other names */
    uint64_t snapshots;
} match_totals;
typedef struct {
    status (*visit)(void *context, const char *vault_name, const char *path, const match_totals *totals);
    void *context;
} match_visitor;
/* Gives each path once for each vault, in the order of their bytes. It does nothing without a function. */
STATUS match_finder_each(match_finder *finder, const match_visitor *visitor);
