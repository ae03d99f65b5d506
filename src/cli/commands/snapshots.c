#include "cli/commands.h"
#include "cli/selection.h"
#include "cli/snapshot_view.h"

#include <strings.h>

static bool is_named(const invocation *call, const history *h, const history_item *item) {
    bool named = call->words.n == 0;
    vec_each (word, &call->words)
        named |= strcmp(*word, "latest") == 0
                     ? item == &h->items.at[h->items.n - 1]
                     : strncasecmp(hex_id(&item->root.id).s, *word, strlen(*word)) == 0;
    return named;
}

static bool is_among_latest(const history *h, const history_item *item, uint64_t count) {
    const snapshot *s = &item->root;
    for (const history_item *later = item + 1;
         later < h->items.at + h->items.n && count && count != UINT64_MAX; later++)
        count -= later->v == item->v && span_equal(SPAN_OF(later->root.host), SPAN_OF(s->host)) &&
                 span_equal(SPAN_OF(later->root.paths), SPAN_OF(s->paths));
    return count > 0;
}

static status run(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(history) h = {0};
    SCOPED(table) t = table_new(SNAPSHOT_COLUMNS);
    uint64_t latest = UINT64_MAX, shown = 0;
    TRY(flag_number(call, "latest", 1, UINT32_MAX, &latest));
    TRY(login_open(call, &l));
    TRY(load_history(call, &l.s, named_vault(call), may_read, &h));
    TRY(history_open_all(&h));
    if (call->json)
        say_json_array();
    vec_each (item, &h.items) {
        if (!is_named(call, &h, item) || !is_among_latest(&h, item, latest))
            continue;
        shown++;
        if (call->json)
            say_json_element(snapshot_json(item));
        else
            snapshot_cells(&t, item);
    }
    table_say(&t);
    if (!call->json)
        tell("%s", counted(shown, "snapshot").s);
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
    FLAGS(FILTER_FLAGS, {"latest", 0, "N", "Only the last N of each vault, host and set of paths"}),
    run};
