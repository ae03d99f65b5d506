#include "cli/transfer_view.h"

#include "cli/output.h"

static void print_as_json(const reed_transfer_result *result, bool dry_run) {
    json_t *fields = json_object();
    json_t *list = json_array();
    json_set_text(fields, "vault", result->vault);
    json_set_flag(fields, "dry_run", dry_run);
    json_set_count(fields, "added", result->added);
    json_set_flag(fields, "incomplete", result->incomplete);
    json_set_count(fields, "bytes_read", result->bytes_read);
    json_set_count(fields, "bytes_uploaded", result->bytes_uploaded);
    json_object_set_new(fields, "snapshots", list);
    for (size_t i = 0; i < result->count; i++) {
        const reed_transferred_snapshot *done = result->snapshots[i];
        json_t *item = json_append_object(list);
        json_set_public_id(item, "original_id", &done->original);
        if (!dry_run || !done->added)
            json_set_public_id(item, "snapshot_id", &done->snapshot);
        json_set_time(item, "time", done->time.seconds, done->time.nanoseconds);
        json_set_flag(item, "added", done->added);
        json_set_count(item, "lost", done->lost);
    }
    print_json(fields);
}

static void print_added(const reed_transferred_snapshot *done, const char *verb, bool dry_run) {
    phrase original = short_public_id(&done->original);
    phrase time = format_local_time(done->time.seconds);
    if (dry_run)
        print_line("snapshot %s of %s would be %s", original.s, time.s, verb);
    else
        print_summary("snapshot %s of %s is now %s%s", original.s, time.s, short_public_id(&done->snapshot).s,
                      done->lost ? ", but is incomplete" : "");
}

static void print_as_text(const reed_transfer_result *result, const char *verb, bool dry_run) {
    for (size_t i = 0; i < result->count; i++)
        if (result->snapshots[i]->added)
            print_added(result->snapshots[i], verb, dry_run);
    SCOPED(buf) line = {0};
    buf_printf(&line, "%s %s%s into vault %s", counted(result->added, "snapshot").s,
               dry_run ? "would be " : "", verb, result->vault);
    if (result->added < result->count)
        buf_printf(&line, ", which had %" PRIu64 " already", result->count - result->added);
    if (result->added && !dry_run)
        buf_printf(&line, "; %s read, %s uploaded", format_size(result->bytes_read).s,
                   format_size(result->bytes_uploaded).s);
    print_summary("%s", buf_string(&line));
}

void print_transfer(invocation *call, const reed_transfer_result *result, const char *verb, bool dry_run) {
    call->incomplete = result->incomplete;
    if (call->json)
        print_as_json(result, dry_run);
    else
        print_as_text(result, verb, dry_run);
}
