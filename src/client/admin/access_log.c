#include "client/admin/access_log.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/requests.h"

#include <stdio.h>

void access_history_free(access_history *history) {
    vec_each (access, &history->accesses)
        access_record_free(&access->record);
    free(history->accesses.at);
    free(history->gaps.at);
    strings_free(&history->problems);
}

typedef struct {
    access_tally tally;
    bool is_abandoned;
    bool is_superseded; /* a later revision has all that it has */
} received_tally;

typedef struct {
    VEC(received_tally) tallies;
    size_t count; /* of those and of their records */
} received_log;

static void received_log_free(received_log *received) {
    vec_each (each, &received->tallies)
        access_tally_free(&each->tally);
    free(received->tallies.at);
}

/* Fetching. */

static STATUS require_known_member(const team_roster *roster, const char *name) {
    vec_each (m, &roster->members)
        if (strcmp(m->name, name) == 0)
            return OK;
    return failure(ERR_NOT_FOUND, "there never was a member called %s. See: reed user list --all", name);
}

/* Deleted vaults are listed too. */
static STATUS require_known_vault(const session *s, const char *name) {
    SCOPED(list_vaults_reply) found = {0};
    if (*name && strlen(name) < NAME_SIZE)
        TRY(ask_list_vaults(s->storage, &(list_vaults_request){.name = span_text(name)}, &found));
    if (found.vaults.n == 0)
        return failure(ERR_NOT_FOUND, "there never was a vault called %s. See: reed vault list", name);
    return OK;
}

static STATUS make_request(const session *s, const access_filter *filter, get_access_log_request *out) {
    *out = (get_access_log_request){.after = filter->after, .before = filter->before};
    if (filter->vault_name) {
        TRY(require_known_vault(s, filter->vault_name));
        snprintf(out->vault, sizeof out->vault, "%s", filter->vault_name);
    }
    if (filter->member_name) {
        TRY(require_known_member(s->roster, filter->member_name));
        snprintf(out->member, sizeof out->member, "%s", filter->member_name);
    }
    return OK;
}

static STATUS take_tallies(blob_list list, bool are_abandoned, received_log *received) {
    for (span bytes; blob_list_next(&list, &bytes);) {
        received_tally *next = vec_push(&received->tallies);
        next->is_abandoned = are_abandoned;
        TRY(access_tally_decode(bytes, &next->tally));
        received->count += GREATER(next->tally.records.n, 1);
        if (received->count > ACCESS_MAX_RECORDS)
            return failure(ERR_USAGE,
                           "the access log has more than %d such records. Ask for a shorter time, or for one "
                           "vault or member",
                           ACCESS_MAX_RECORDS);
    }
    return OK;
}

static STATUS fetch_pages(const session *s, get_access_log_request request, received_log *received,
                          access_history *out) {
    SCOPED(get_access_log_reply) reply = {0};
    SCOPED(buf) cursor = {0};
    do {
        TRY(check_cancelled());
        request.cursor = buf_span(&cursor);
        TRY(ask_get_access_log(s->storage, &request, &reply));
        if (reply.cursor.n && span_equal(reply.cursor, request.cursor))
            return failure(ERR_FAILED, "the server gives the same page of the access log again and again");
        TRY(take_tallies(reply.tallies, false, received));
        TRY(take_tallies(reply.abandoned, true, received));
        vec_each (problem, &reply.problems)
            if (out->problems.n < ACCESS_MAX_PROBLEMS)
                strings_add(&out->problems, *problem);
        out->kept_since = GREATER(out->kept_since, reply.kept_since);
        out->unsaved_since = GREATER(out->unsaved_since, reply.unsaved_since);
        buf_set(&cursor, reply.cursor);
    } while (cursor.n);
    return OK;
}

/* Putting in order. */

static int compare_tag_then_highest_revision(const void *a, const void *b) {
    const access_tally *x = &((const received_tally *)a)->tally;
    const access_tally *y = &((const received_tally *)b)->tally;
    return x->tag != y->tag ? ORDER(x->tag, y->tag) : ORDER(y->revision, x->revision);
}

static void take_records(access_tally *tally, access_history *out) {
    for (size_t i = 0; i < tally->records.n; i++)
        *vec_push(&out->accesses) = (logged_access){
            .record = tally->records.at[i], .server = tally->server, .tally_time = tally->time, .index = i};
    tally->records.n = 0;
}

static bool record_includes(const access_record *later, const access_record *earlier) {
    bool has_same_parties = later->kind == earlier->kind && later->member == earlier->member &&
                            digest_equal(&later->vault, &earlier->vault) &&
                            strcmp(later->vault_name, earlier->vault_name) == 0 &&
                            strcmp(later->address, earlier->address) == 0;
    if (!has_same_parties || later->first > earlier->first || later->last < earlier->last)
        return false;
    for (size_t kind = 0; kind < SERVED_KIND_COUNT; kind++)
        if (later->bytes[kind] < earlier->bytes[kind])
            return false;
    if (later->snapshots.n < earlier->snapshots.n)
        return false;
    for (size_t i = 0; i < earlier->snapshots.n; i++)
        if (!digest_equal(&later->snapshots.at[i], &earlier->snapshots.at[i]))
            return false;
    return true;
}

/* A server only ever adds to a tally. Its records keep their order, but a filter may let more of them pass
 * in the later revision. */
