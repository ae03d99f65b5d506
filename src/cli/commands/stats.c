/* reed stats */
#include "cli/commands.h"
#include "cli/kept_view.h"
#include "cli/open.h"
#include "cli/output.h"

enum { BAR_WIDTH = 30, MOST_ROWS = 40 };
#define FULL_BLOCK "\xe2\x96\x88" /* U+2588 */

static void json_set_sizes(json_t *fields, const reed_sizes *sizes) {
    json_set_count(fields, "snapshots", sizes->snapshots);
    if (sizes->has_logical_bytes)
        json_set_count(fields, "logical_bytes", sizes->logical_bytes);
    else
        json_object_set_new(fields, "logical_bytes", json_null());
    json_set_count(fields, "stored_bytes", sizes->stored_bytes);
    json_set_count(fields, "metadata_bytes", sizes->metadata_bytes);
    if (sizes->has_logical_bytes)
        json_object_set_new(fields, "savings", json_real(sizes->savings));
    else
        json_object_set_new(fields, "savings", json_null());
}

static json_t *vault_json(const reed_vault_stats *vault) {
    json_t *fields = json_object();
    json_set_text(fields, "name", vault->name);
    json_set_sizes(fields, vault->sizes);
    json_set_count(fields, "uploaded_bytes", vault->uploaded_bytes);
    json_set_count(fields, "quota_bytes", vault->quota_bytes);
    json_t *list = json_array();
    for (size_t i = 0; i < vault->growth_count; i++) {
        json_t *step = json_append_object(list);
        json_set_public_id(step, "snapshot_id", &vault->growth[i]->snapshot);
        json_set_count(step, "stored_bytes", vault->growth[i]->stored_bytes);
        json_set_count(step, "metadata_bytes", vault->growth[i]->metadata_bytes);
    }
    json_object_set_new(fields, "growth", list);
    return fields;
}

static json_t *stats_json(const reed_stats_result *result, uint32_t format) {
    json_t *document = json_object();
    json_set_count(document, "format", format);
    json_t *vaults = json_array();
    for (size_t i = 0; i < result->vault_count; i++)
        json_array_append_new(vaults, vault_json(result->vaults[i]));
    json_object_set_new(document, "vaults", vaults);
    if (result->repository) {
        json_t *fields = json_object();
        json_set_sizes(fields, result->repository->sizes);
        json_set_count(fields, "containers", result->repository->containers);
        json_set_count(fields, "shared_bytes", result->repository->shared_bytes);
        json_object_set_new(document, "repository", fields);
    }
    return document;
}

static void print_sizes(const char *title, const reed_sizes *sizes) {
    print_line("%s: %s", title, counted(sizes->snapshots, "snapshot").s);
    print_line("  logical   %s", sizes->has_logical_bytes ? format_size(sizes->logical_bytes).s : "sealed");
    print_line("  stored    %s", format_size(sizes->stored_bytes).s);
    print_line("  metadata  %s", format_size(sizes->metadata_bytes).s);
    if (sizes->savings > 0)
        print_line("  savings   %.1f%%", 100 * sizes->savings);
}

static uint64_t bytes_added(const reed_growth *growth) {
    return growth->stored_bytes + growth->metadata_bytes;
}

/* A snapshot that added `full_bar` bytes gets a bar of the full width. */
static void add_growth_row(table *rows, const reed_growth *growth, uint64_t full_bar) {
    double share = (double)bytes_added(growth) / (double)full_bar;
    size_t width = (size_t)(share * BAR_WIDTH + 0.5);
    SCOPED(buf) bar = {0};
    for (size_t i = 0; i < width; i++)
        buf_add(&bar, span_text(FULL_BLOCK));
    table_cell(rows, "  %s", short_public_id(&growth->snapshot).s);
    table_cell(rows, "%s", growth->has_time ? format_local_time(growth->time.seconds).s : "");
    table_cell(rows, "%s", format_size(bytes_added(growth)).s);
    table_cell(rows, "%s", buf_string(&bar));
}

static void print_growth(const reed_vault_stats *vault, bool all_rows) {
    size_t first = 0;
    if (!all_rows && vault->growth_count > MOST_ROWS) {
        first = vault->growth_count - MOST_ROWS;
        print_line("  the last %d snapshots; -v shows all", MOST_ROWS);
    }
    uint64_t largest = 1;
    for (size_t i = first; i < vault->growth_count; i++)
        largest = GREATER(largest, bytes_added(vault->growth[i]));
    SCOPED(table) rows = table_new("  SNAPSHOT|TIME|ADDED| ");
    for (size_t i = first; i < vault->growth_count; i++)
        add_growth_row(&rows, vault->growth[i], largest);
    table_print(&rows);
}

static void print_stats(const reed_stats_result *result, bool all_rows) {
    for (size_t i = 0; i < result->vault_count; i++) {
        const reed_vault_stats *vault = result->vaults[i];
        AUTO_FREE char *title = xprintf("vault %s", vault->name);
        print_sizes(title, vault->sizes);
        if (vault->quota_bytes)
            print_line("  quota     %s of %s used", format_size(vault->uploaded_bytes).s,
                       format_size(vault->quota_bytes).s);
        print_growth(vault, all_rows);
    }
    if (result->repository) {
        print_sizes("the repository", result->repository->sizes);
        print_line("  sharing between vaults saves %s", format_size(result->repository->shared_bytes).s);
    }
}

static status run(invocation *call) {
    OWNED(reed_session) session = NULL;
    TRY(open_session(call, &session));
    reed_stats_options options = {.struct_size = sizeof options, .vault = named_vault(call)};
    AUTO_RESULT reed_kept_result *kept = NULL;
    TRY(fetch_kept(call, session, true, &kept));
    AUTO_RESULT reed_stats_result *result = NULL;
    status outcome = reed_get_stats(call->op, session, &options, &result);
    if (!result)
        return outcome;
    uint32_t format = reed_session_format(session);
    if (call->json) {
        json_t *document = stats_json(result, format);
        json_object_set_new(document, "kept", kept_json(kept, true));
        print_json(document);
    } else {
        print_stats(result, flag_count(call, "verbose") > 0);
        print_kept(kept);
        print_line("format %u%s", format,
                   format < REED_NEWEST_FORMAT ? "; there is a newer one, see: reed upgrade --help" : "");
    }
    return outcome;
}

const command stats_command = {
    .name = "stats",
    .arguments = "",
    .purpose = "Show sizes, savings and growth",
    .details =
        "Logical is the size of all files in all snapshots. Stored is the data that a vault refers to, "
        "whoever else holds it. Only admins and operators see the figures of the whole repository.",
    .examples = "reed stats\n"
                "reed stats --vault lab --json",
    .run = run,
};
