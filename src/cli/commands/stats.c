#include "base/idmap.h"
#include "cli/commands.h"
#include "cli/selection.h"
#include "client/upkeep/space.h"

enum { BAR_WIDTH = 30, MOST_ROWS = 40 };

typedef struct {
    uint64_t snapshots, logical, data, metadata;
    bool sealed; /* then `logical` is not known */
} sizes;

static void add_sizes(sizes *to, const sizes *more) {
    *to = (sizes){to->snapshots + more->snapshots, to->logical + more->logical, to->data + more->data,
                  to->metadata + more->metadata, to->sealed || more->sealed};
}

static void present(const invocation *call, const char *title, const sizes *s, json_t *fields) {
    double savings = s->logical ? 1 - (double)(s->data + s->metadata) / (double)s->logical : 0;
    json_set_count(fields, "snapshots", s->snapshots);
    json_object_set_new(fields, "logical_bytes",
                        s->sealed ? json_null() : json_integer((json_int_t)LESSER(s->logical, INT64_MAX)));
    json_set_count(fields, "stored_bytes", s->data);
    json_set_count(fields, "metadata_bytes", s->metadata);
    json_object_set_new(fields, "savings", s->sealed ? json_null() : json_real(savings));
    if (call->json)
        return;
    print_line("%s: %s", title, counted(s->snapshots, "snapshot").s);
    print_line("  logical   %s", s->sealed ? "sealed" : format_size(s->logical).s);
    print_line("  stored    %s", format_size(s->data).s);
    print_line("  metadata  %s", format_size(s->metadata).s);
    if (!s->sealed && savings > 0)
        print_line("  savings   %.1f%%", 100 * savings);
}

static void show_growth(const invocation *call, const vault_usage *usage, const idmap *items) {
    SCOPED(table) t = table_new("  SNAPSHOT|TIME|ADDED| ");
    size_t first =
        flag_count(call, "verbose") ? 0 : usage->growth.n - LESSER(usage->growth.n, (size_t)MOST_ROWS);
    uint64_t most = 1;
    for (size_t i = first; i < usage->growth.n; i++)
        most = GREATER(most, usage->growth.at[i].data + usage->growth.at[i].metadata);
    for (size_t i = first; i < usage->growth.n; i++) {
        const growth *g = &usage->growth.at[i];
        const history_item *item = idmap_get(items, &g->snapshot);
        SCOPED(buf) bar = {0};
        for (size_t n = (size_t)((double)(g->data + g->metadata) / (double)most * BAR_WIDTH + 0.5); n; n--)
            buf_printf(&bar, "\xe2\x96\x88");
        table_cell(&t, "  %s", short_id(&g->snapshot).s);
        table_cell(&t, "%s", item ? format_local_time(item->root.time.seconds).s : "");
        table_cell(&t, "%s", format_size(g->data + g->metadata).s);
        table_cell(&t, "%s", buf_string(&bar));
    }
    if (usage->quota)
        print_line("  quota     %s of %s used", format_size(usage->uploaded).s, format_size(usage->quota).s);
    if (first)
        print_line("  the last %d snapshots; -v shows all", MOST_ROWS);
    table_print(&t);
}

static STATUS show_vault(const invocation *call, const vault *v, const idmap *items, json_t *fields,
                         sizes *total) {
    SCOPED(vault_usage) usage = {0};
    TRY(vault_get_usage(v, &usage));
    sizes own = {0};
    json_t *steps = json_array();
    vec_each (g, &usage.growth) {
        const history_item *item = idmap_get(items, &g->snapshot);
        json_t *step = json_append_object(steps);
        add_sizes(&own,
                  &(sizes){1, item ? item->about.bytes : 0, g->data, g->metadata, item && !item->opened});
        json_set_id(step, "snapshot_id", &g->snapshot);
        json_set_count(step, "stored_bytes", g->data);
        json_set_count(step, "metadata_bytes", g->metadata);
    }
    AUTO_FREE char *title = xprintf("vault %s", vault_head(v)->name);
    json_set_text(fields, "name", vault_head(v)->name);
    present(call, title, &own, fields);
    json_set_count(fields, "uploaded_bytes", usage.uploaded);
    json_set_count(fields, "quota_bytes", usage.quota);
    json_object_set_new(fields, "growth", steps);
    if (!call->json)
        show_growth(call, &usage, items);
    add_sizes(total, &own);
    return OK;
}

static STATUS show_repository(const invocation *call, session *s, sizes total, json_t *fields) {
    store_totals stored;
    TRY(session_get_totals(s, &stored));
    uint64_t shared = total.data - LESSER(total.data, stored.data);
    total.data = stored.data;
    total.metadata = stored.metadata;
    present(call, "the repository", &total, fields);
    json_set_count(fields, "containers", stored.containers);
    json_set_count(fields, "shared_bytes", shared);
    if (!call->json)
        print_line("  sharing between vaults saves %s", format_size(shared).s);
    return OK;
}

static status run(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(history) h = {0};
    SCOPED(idmap) items = {0};
    OWNED(json_t) result = json_pack("{s[]}", "vaults");
    sizes total = {0};
    TRY(login_open(call, &l));
    TRY(history_load(&l.s, named_vault(call), may_inspect, &h));
    TRY(history_open_all(&h));
    vec_each (item, &h.items)
        idmap_put(&items, &item->root.id, item);
    vec_each (v, &h.vaults)
        if (may_inspect(vault_head(v), l.s.self))
            TRY(show_vault(call, v, &items, json_append_object(json_object_get(result, "vaults")), &total));
    if (member_is_staff(l.s.self) && !named_vault(call)) {
        json_object_set_new(result, "repository", json_object());
        TRY(show_repository(call, &l.s, total, json_object_get(result, "repository")));
    }
    if (call->json)
        print_json(TAKE(result));
    return require_sound_history(&h);
}

const command stats_command = {"stats",
                               "",
                               0,
                               0,
                               "Show sizes, savings and growth",
                               "Logical is the size of all files in all snapshots. Stored is the data that a "
                               "vault refers to, whoever else holds "
                               "it. Only admins and operators see the figures of the whole repository.",
                               "reed stats\nreed stats --vault lab --json",
                               NULL,
                               run};
