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

static reed_status show_omission(void *context, const reed_omission *omission, reed_next *next) {
    static const char *const reasons[] = {[REED_OMISSION_SKIPPED] = "skipped",
                                          [REED_OMISSION_UNLISTED] = "unlisted",
                                          [REED_OMISSION_CHANGED] = "changed",
                                          [REED_OMISSION_SOURCE] = "missing",
                                          [REED_OMISSION_MORE] = "more"};
    (void)next;
    entry_printer *printer = context;
    if (!printer->json) {
        print_line("%-8s  %s", reasons[omission->kind], omission->path);
        return OK;
    }
    json_t *fields = json_object();
    json_set_text(fields, "path", omission->path);
    json_set_text(fields, "reason", reasons[omission->kind]);
    json_list_add(&printer->list, fields);
    return OK;
}

static STATUS list_skipped(const invocation *call, reed_snapshot *snapshot, const char *path) {
    entry_printer printer = {.json = call->json};
    AUTO_RESULT reed_omission_result *result = NULL;
    status outcome = reed_list_omissions(call->op, snapshot, path, show_omission, &printer, &result);
    if (result && call->json)
        json_list_start(&printer.list);
    return outcome;
}

static status run(invocation *call) {
    const char *inside = call->words.n > 1 ? call->words.at[1] : NULL;
    if (flag_count(call, "skipped") && flag_count(call, "long"))
        return failure(ERR_USAGE, "give either --skipped or --long");
    reed_walk_options options = {.struct_size = sizeof options};
    if (inside && !flag_count(call, "recursive"))
        options.max_depth = 1;

    OWNED(reed_session) session = NULL;
    OWNED(reed_snapshot) snapshot = NULL;
    AUTO_FREE char *path = NULL;
    TRY(open_session(call, &session));
    TRY(open_snapshot(call, session, call->words.at[0], inside, &snapshot, &path));
    if (flag_count(call, "skipped"))
        return list_skipped(call, snapshot, path);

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
    .details = "Without PATH it lists everything, and with one only that directory's entries. With --skipped "
               "it lists what the backup could not save whole, at any depth: a path that was skipped, a "
               "directory that stayed unlisted, a file that changed while it was read, a source that was "
               "missing, and a directory in which more was skipped than is named.",
    .examples = "reed ls latest\n"
                "reed ls -l latest /home/ann --recursive\n"
                "reed ls latest --skipped",
    .flags = FLAGS({"long", 'l', NULL, "Also show mode, owner, size and time"},
                   {"recursive", 0, NULL, "List all that is below PATH"},
                   {"skipped", 0, NULL, "List what the snapshot lacks, and not what it has"},
                   FROM_DELETED_FLAG, FILTER_FLAGS),
    .run = run,
};
