/* reed find */
#include "cli/commands.h"
#include "cli/entry_view.h"
#include "cli/filter.h"
#include "cli/json_list.h"

typedef struct {
    bool json, long_format;
    json_list list;
} match_printer;

static reed_status show_match(void *context, const reed_snapshot_info *snapshot, const reed_entry *entry,
                              reed_next *next) {
    (void)next;
    match_printer *printer = context;
    if (printer->json) {
        json_t *fields = entry_json(entry);
        json_set_public_id(fields, "snapshot_id", &snapshot->id);
        json_set_text(fields, "vault", snapshot->vault);
        json_list_add(&printer->list, fields);
    } else {
        AUTO_FREE char *prefix = xprintf("%s  %s  ", short_public_id(&snapshot->id).s,
                                         format_local_time(snapshot->time.seconds).s);
        print_entry(prefix, entry, printer->long_format);
    }
    return OK;
}

static status run(invocation *call) {
    OWNED(reed_patterns) wanted = reed_patterns_new();
    vec_each (word, &call->words)
        TRY(reed_patterns_add(call->op, wanted, *word, flag_count(call, "ignore-case") > 0));
    SCOPED(strings) snapshots = {0};
    flag_values(call, "snapshot", &snapshots);

    OWNED(reed_session) session = NULL;
    SCOPED(filter_flags) flags = {0};
    TRY(open_session(call, &session));
    TRY(read_filter(call, &flags));

    reed_find_options options = {
        .struct_size = sizeof options, .filter = &flags.filter, .snapshots = strings_view(&snapshots)};
    match_printer printer = {.json = call->json, .long_format = flag_count(call, "long") > 0};
    AUTO_RESULT reed_find_result *result = NULL;
    status outcome = reed_find(call->op, session, wanted, show_match, &printer, &options, &result);
    if (result && call->json)
        json_list_start(&printer.list);
    return outcome;
}

const command find_command = {
    .name = "find",
    .arguments = "PATTERN...",
    .min_words = 1,
    .max_words = MANY,
    .purpose = "Find files by name in all snapshots",
    .details = "Patterns are those of backup --exclude. It searches every vault that you can read unless "
               "--vault names one.",
    .examples = "reed find '*.tex'\n"
                "reed find -l --snapshot latest '/etc/**/*.conf'",
    .flags = FLAGS({"long", 'l', NULL, "Also show mode, owner, size and time"},
                   {"ignore-case", 0, NULL, "Match in any letter case"},
                   {"snapshot", 's', "SNAPSHOT", "Only in this snapshot"}, FROM_DELETED_FLAG, FILTER_FLAGS),
    .run = run,
};
