/* reed diff */
#include "cli/commands.h"
#include "cli/entry_view.h"
#include "cli/filter.h"
#include "cli/json_list.h"

static const struct {
    char mark;
    const char *json_name;
} change_kinds[] = {
    [REED_CHANGE_ADDED] = {.mark = '+', .json_name = "added"},
    [REED_CHANGE_REMOVED] = {.mark = '-', .json_name = "removed"},
    [REED_CHANGE_CONTENT] = {.mark = 'M', .json_name = "modified"},
    [REED_CHANGE_TYPE] = {.mark = 'T', .json_name = "type"},
    [REED_CHANGE_METADATA] = {.mark = 'U', .json_name = "metadata"},
};

typedef struct {
    bool json;
    json_list list;
} change_printer;

static reed_status show_change(void *context, const reed_change *change, reed_next *next) {
    (void)next;
    change_printer *printer = context;
    const reed_entry *entry = change->after ? change->after : change->before;
    if (printer->json) {
        json_t *fields = entry_json(entry);
        json_set_text(fields, "change", change_kinds[change->kind].json_name);
        json_list_add(&printer->list, fields);
    } else {
        bool needs_slash = entry->type == REED_ENTRY_DIRECTORY && strcmp(change->path, "/") != 0;
        print_line("%c  %s%s", change_kinds[change->kind].mark, change->path, needs_slash ? "/" : "");
    }
    return OK;
}

static status run(invocation *call) {
    OWNED(reed_session) session = NULL;
    OWNED(reed_snapshot) before = NULL;
    OWNED(reed_snapshot) after = NULL;
    AUTO_FREE char *before_path = NULL;
    AUTO_FREE char *after_path = NULL;
    TRY(open_session(call, &session));
    TRY(open_snapshot(call, session, call->words.at[0], NULL, &before, &before_path));
    TRY(open_snapshot(call, session, call->words.at[1], NULL, &after, &after_path));

    reed_diff_options options = {.struct_size = sizeof options,
                                 .before_path = before_path,
                                 .after_path = after_path,
                                 .include_metadata = flag_count(call, "metadata") > 0};
    change_printer printer = {.json = call->json};
    AUTO_RESULT reed_diff_result *result = NULL;
    status outcome = reed_diff(call->op, before, after, show_change, &printer, &options, &result);
    if (result && call->json)
        json_list_start(&printer.list);
    if (result && !call->json && outcome == OK)
        print_summary("%" PRIu64 " added, %" PRIu64 " removed, %" PRIu64 " changed", result->added,
                      result->removed, result->changed);
    return outcome;
}

const command diff_command = {
    .name = "diff",
    .arguments = "SNAPSHOT[:PATH] SNAPSHOT[:PATH]",
    .min_words = 2,
    .max_words = 2,
    .purpose = "Show what differs between two snapshots",
    .details =
        "+ is added, - removed, M has other contents, T is of another type, and U has only other attributes.",
    .examples = "reed diff 3f2a91c0 latest\n"
                "reed diff --metadata 3f2a91c0:/etc latest:/etc",
    .flags = FLAGS({"metadata", 0, NULL, "Also show changes of mode, owner, time and extended attributes"},
                   FILTER_FLAGS),
    .run = run,
};
