#include "cli/access_log_view.h"

#include "base/operation.h"
#include "cli/open.h"
#include "cli/report.h"

/* A table names this many snapshots in a row, and counts the rest. */
enum { SNAPSHOTS_IN_A_ROW = 4 };

static const char *const action_names[] = {
    [REED_ACCESS_READ] = "read",
    [REED_ACCESS_REKEY] = "rekey",
    [REED_ACCESS_BACKUP] = "backup",
    [REED_ACCESS_BROWSE] = "browse",
    [REED_ACCESS_LIST] = "list",
    [REED_ACCESS_FORGET] = "forget",
    [REED_ACCESS_DELETE_VAULT] = "delete-vault",
    [REED_ACCESS_UNDELETE] = "undelete",
    [REED_ACCESS_UNDELETE_VAULT] = "undelete-vault",
    [REED_ACCESS_HOLD] = "hold",
    [REED_ACCESS_RELEASE] = "release",
    [REED_ACCESS_ERASE] = "erase",
};

static void json_set_text_or_null(json_t *fields, const char *key, const char *text) {
    if (text)
        json_set_text(fields, key, text);
    else
        json_object_set_new(fields, key, json_null());
}

static json_t *snapshots_json(const reed_access_record *record) {
    json_t *ids = json_array();
    for (size_t i = 0; i < record->snapshot_count; i++)
        json_array_append_new(ids, json_text(hex_of(SPAN_OF(record->snapshots[i].bytes)).s));
    return ids;
}

static json_t *record_json(const reed_access_record *record) {
    json_t *fields = json_object();
    json_set_text(fields, "action", action_names[record->action]);
    json_set_time(fields, "time", record->first.seconds, 0);
    json_set_time(fields, "until", record->last.seconds, 0);
    json_set_text(fields, "user", record->member);
    json_set_count(fields, "user_id", record->member_id);
    json_set_count(fields, "slot", record->slot);
    json_set_text_or_null(fields, "address", record->address);
    json_set_text(fields, "server", record->server);
    json_set_text_or_null(fields, "vault", record->vault);
    json_set_public_id(fields, "vault_id", &record->vault_id);
    json_set_count(fields, "bytes", record->bytes);
    json_set_count(fields, "data_bytes", record->data_bytes);
    json_set_count(fields, "metadata_bytes", record->metadata_bytes);
    json_set_count(fields, "summary_bytes", record->summary_bytes);
    json_set_count(fields, "key_bytes", record->key_bytes);
    json_set_count(fields, "rekey_bytes", record->rekey_bytes);
    json_object_set_new(fields, "snapshots", snapshots_json(record));
    json_set_flag(fields, "more_snapshots", record->omits_snapshots);
    json_set_flag(fields, "uploaded", record->has_uploaded);
    return fields;
}

static void add_snapshots_cell(table *rows, const reed_access_record *record) {
    SCOPED(buf) text = {0};
    size_t named = LESSER(record->snapshot_count, (size_t)SNAPSHOTS_IN_A_ROW);
    for (size_t i = 0; i < named; i++)
        buf_printf(&text, "%s ", short_public_id(&record->snapshots[i]).s);
    if (record->snapshot_count > named)
        buf_printf(&text, "and %zu more ", record->snapshot_count - named);
    if (record->omits_snapshots)
        buf_printf(&text, "(not all were noted)");
    table_cell(rows, "%s", buf_string(&text));
}

static reed_status add_record_row(void *context, const reed_access_record *record) {
    row_printer *printer = context;
    if (printer->as_json) {
        row_printer_add_json(printer, record_json(record));
        return OK;
    }
    table *rows = &printer->rows;
    bool is_also_backup = record->action == REED_ACCESS_READ && record->has_uploaded;
    table_cell(rows, "%s", format_local_time(record->first.seconds).s);
    table_cell(rows, "%s", record->member);
    table_cell(rows, "%s", record->address ? record->address : "(several)");
    table_cell(rows, "%s", record->server);
    table_cell(rows, "%s", record->vault ? record->vault : "(several)");
    table_cell(rows, "%s%s", action_names[record->action], is_also_backup ? "+backup" : "");
    table_cell(rows, "%s", record->data_bytes ? format_size(record->data_bytes).s : "");
    table_cell(rows, "%s", record->bytes ? format_size(record->bytes).s : "");
    add_snapshots_cell(rows, record);
    return OK;
}

static void warn_of_holes(const reed_access_log_report *report) {
    for (size_t i = 0; i < report->gap_count; i++)
        warning("server %s stopped without closing its log, so what it served after %s may be missing",
                report->gaps[i]->server, format_local_time(report->gaps[i]->time.seconds).s);
    if (report->unsaved_since)
        warning("the server has not been able to store its log since %s. What it has served since is shown, "
                "and is lost if it stops",
                format_local_time(report->unsaved_since->seconds).s);
    for (size_t i = 0; i < report->problems.count; i++)
        warning("%s", report->problems.items[i]);
    if (report->is_direct)
        warning("this command reached the store without a server. Such access leaves no trace in the log");
}

static void print_footnotes(const reed_access_log_report *report) {
    if (report->listed == 0)
        print_summary("No such reads or deletions are in the log.");
    if (report->left_out)
        print_summary("--all adds %s of listing snapshots or fetching a key.",
                      counted(report->left_out, "record").s);
    if (report->kept_since)
        print_summary("The log before %s has expired.", format_local_time(report->kept_since->seconds).s);
    if (!report->is_direct)
        print_summary("Only servers keep the log. Direct access to the store leaves no trace.");
}

static STATUS read_limit(const invocation *call, const char *name, reed_time *time, const reed_time **out) {
    const char *text = flag_value(call, name);
    if (!text)
        return OK;
    *out = time;
    return about_flag(name, parse_time_limit(text, &time->seconds));
}

status print_access_log(invocation *call) {
    reed_time after = {0};
    reed_time before = {0};
    reed_access_log_options options = {.struct_size = sizeof options,
                                       .vault = named_vault(call),
                                       .member = flag_value(call, "user"),
                                       .all = flag_count(call, "all") > 0};
    TRY(read_limit(call, "after", &after, &options.after));
    TRY(read_limit(call, "before", &before, &options.before));
    SCOPED(row_printer) printer = {
        .as_json = call->json, .rows = table_new("TIME|USER|FROM|SERVER|VAULT|ACTION|DATA|IN ALL|SNAPSHOTS")};
    OWNED(reed_session) session = NULL;
    AUTO_RESULT reed_access_log_report *report = NULL;
    TRY(open_session(call, &session));
    status outcome = reed_access_log(call->op, session, add_record_row, &printer, &options, &report);
    if (!report)
        return outcome;
    row_printer_finish(&printer);
    if (!call->json)
        print_footnotes(report);
    warn_of_holes(report);
    return outcome;
}
