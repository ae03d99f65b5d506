/* reed snapshots */
#include "cli/commands.h"
#include "cli/filter.h"
#include "cli/json_list.h"
#include "cli/kept_view.h"
#include "cli/snapshot_view.h"

static reed_status print_as_json(void *context, const reed_snapshot_info *snapshot, reed_next *next) {
    (void)next;
    json_list_add(context, snapshot_json(snapshot));
    return OK;
}

typedef struct {
    table rows;
    bool has_deletions;
    strings holds; /* a line for each, since a reason is too long for a column */
} snapshot_table;

static void snapshot_table_free(snapshot_table *shown) {
    table_free(&shown->rows);
    strings_free(&shown->holds);
}

static reed_status add_to_table(void *context, const reed_snapshot_info *snapshot, reed_next *next) {
    (void)next;
    snapshot_table *shown = context;
    snapshot_cells(&shown->rows, snapshot);
    if (shown->has_deletions)
        deletion_cells(&shown->rows, snapshot->deletion, snapshot->hold_count > 0);
    for (size_t i = 0; i < snapshot->hold_count; i++) {
        AUTO_FREE char *hold = describe_hold(snapshot->holds[i]);
        vec_add(&shown->holds, xprintf("%s is held by %s", short_public_id(&snapshot->id).s, hold));
    }
    return OK;
}

static STATUS list_as_json(const invocation *call, reed_session *session,
                           const reed_snapshot_list_options *options) {
    json_list list = {0};
    AUTO_RESULT reed_snapshot_list_result *result = NULL;
    status outcome = reed_snapshot_list(call->op, session, print_as_json, &list, options, &result);
    if (result)
        json_list_start(&list);
    return outcome;
}

static STATUS list_as_table(const invocation *call, reed_session *session,
                            const reed_snapshot_list_options *options) {
    bool deleted = options->filter->deleted;
    SCOPED(snapshot_table) shown = {
        .rows = table_new(deleted ? SNAPSHOT_COLUMNS "|" DELETION_COLUMNS : SNAPSHOT_COLUMNS),
        .has_deletions = deleted};
    AUTO_RESULT reed_snapshot_list_result *result = NULL;
    status outcome = reed_snapshot_list(call->op, session, add_to_table, &shown, options, &result);
    if (result) {
        table_print(&shown.rows);
        vec_each (line, &shown.holds)
            print_line("%s", *line);
        print_summary("%s", counted(result->listed, deleted ? "deleted snapshot" : "snapshot").s);
    }
    return outcome;
}

static status run(invocation *call) {
    SCOPED(filter_flags) flags = {0};
    reed_snapshot_list_options options = {
        .struct_size = sizeof options, .filter = &flags.filter, .names = strings_view(&call->words)};
    TRY(flag_number(call, "latest", 1, UINT32_MAX, &options.latest));
    OWNED(reed_session) session = NULL;
    TRY(open_session(call, &session));
    TRY(read_filter(call, &flags));
    if (call->json)
        return list_as_json(call, session, &options);
    return list_as_table(call, session, &options);
}

const command snapshots_command = {
    .name = "snapshots",
    .arguments = "[SNAPSHOT...]",
    .max_words = MANY,
    .purpose = "List snapshots",
    .details = "Oldest first, of every vault that you can read unless --vault names one. For one that is "
               "incomplete, reed ls --skipped says what it lacks.",
    .examples = "reed snapshots\n"
                "reed snapshots --vault lab --tag nightly --json",
    .flags = FLAGS(
        FILTER_FLAGS, {"latest", 0, "N", "Only the last N of each vault, signer, host and set of paths"},
        {"deleted", 0, NULL, "List those that are deleted and can be undeleted, where you may forget"}),
    .run = run,
};
