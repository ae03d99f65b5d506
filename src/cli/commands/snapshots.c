#include "base/clock.h"
#include "cli/commands.h"
#include "cli/selection.h"
#include "cli/snapshot_view.h"
#include "client/read/latest.h"

static STATUS choose_named(const invocation *call, const history *h, bool *chosen) {
    for (size_t i = 0; i < h->items.n; i++)
        chosen[i] = call->words.n == 0;
    vec_each (word, &call->words) {
        /* Scripts ask for the latest to learn whether there is any, and expect an empty list if not. */
        if (h->items.n || strcmp(*word, "latest") != 0)
            TRY(history_mark(h, *word, chosen));
    }
    return OK;
}

static status run(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(history) h = {0};
    SCOPED(table) t = table_new(SNAPSHOT_COLUMNS);
    uint64_t latest = 0, shown = 0;
    TRY(flag_number(call, "latest", 1, UINT32_MAX, &latest));
    TRY(login_open(call, &l));
    TRY(load_history(call, &l.s, named_vault(call), may_read, &h));
    AUTO_FREE bool *chosen = xcalloc(h.items.n + 1, sizeof *chosen);
    TRY(choose_named(call, &h, chosen));
    if (latest)
        choose_latest_of_each(&h, latest, clock_unix(), chosen);
    TRY(history_open_all(&h));
    if (call->json)
        print_json_array();
    for (size_t i = 0; i < h.items.n; i++) {
        if (!chosen[i])
            continue;
        shown++;
        if (call->json)
            print_json_element(snapshot_json(&h.items.at[i]));
        else
            snapshot_cells(&t, &h.items.at[i]);
    }
    table_print(&t);
    if (!call->json)
        print_summary("%s", counted(shown, "snapshot").s);
    return require_sound_history(&h);
}

const command snapshots_command = {
    "snapshots",
    "[SNAPSHOT...]",
    0,
    MANY,
    "List snapshots",
    "Oldest first, of every vault that you can read unless --vault names one.",
    "reed snapshots\nreed snapshots --vault lab --tag nightly --json",
    FLAGS(FILTER_FLAGS, {"latest", 0, "N", "Only the last N of each vault, signer, host and set of paths"}),
    run};
