#include "base/clock.h"
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/selection.h"
#include "client/read/dating.h"
#include "client/read/latest.h"

typedef struct {
    int64_t now;
    uint64_t max_age, stale, unfinished;
    table rows;
} monitor;

static void monitor_free(monitor *m) {
    table_free(&m->rows);
}

/* With NULL, since when anyone could. */
static int64_t may_write_since(const vault *v, const member *writer) {
    const record *r = vault_head(v);
    while (r > v->records.at && (!writer || may_write(r - 1, writer)))
        r--;
    return r->time;
}

/* Without any commit, the age is that of the right to write. A vault whose writers have all gone is at rest.
 */
static bool describe(monitor *m, const vault *v, const member *writer, const history_item *last, bool shown,
                     json_t *fields) {
    int64_t age = GREATER(m->now - (last ? last->root.received.seconds : may_write_since(v, writer)), 0);
    bool at_rest = !writer && last && shown;
    bool age_is_unknown = last && is_ahead_of(last->root.received, m->now);
    bool stale = !at_rest && (age_is_unknown || (uint64_t)age > m->max_age);
    if (last) {
        json_set_time(fields, "last_commit", last->root.received.seconds, last->root.received.nanoseconds);
        json_set_id(fields, "snapshot_id", &last->root.id);
    } else {
        json_object_set_new(fields, "last_commit", json_null());
    }
    json_set_count(fields, "age_seconds", (uint64_t)age);
    json_set_flag(fields, "stale", stale);
    if (!shown)
        return stale;
    m->stale += stale;
    table_cell(&m->rows, "%s", vault_head(v)->name);
    table_cell(&m->rows, "%s", writer ? writer->name : "-");
    table_cell(&m->rows, "%s", last ? format_local_time(last->root.received.seconds).s : "never");
    table_cell(&m->rows, "%s", format_seconds((double)age).s);
    table_cell(&m->rows, "%s", stale ? "STALE" : at_rest ? "at rest" : "ok");
    return stale;
}

static void warn_of_future_commits(const history *h, const vault *v, int64_t now) {
    vec_each (item, &h->items) {
        if (item->v != v || !is_ahead_of(item->root.received, now))
            continue;
        warning(
            "vault %s has commits from the future, such as %s of %s, which show no writer to be fresh. Check "
            "the clocks: this machine's says %s",
            vault_head(v)->name, short_id(&item->root.id).s, format_local_time(item->root.received.seconds).s,
            format_local_time(now).s);
        return;
    }
}

static STATUS watch_vault(monitor *m, const history *h, const vault *v, json_t *fields) {
    const record *head = vault_head(v);
    vault_info info;
    TRY(vault_get_info(v, NULL, &info));
    warn_of_future_commits(h, v, m->now);
    json_t *writers = json_array();
    bool unfinished = info.rekeying || !record_is_current(head, v->s->roster), stale = false;
    vec_each (writer, &v->s->roster->members) {
        const history_item *last =
            !writer->removed && may_write(head, writer) ? last_commit(h, v, writer, m->now) : NULL;
        if (!last && (writer->removed || writer->kind != MEMBER_HOST || !may_write(head, writer)))
            continue;
        json_t *row = json_append_object(writers);
        json_set_text(row, "name", writer->name);
        stale |= describe(m, v, writer, last, true, row);
    }
    json_set_text(fields, "name", head->name);
    stale |= describe(m, v, NULL, last_commit(h, v, NULL, m->now), !json_array_size(writers), fields);
    json_set_flag(fields, "stale", stale);
    json_set_flag(fields, "rekey_unfinished", unfinished);
    json_object_set_new(fields, "writers", writers);
    m->unfinished += unfinished;
    if (unfinished)
        warning("vault %s has an unfinished rekey. Finish it with: reed rekey %s", head->name, head->name);
    return OK;
}

static status run(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(history) h = {0};
    SCOPED(monitor) m = {clock_unix(), (uint64_t)26 * 3600,
                         .rows = table_new("VAULT|WRITER|LAST COMMIT|AGE|STATE")};
    OWNED(json_t) result = json_pack("{s[]}", "vaults");
    TRY(flag_seconds(call, "max-age", &m.max_age));
    TRY(login_open(call, &l));
    TRY(history_load(&l.s, named_vault(call), may_inspect, &h));
    vec_each (v, &h.vaults)
        if (may_inspect(vault_head(v), l.s.self))
            TRY(watch_vault(&m, &h, v, json_append_object(json_object_get(result, "vaults"))));
    json_set_flag(result, "ok", !m.stale && !m.unfinished && !h.damaged);
    if (call->json)
        print_json(TAKE(result));
    else
        table_print(&m.rows);
    TRY(require_sound_history(&h));
    return m.stale || m.unfinished ? failure(ERR_FAILED, "%s, %s", counted(m.stale, "stale writer").s,
                                             counted(m.unfinished, "unfinished rekey").s)
                                   : OK;
}

const command status_command = {
    "status",
    "",
    0,
    0,
    "Show the last commit of each vault and writer, for monitoring",
    "It lists those who may write and have done so, and every write-only host. Ages go by the time at which "
    "the "
    "server received a snapshot. The exit code is 1 if one is too old, or a rekey is unfinished. A vault "
    "whose writers have all left is at rest, and never stale.",
    "reed status\nreed status --max-age 8d --json",
    FLAGS({"max-age", 0, "DURATION", "What counts as stale; by default 26h"}),
    run};
