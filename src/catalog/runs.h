/* The table `runs`: the backups that have uploaded something and not committed yet. An object and a claim
 * each name the run that uploaded them, and prune spares them for as long as that run has a row. */
#pragma once

#include "catalog/catalog.h"

/* No run has any of these numbers. See suspects.h and claims.h for the last two. */
enum { NO_RUN = 0, RUN_SUSPECT = -1, RUN_RETIRED = -2 };

typedef struct {
    span token; /* which the client chose */
    int64_t vault, member;
} run_key;

/* The run that uploaded a piece, as a prune sees it. */
typedef struct {
    bool is_open; /* it has neither committed nor been given up on */
    int64_t active_at;
} run_hold;

/* Notes that the run was active at that time, and gives its id. */
STATUS runs_touch(db *conn, run_key key, int64_t unix_time, int64_t *id);
void runs_delete(db *conn, run_key key);
/* Deletes the vault's runs that were last active before that time. */
void runs_delete_silent(db *conn, int64_t vault, int64_t unix_time);

typedef struct {
    uint64_t silent, active; /* before that time, and since */
} run_counts;
STATUS runs_count(db *conn, int64_t vault, int64_t unix_time, run_counts *out);
