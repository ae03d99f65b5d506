/* Reading and verifying the stored access log: first the drafts, and then the batches from the newest back.
 * A draft is deleted only after it was entered, so that order misses nothing. */
#pragma once

#include "format/access_batch.h"
#include "server/request.h"

typedef enum { AT_DRAFTS, AT_BATCHES, AT_END } walk_stage;

/* How far a walk has come. It starts zeroed. */
typedef struct {
    walk_stage stage;
    uint64_t draft;     /* the tag of the last draft that was read */
    uint32_t newest;    /* the last batch that has been looked at for an expiry */
    uint32_t next;      /* the batch to read next */
    digest hash;        /* which that must have; zeros if the batch after it could not be read */
    uint32_t expired;   /* the batches up to this one are gone for a signed reason */
    int64_t kept_since; /* as that expiry says */
} walk_place;
void walk_place_encode(const walk_place *place, buf *out);
/* No bytes stand for the start. */
STATUS walk_place_decode(span bytes, walk_place *out);

typedef struct {
    small_file file;
    buf bytes;
    status outcome; /* of reading its first copy */
} fetched_batch;

typedef struct {
    const server_request *request;
    walk_place place;
    int64_t after; /* the walk may end where the batches are older than this */
    /* Whether a batch with only one good copy is a problem. Only the first copy is looked at. */
    bool reports_copies;
    /* `is_abandoned` says that its server has stopped without closing it. This one may be NULL. */
    void (*on_tally)(void *context, const access_tally *tally, bool is_abandoned);
    void (*on_problem)(void *context, const char *problem);
    void *context;

    /* The rest is the walk's own. Both lists have the next item last. */
    bool has_listed_drafts;
    VEC(uint64_t) drafts;
    VEC(fetched_batch) fetched;
} access_walk;
void access_walk_free(access_walk *walk);
/* Visits at most one tally. Damage goes to `on_problem`, and is no failure. */
STATUS access_walk_step(access_walk *walk);

/* Its tag is 0 if the journal names no batch. */
STATUS find_newest_batch(db *conn, small_file *out);
/* `out` borrows from `bytes`. */
STATUS read_draft(store *keys, uint64_t tag, const team_roster *roster, buf *bytes, access_batch *out);
/* Whether a draft that was saved at that time has lost its server. */
bool is_abandoned(int64_t saved, int64_t now);
