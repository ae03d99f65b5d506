/* reed ls */
#include "cli/commands.h"
#include "cli/entry_view.h"
#include "cli/filter.h"
#include "cli/json_list.h"

typedef struct {
    bool json, long_format;
    json_list list;
} entry_printer;

static reed_status show_entry(void *context, const reed_entry *entry, reed_next *next) {
    (void)next;
    entry_printer *printer = context;
    bool is_root = entry->name[0] == '\0';
    if (is_root)
        return OK;
    if (printer->json)
        json_list_add(&printer->list, entry_json(entry));
    else
        print_entry("", entry, printer->long_format);
    return OK;
}

static status run(invocation *call) {
    const char *inside = call->words.n > 1 ? call->words.at[1] : NULL;
    reed_walk_options options = {.struct_size = sizeof options};
    if (inside && !flag_count(call, "recursive"))
        options.max_depth = 1;

    OWNED(reed_session) session = NULL;
    OWNED(reed_snapshot) snapshot = NULL;
    AUTO_FREE char *path = NULL;
    TRY(open_session(call, &session));
    TRY(open_snapshot(call, session, call->words.at[0], inside, &snapshot, &path));

    entry_printer printer = {.json = call->json, .long_format = flag_count(call, "long") > 0};
    AUTO_RESULT reed_walk_result *result = NULL;
    status outcome = reed_walk(call->op, snapshot, path, show_entry, &printer, &options, &result);
    if (result && call->json)
        json_list_start(&printer.list);
    return outcome;
}

const command ls_command = {
    .name = "ls",
    .arguments = "SNAPSHOT [PATH]",
    .min_words = 1,
    .max_words = 2,
    .purpose = "List the files of a snapshot",
    .details = "Without PATH it lists everything, and with one only that directory's entries.",
    .examples = "reed ls latest\n"
                "reed ls -l latest /home/ann --recursive",
    .flags = FLAGS({"long", 'l', NULL, "Also show mode, owner, size and time"},
                   {"recursive", 0, NULL, "List all that is below PATH"}, FILTER_FLAGS),
    .run = run,
};
