/* The second half of the pipeline. Steps are packed into parcels of whole segments. Several parcels at
 * once get their keys, are transformed and are uploaded, and then go to the sink in order. */
#pragma once

#include "base/idmap.h"
#include "base/threads.h"
#include "client/backup/backup.h"
#include "client/backup/cache.h"
#include "client/backup/script.h"

/* What both halves share. In a dry run `known` may be NULL. */
typedef struct {
    session *s;
    digest vault;
    cache *known;
    sink *to;
    bool dry_run;
    backup_report *report;
    bool verifies; /* that each compressed chunk expands to what was read */
    latch failed;
    pthread_mutex_t lock;
    idmap in_flight; /* the new chunks that are not in the cache yet */
} conveyor;

typedef struct parcels parcels;
STATUS parcels_start(conveyor *c, parcels **out);
/* One thread at a time. Takes the step's reference to its chunk. `content` is that of a STEP_NEW. */
void parcels_add(parcels *p, const script *from, const step *st, payload_content content);
/* Sends what is left, waits for all of it, and frees `p`. */
void parcels_finish(parcels *p);
