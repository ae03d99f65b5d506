#include "cli/kept_view.h"

#include "base/clock.h"
#include "cli/open.h"

void json_set_deletion(json_t *fields, const reed_deletion *deletion) {
    if (!deletion)
        return;
    json_t *deleted = json_object();
    json_set_text(deleted, "by", deletion->by);
    json_set_time(deleted, "time", deletion->time.seconds, 0);
    json_set_time(deleted, "until", deletion->until.seconds, 0);
    json_set_flag(deleted, "expired", deletion->expired);
    json_object_set_new(fields, "deleted", deleted);
}

json_t *holds_json(const reed_snapshot_info *snapshot) {
    json_t *list = json_array();
    for (size_t i = 0; i < snapshot->hold_count; i++) {
        const reed_hold_info *hold = snapshot->holds[i];
        json_t *fields = json_append_object(list);
        json_set_text(fields, "by", hold->by);
        json_set_flag(fields, "by_admin", hold->by_admin);
        json_set_time(fields, "time", hold->time.seconds, 0);
        json_set_text(fields, "reason", hold->reason);
    }
    return list;
}

/* Only a hold keeps something beyond its time. */
static phrase describe_until(const reed_deletion *deletion, bool is_held) {
    if (deletion->expired)
        return (phrase){"expired"};
    if (is_held || deletion->until.seconds < clock_unix())
        return (phrase){"a hold ends"};
    return format_local_time(deletion->until.seconds);
}

void deletion_cells(table *rows, const reed_deletion *deletion, bool is_held) {
    table_cell(rows, "%s", format_local_time(deletion->time.seconds).s);
    table_cell(rows, "%s", deletion->by);
    table_cell(rows, "%s", describe_until(deletion, is_held).s);
}

char *describe_hold(const reed_hold_info *hold) {
    return xprintf("%s%s since %s%s%s", hold->by, hold->by_admin ? " (admin)" : "",
                   format_local_time(hold->time.seconds).s, *hold->reason ? ": " : "", hold->reason);
}

status fetch_kept(const invocation *call, reed_session *session, bool with_sizes, reed_kept_result **out) {
    reed_kept_options options = {
        .struct_size = sizeof options, .vault = named_vault(call), .with_sizes = with_sizes};
    return reed_get_kept(call->op, session, &options, out);
}

json_t *kept_json(const reed_kept_result *kept, bool with_sizes) {
    json_t *list = json_array();
    for (size_t i = 0; i < kept->count; i++) {
        const reed_kept_vault *vault = kept->vaults[i];
        json_t *fields = json_append_object(list);
        json_set_text(fields, "vault", vault->name);
        json_set_deletion(fields, vault->deletion);
        json_set_count(fields, "deleted_snapshots", vault->deleted_snapshots);
        json_set_count(fields, "expired_snapshots", vault->expired_snapshots);
        json_set_count(fields, "held_snapshots", vault->held_snapshots);
        if (vault->next_expiry)
            json_set_time(fields, "next_expiry", vault->next_expiry->seconds, 0);
        if (with_sizes)
            json_set_count(fields, "bytes", vault->bytes);
    }
    return list;
}

static void add_clause(strings *clauses, uint64_t count, const char *noun) {
    if (count)
        vec_add(clauses, xprintf("%s", counted(count, noun).s));
}

static void print_kept_vault(const reed_kept_vault *vault) {
    const reed_deletion *deletion = vault->deletion;
    if (deletion && deletion->expired)
        print_line("vault %s was deleted by %s, and has expired", vault->name, deletion->by);
    else if (deletion)
        print_line("vault %s was deleted by %s at %s, and is kept until %s", vault->name, deletion->by,
                   format_local_time(deletion->time.seconds).s,
                   describe_until(deletion, vault->held_snapshots > 0).s);

    SCOPED(strings) clauses = {0};
    add_clause(&clauses, vault->held_snapshots, "held snapshot");
    add_clause(&clauses, vault->deleted_snapshots, "deleted snapshot");
    add_clause(&clauses, vault->expired_snapshots, "expired snapshot");
    if (clauses.n == 0)
        return;
    AUTO_FREE char *counts = join(&clauses);
    SCOPED(buf) line = {0};
    buf_printf(&line, "vault %s keeps %s", vault->name, counts);
    if (vault->bytes)
        buf_printf(&line, "; only deleted ones use %s", format_size(vault->bytes).s);
    if (vault->next_expiry && !deletion)
        buf_printf(&line, "; the next expires at %s", format_local_time(vault->next_expiry->seconds).s);
    print_line("%s", buf_string(&line));
}

void print_kept(const reed_kept_result *kept) {
    for (size_t i = 0; i < kept->count; i++)
        print_kept_vault(kept->vaults[i]);
}
