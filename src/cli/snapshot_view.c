#include "cli/snapshot_view.h"

#include "cli/kept_view.h"

json_t *snapshot_json(const reed_snapshot_info *snapshot) {
    json_t *fields = json_object();
    json_set_public_id(fields, "id", &snapshot->id);
    json_set_text(fields, "short_id", short_public_id(&snapshot->id).s);
    json_set_text(fields, "vault", snapshot->vault);
    json_set_time(fields, "time", snapshot->time.seconds, snapshot->time.nanoseconds);
    json_set_time(fields, "received", snapshot->received.seconds, snapshot->received.nanoseconds);
    json_set_text(fields, "user", snapshot->user);
    json_set_text(fields, "host", snapshot->host);
    json_set_public_texts(fields, "paths", snapshot->paths);
    json_set_public_texts(fields, "tags", snapshot->tags);
    json_set_count(fields, "epoch", snapshot->epoch);
    json_set_text(fields, "signer", snapshot->signer);
    json_set_time(fields, "committed", snapshot->committed.seconds, snapshot->committed.nanoseconds);
    json_set_flag(fields, "incomplete", snapshot->incomplete);
    if (snapshot->has_utc_offset)
        json_object_set_new(fields, "utc_offset", json_integer(snapshot->utc_offset));
    if (*snapshot->job)
        json_set_text(fields, "job", snapshot->job);
    if (*snapshot->first_made_by)
        json_set_text(fields, "first_made_by", snapshot->first_made_by);
    if (snapshot->original)
        json_set_public_id(fields, snapshot->is_from_restic ? "imported_from" : "copied_from",
                           snapshot->original);
    if (*snapshot->rewritten_by)
        json_set_text(fields, "rewritten_by", snapshot->rewritten_by);
    if (snapshot->has_summary) {
        json_set_count(fields, "files", snapshot->files);
        json_set_count(fields, "bytes", snapshot->bytes);
    }
    json_set_deletion(fields, snapshot->deletion);
    if (snapshot->hold_count)
        json_object_set_new(fields, "holds", holds_json(snapshot));
    return fields;
}

static void size_cell(table *rows, const reed_snapshot_info *snapshot) {
    if (!snapshot->has_summary)
        table_cell(rows, "%s", snapshot->incomplete ? "(incomplete)" : "");
    else
        table_cell(rows, "%s%s", format_size(snapshot->bytes).s, snapshot->incomplete ? " (incomplete)" : "");
}

static void user_cell(table *rows, const reed_snapshot_info *snapshot) {
    SCOPED(buf) text = {0};
    buf_printf(&text, "%s", snapshot->user);
    if (snapshot->is_from_restic)
        buf_printf(&text, " (from restic)");
    else if (snapshot->original)
        buf_printf(&text, " (copy; made by %s)", snapshot->first_made_by);
    if (*snapshot->rewritten_by)
        buf_printf(&text, " (rewritten by %s)", snapshot->rewritten_by);
    bool names_signer = strcmp(snapshot->user, snapshot->signer) == 0 ||
                        strcmp(snapshot->rewritten_by, snapshot->signer) == 0;
    if (!names_signer)
        buf_printf(&text, " (signed by %s)", snapshot->signer);
    table_cell(rows, "%s", buf_string(&text));
}

void snapshot_cells(table *rows, const reed_snapshot_info *snapshot) {
    table_cell(rows, "%s", short_public_id(&snapshot->id).s);
    table_cell(rows, "%s", format_local_time(snapshot->time.seconds).s);
    table_cell(rows, "%s", snapshot->vault);
    user_cell(rows, snapshot);
    table_cell(rows, "%s", snapshot->host);
    size_cell(rows, snapshot);
    table_public_list(rows, snapshot->tags);
    table_public_list(rows, snapshot->paths);
}
