#include "cli/snapshot_view.h"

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
    if (snapshot->has_summary) {
        json_set_count(fields, "files", snapshot->files);
        json_set_count(fields, "bytes", snapshot->bytes);
    }
    return fields;
}

void snapshot_cells(table *rows, const reed_snapshot_info *snapshot) {
    table_cell(rows, "%s", short_public_id(&snapshot->id).s);
    table_cell(rows, "%s", format_local_time(snapshot->time.seconds).s);
    table_cell(rows, "%s", snapshot->vault);
    table_cell(rows, "%s", snapshot->user);
    table_cell(rows, "%s", snapshot->host);
    table_cell(rows, "%s", snapshot->has_summary ? format_size(snapshot->bytes).s : "");
    table_public_list(rows, snapshot->tags);
    table_public_list(rows, snapshot->paths);
}