static bool tally_includes(const access_tally *later, const access_tally *earlier) {
    size_t found = 0;
    vec_each (stored, &later->records)
        if (found < earlier->records.n && record_includes(stored, &earlier->records.at[found]))
            found++;
    return later->server == earlier->server && found == earlier->records.n;
}

static void report_retraction(const access_tally *earlier, const team_roster *roster, access_history *out) {
    if (out->problems.n == ACCESS_MAX_PROBLEMS)
        return;
    AUTO_FREE char *problem = xprintf(
        "a later revision takes back what server %s had logged by %s, so one of the two was forged with a "
        "server's key. Both are shown, and their bytes may count twice",
        roster_name(roster, earlier->server), format_local_time(earlier->time).s);
    strings_add(&out->problems, problem);
}

/* A draft takes no entry of the journal, and lies outside the chain. So if the highest revision were simply
 * believed, the key of any server could replace any batch unnoticed. */
static void mark_superseded(received_log *received, const team_roster *roster, access_history *out) {
    vec_sort(&received->tallies, compare_tag_then_highest_revision);
    const access_tally *later = NULL;
    vec_each (each, &received->tallies) {
        bool has_later = later && later->tag == each->tally.tag;
        each->is_superseded = has_later && tally_includes(later, &each->tally);
        if (each->is_superseded)
            continue;
        if (has_later)
            report_retraction(&each->tally, roster, out);
        later = &each->tally;
    }
}

static void take_tallies_that_count(received_log *received, const access_filter *filter,
                                    access_history *out) {
    vec_each (each, &received->tallies) {
        if (each->is_superseded)
            continue;
        take_records(&each->tally, out);
        /* A server that could not store its log may have gone on for long, so a gap has no known end. */
        if (each->is_abandoned && each->tally.time < filter->before)
            *vec_push(&out->gaps) = (access_gap){.server = each->tally.server, .time = each->tally.time};
    }
}

static int compare_times(const void *a, const void *b) {
    const logged_access *x = a, *y = b;
    int order = ORDER(x->record.first, y->record.first);
    /* Within a second, a deletion's own batch tells nothing about the order. It mostly comes last. */
    if (order == 0)
        order = ORDER(x->record.kind, y->record.kind);
    if (order == 0)
        order = ORDER(x->tally_time, y->tally_time);
    return order ? order : ORDER(x->index, y->index);
}

static int compare_parties(const logged_access *x, const logged_access *y) {
    int order = ORDER(x->server, y->server);
    if (order == 0)
        order = ORDER(x->record.kind, y->record.kind);
    if (order == 0)
        order = ORDER(x->record.member, y->record.member);
    if (order == 0)
        order = digest_compare(&x->record.vault, &y->record.vault);
    return order ? order : strcmp(x->record.address, y->record.address);
}

static int compare_parties_then_times(const void *a, const void *b) {
    int order = compare_parties(a, b);
    return order ? order : compare_times(a, b);
}

static bool continues(const logged_access *earlier, const logged_access *later) {
    return compare_parties(earlier, later) == 0 && !earlier->record.has_committed &&
           later->record.first - earlier->record.last <= ACCESS_PAUSE_SECONDS;
}

/* It frees `later`. */
static void join(access_record *earlier, access_record *later) {
    earlier->last = GREATER(earlier->last, later->last);
    for (size_t kind = 0; kind < SERVED_KIND_COUNT; kind++)
        earlier->bytes[kind] += later->bytes[kind];
    earlier->has_uploaded |= later->has_uploaded;
    earlier->has_committed = later->has_committed;
    earlier->omits_snapshots |= later->omits_snapshots;
    vec_each (id, &later->snapshots)
        vec_add(&earlier->snapshots, *id);
    access_record_free(later);
}

static void sort_unique(digests *ids) {
    vec_sort(ids, digest_compare);
    size_t kept = 0;
    vec_each (id, ids)
        if (kept == 0 || !digest_equal(&ids->at[kept - 1], id))
            ids->at[kept++] = *id;
    ids->n = kept;
}

static void join_continued(access_history *history) {
    vec_sort(&history->accesses, compare_parties_then_times);
    size_t kept = 0;
    vec_each (next, &history->accesses) {
        if (kept && continues(&history->accesses.at[kept - 1], next))
            join(&history->accesses.at[kept - 1].record, &next->record);
        else
            history->accesses.at[kept++] = *next;
    }
    history->accesses.n = kept;
    vec_each (access, &history->accesses)
        sort_unique(&access->record.snapshots);
}

static int compare_gaps(const void *a, const void *b) {
    return ORDER(((const access_gap *)a)->time, ((const access_gap *)b)->time);
}

status access_history_load(session *s, const access_filter *filter, access_history *out) {
    get_access_log_request request;
    SCOPED(received_log) received = {0};
    TRY(session_refresh(s));
    TRY(make_request(s, filter, &request));
    TRY(fetch_pages(s, request, &received, out));
    mark_superseded(&received, s->roster, out);
    take_tallies_that_count(&received, filter, out);
    join_continued(out);
    vec_sort(&out->accesses, compare_times);
    vec_sort(&out->gaps, compare_gaps);
    /* The log may name a member who has joined meanwhile. */
    return session_refresh(s);
}
