/* Whether backups still arrive: the last commit of each vault and writer, and which of them are stale.
 *
 * Ages go by the time at which the server received a snapshot, since a writer can give any date. */
#pragma once

#include "client/read/history.h"
#include "client/suspensions.h"
#include "protocol/fallbacks.h"
#include "protocol/mirrors.h"

/* A day, and some room for a nightly backup that takes longer than the one before. */
enum { DEFAULT_MAX_AGE_SECONDS = 26 * 3600 };

typedef struct {
    const history_item *last_commit; /* NULL if there is none */
    uint64_t age_seconds;            /* of that commit; without one, of the right to write */
    bool stale;
} freshness;

typedef struct {
    const member *writer; /* in the session's roster, so it is valid until that is refreshed */
    freshness freshness;
} writer_freshness;

typedef struct {
    const vault *v;
    freshness freshness; /* of the last commit by anyone. It is also stale if any writer is */
    bool at_rest;        /* it has snapshots, but their writers have all left. It is never stale */
    bool rekey_unfinished;
    fallback_summary kept;
    VEC(writer_freshness) writers;
} vault_freshness;

typedef struct {
    history history;
    VEC(vault_freshness) vaults;
    uint64_t stale_writers; /* a stale vault without writers counts as one */
    uint64_t unfinished_rekeys;
    suspensions suspensions;     /* only for the staff */
    uint64_t unfinished_changes; /* of the roster, each of which has left a member suspended */
    /* Those who are not revoked yet; only for the staff. They lie in the session's roster. */
    VEC(const member *) expired_guests;
    list_mirrors_reply mirrors; /* in the order of their addresses; not for hosts or guests */
} freshness_report;
void freshness_report_free(freshness_report *report);

/* Of the named vault, or with NULL of all that the member may inspect. It is OK whatever it finds. */
STATUS freshness_gather(session *s, const char *vault_name, uint64_t max_age, freshness_report *out);
/* Fails if anything in the report is damaged, stale or unfinished, or a store is out of use or behind. */
STATUS freshness_outcome(const freshness_report *report);
