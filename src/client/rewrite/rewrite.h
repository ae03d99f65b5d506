/* reed rewrite: taking files out of snapshots. */
#pragma once

#include "client/rewrite/matches.h"

typedef struct {
    const char *vault_name; /* may be NULL */
    history_filter filter;
    strings names;     /* without any, it is all of the vault's that pass the filter */
    patterns excludes; /* borrowed */
    match_visitor on_match;
    bool forgets; /* the originals */
    bool dry_run;
} rewrite_options;
void rewrite_options_free(rewrite_options *options);

typedef struct {
    digest original;
    digest snapshot; /* zero in a dry run, unless an earlier rewrite has made it */
    uint64_t matches;
    bool is_new;
} rewritten_snapshot;

typedef struct {
    VEC(rewritten_snapshot) done;
    uint64_t searched;
    bool has_begun; /* so the report means something, even after a failure */
} rewrite_report;
void rewrite_report_free(rewrite_report *report);

/* It checks the member's rights on all snapshots that have a match before it changes any. Damage keeps only
 * those as they are that it touches, and the call then ends with ERR_DAMAGED. */
STATUS rewrite_snapshots(session *s, const rewrite_options *options, rewrite_report *out);
