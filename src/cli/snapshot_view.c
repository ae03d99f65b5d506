#include "cli/snapshot_view.h"

json_t *snapshot_json(const history_item *item) {
    const snapshot *s = &item->root;
    json_t *fields = json_object();
    json_set_id(fields, "id", &s->id);
    json_set_text(fields, "short_id", short_id(&s->id).s);
    json_set_text(fields, "vault", vault_head(item->v)->name);
    json_set_time(fields, "time", s->time.seconds, s->time.nanoseconds);
    json_set_time(fields, "received", s->received.seconds, s->received.nanoseconds);
    json_set_text(fields, "user", roster_name(item->v->s->roster, s->signer));
    json_set_text(fields, "host", item->about.host);
    json_set_texts(fields, "paths", &item->about.paths);
    json_set_texts(fields, "tags", &item->about.tags);
    json_set_count(fields, "epoch", s->epoch);
    if (item->opened) {
        json_set_count(fields, "files", item->about.files);
        json_set_count(fields, "bytes", item->about.bytes);
    }
    return fields;
}

void snapshot_cells(table *t, const history_item *item) {
    table_cell(t, "%s", short_id(&item->root.id).s);
    table_cell(t, "%s", format_local_time(item->root.time.seconds).s);
    table_cell(t, "%s", vault_head(item->v)->name);
    table_cell(t, "%s", roster_name(item->v->s->roster, item->root.signer));
    table_cell(t, "%s", item->about.host);
    table_cell(t, "%s", item->opened ? format_size(item->about.bytes).s : "");
    table_list(t, &item->about.tags);
    table_list(t, &item->about.paths);
}
