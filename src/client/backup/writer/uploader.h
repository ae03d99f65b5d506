/* Turns new chunks into packages in the vault. It gathers steps into uploads of whole segments. Several
 * threads each take an upload, get its keys, transform its chunks and send them. Then they deliver its steps
 * to the consumer, in the source's order. */
#pragma once

#include "base/idmap.h"
#include "base/threads.h"
#include "client/backup/cache/cache.h"
#include "client/backup/report.h"
#include "client/backup/writer/grouper.h"

typedef struct {
    session *s;
    vault *v; /* NULL in a dry run for a vault that has yet to be made */
    run_token token;
    uint8_t format;
    cache *cache; /* may be NULL. Every chunk is then new */
    entry_consumer *consumer;
    backup_report *report;
    int extra_levels; /* of compression, above the repository's */
    bool dry_run;
    bool verifies; /* that each compressed package expands to what was read */
} pipeline_config;

/* What the pipeline's workers and the uploader share. */
typedef struct {
    pipeline_config config;
    latch failed;
    pthread_mutex_t lock; /* for `in_flight` */
    idmap in_flight;      /* from a fingerprint to a new shared_chunk that is not in the cache yet */
} pipeline_state;

typedef struct uploader uploader;
STATUS uploader_start(pipeline_state *state, uploader **out);
/* These three are for one thread at a time. The first takes over the step's reference to its chunk, and
 * `content` is that of a new chunk that is in no bundle. */
void uploader_add(uploader *u, const step_list *from, const step *st, payload_content content);
void uploader_add_bundle(uploader *u, const bundle *b);
void uploader_end_segment(uploader *u, const digest *smallest);
/* After the last segment has ended. Sends what is left, waits for all of it, and frees the uploader. */
void uploader_finish(uploader *u);
