/* reed erase: making a file unreadable from everything that the store holds.
 *
 * For each vault it rewrites the snapshots that have the file, retires every bundle with a dead byte, has the
 * server remove all that is unused, and rekeys. The last three do not depend on what matches. So they also
 * reach a file whose snapshots were forgotten earlier, and running it again finishes an erase that was cut
 * short. */
#pragma once

#include "client/rewrite/matches.h"
#include "protocol/fallbacks.h"

typedef struct {
    uint64_t vaults, snapshots, paths;
} erase_plan;

typedef struct {
    const char *vault_name; /* NULL for the default one */
    bool all_vaults;
    patterns wanted; /* borrowed */
    match_visitor on_match;
    /* It is asked after the matches were given, and before anything changes. It may be NULL. */
    status (*confirm)(void *context, const erase_plan *plan);
    void *context;
    bool dry_run;
} erase_options;

typedef struct {
    char name[NAME_SIZE];
    uint64_t snapshots; /* that were rewritten */
    uint64_t bundles;   /* that were retired */
    uint32_t epoch;     /* after the rekey; 0 if it did not get that far */
    fallback_summary kept;
    bool is_damaged; /* so that some of the file may be left */
    bool is_complete;
} erased_vault;

typedef struct {
    erase_plan plan;
    VEC(erased_vault) vaults;
    /* It was warned of: a vault that is deleted and kept, or a file that an import has under another path. */
    bool leaves_something;
    bool has_begun; /* so the report means something, even after a failure */
} erase_report;
void erase_report_free(erase_report *report);

/* It changes nothing if a snapshot with a match is held, or is not the member's to change. It goes on past
 * damage, and then ends with ERR_DAMAGED. */
STATUS erase_files(session *s, const erase_options *options, erase_report *out);
