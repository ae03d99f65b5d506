/* Reading the access log, which the server has verified, and putting it in order. */
#pragma once

#include "client/session.h"
#include "format/access_batch.h"

/* All that pass the filter are held in memory. */
enum { ACCESS_MAX_RECORDS = 1000000 };

typedef struct {
    const char *vault_name, *member_name; /* either may be NULL */
    int64_t after, before;                /* only what reaches into this time */
} access_filter;

/* A record, joined with those that continue it in later tallies. */
typedef struct {
    access_record record;
    uint32_t server;
    int64_t tally_time; /* with `index`, orders the records of one second */
    size_t index;
} logged_access;

/* A server has stopped without closing its tally, so what it served after that time is unknown. */
typedef struct {
    uint32_t server;
    int64_t time;
} access_gap;

typedef struct {
    VEC(logged_access) accesses; /* the oldest first */
    VEC(access_gap) gaps;        /* the same */
    strings problems;
    int64_t kept_since, unsaved_since; /* as in get_access_log_reply */
} access_history;
void access_history_free(access_history *history);

/* Damage is listed in `problems`, and is no failure. */
STATUS access_history_load(session *s, const access_filter *filter, access_history *out);
