#include "client/upkeep/freshness.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/stored_versions.h"
#include "base/text.h"
#include "client/fallbacks.h"
#include "client/read/clock_skew.h"
#include "client/read/latest.h"
#include "client/requests.h"

typedef struct {
    const history *history;
    int64_t now;
    uint64_t max_age;
} monitor;

void freshness_report_free(freshness_report *report) {
    list_mirrors_reply_free(&report->mirrors);
    vec_each (state, &report->vaults)
        free(state->writers.at);
    free(report->vaults.at);
    suspensions_free(&report->suspensions);
    free(report->expired_guests.at);
    history_free(&report->history);
}

/* Since when the writer has had the right without a break. With NULL, since when the vault exists. */
static int64_t may_write_since(const vault *v, const member *writer) {
    if (!writer)
        return v->records.at[0].time;
    size_t first = v->records.n - 1;
    while (first > 0 && may_write(&v->records.at[first - 1], writer))
        first--;
    return v->records.at[first].time;
}

/* Of one writer, or with NULL of anyone. */
static freshness freshness_of(const monitor *m, const vault *v, const member *writer) {
    const history_item *last = last_commit(m->history, v, writer, m->now);
    int64_t since = last ? history_item_received(last).seconds : may_write_since(v, writer);
    uint64_t age = (uint64_t)GREATER(m->now - since, 0);
    bool age_is_unknown = last && is_ahead_of(history_item_received(last), m->now);
    return (freshness){.last_commit = last, .age_seconds = age, .stale = age_is_unknown || age > m->max_age};
}

static void warn_of_future_commits(const monitor *m, const vault *v) {
    vec_each (item, &m->history->items) {
        if (item->v != v || !is_ahead_of(history_item_received(item), m->now))
            continue;
        warning(
            "vault %s has commits from the future, such as %s of %s, which show no writer to be fresh. Check "
            "the clocks: this machine's says %s",
            vault_head(v)->name, short_id(&item->root.id).s,
            format_local_time(history_item_received(item).seconds).s, format_local_time(m->now).s);
        return;
    }
}

/* A person who may write need never do so, but a write-only host was enrolled for nothing else. */
static void add_writers(const monitor *m, vault_freshness *state) {
    const vault *v = state->v;
    vec_each (writer, &v->s->roster->members) {
        if (writer->removed || !may_write(vault_head(v), writer))
            continue;
        writer_freshness row = {.writer = writer, .freshness = freshness_of(m, v, writer)};
        if (row.freshness.last_commit || writer->kind == MEMBER_HOST)
            vec_add(&state->writers, row);
    }
}

static STATUS add_vault(const monitor *m, const vault *v, freshness_report *report) {
    vault_info info;
    TRY(vault_get_info(v, NULL, &info));
    warn_of_future_commits(m, v);

    vault_freshness *state = vec_push(&report->vaults);
    state->v = v;
    state->freshness = freshness_of(m, v, NULL);
    add_writers(m, state);
    vec_each (row, &state->writers) {
        if (row->freshness.stale) {
            state->freshness.stale = true;
            report->stale_writers++;
        }
    }
    state->at_rest = state->writers.n == 0 && state->freshness.last_commit;
    if (state->at_rest)
        state->freshness.stale = false;
    if (state->writers.n == 0 && state->freshness.stale)
        report->stale_writers++;

    const record *head = vault_head(v);
    state->rekey_unfinished = info.rekeying || info.wrapping || !record_is_current(head, v->s->roster);
    if (state->rekey_unfinished) {
        report->unfinished_rekeys++;
        warning("vault %s has an unfinished rekey. Finish it with: reed rekey %s%s", head->name, head->name,
                info.wrapping ? " --data" : "");
    }
    /* In format 1, whatever replaces anything raises one of these. An erase need not. */
    bool may_have_fallbacks =
        session_format(v->s) >= FORMAT_2 || head->epoch > 1 || info.damage || info.wrap_epoch;
    return may_have_fallbacks ? fallbacks_announce(v, &state->kept) : OK;
}

static STATUS add_suspensions(session *s, freshness_report *report) {
    TRY(suspensions_fetch(s, &report->suspensions));
    vec_each (each, &report->suspensions) {
        if (!suspension_holds(each, s->roster))
            continue;
        AUTO_FREE char *advice = suspension_advice(each, s->roster);
        warning("%s", advice);
        report->unfinished_changes += suspension_awaits_change(each);
    }
    return OK;
}

static bool reads_any(const vaults *list, const member *m) {
    vec_each (v, list)
        if (may_read(vault_head(v), m))
            return true;
    return false;
}

/* With `only_readers`, only those who read one of the report's vaults. */
static void add_expired_guests(const session *s, int64_t now, bool only_readers, freshness_report *report) {
    vec_each (guest, &s->roster->members) {
        if (guest->removed || !member_has_expired(guest, now))
            continue;
        if (only_readers && !reads_any(&report->history.vaults, guest))
            continue;
        vec_add(&report->expired_guests, guest);
        warning("guest %s expired at %s, but their keys open their vaults until an admin runs: reed user "
                "revoke %s",
                guest->name, format_local_time(guest->expires).s, guest->name);
    }
}

static int compare_mirrors(const void *a, const void *b) {
    return strcmp(((const listed_mirror *)a)->address, ((const listed_mirror *)b)->address);
}

/* Release 1.0's server lacks the operation, and its repository has no mirrors. */
static STATUS add_mirrors(const session *s, list_mirrors_reply *out) {
    status result = ask_list_mirrors(s->storage, out);
    if (result != OK)
        return result == ERR_USAGE ? OK : result;
    vec_sort(&out->mirrors, compare_mirrors);
    if (out->unreadable)
        warning("the age of %s cannot be read. Run reed mirror again", counted(out->unreadable, "mirror").s);
    return OK;
}

status freshness_gather(session *s, const char *vault_name, uint64_t max_age, freshness_report *out) {
    monitor m = {.history = &out->history, .now = clock_unix(), .max_age = max_age};
    if (member_is_staff(s->self))
        TRY(add_suspensions(s, out));
    TRY(history_load(s, vault_name, may_inspect, &out->history));
    vec_each (v, &out->history.vaults)
        if (may_inspect(vault_head(v), s->self))
            TRY(add_vault(&m, v, out));
    if (member_is_staff(s->self))
        add_expired_guests(s, m.now, vault_name != NULL, out);
    return s->self->kind == MEMBER_USER ? add_mirrors(s, &out->mirrors) : OK;
}

status freshness_outcome(const freshness_report *report) {
    TRY(history_require_undamaged(&report->history));
    if (*report->mirrors.store_trouble)
        return failure(ERR_FAILED, "%s. See: reed check", report->mirrors.store_trouble);
    if (report->unfinished_changes)
        return failure(ERR_FAILED, "%s, %s, %s", counted(report->stale_writers, "stale writer").s,
                       counted(report->unfinished_rekeys, "unfinished rekey").s,
                       counted(report->unfinished_changes, "unfinished revocation").s);
    if (report->stale_writers || report->unfinished_rekeys)
        return failure(ERR_FAILED, "%s, %s", counted(report->stale_writers, "stale writer").s,
                       counted(report->unfinished_rekeys, "unfinished rekey").s);
    return OK;
}
