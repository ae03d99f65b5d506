#include "server/access_log/counter.h"

#include "crypto/sha256.h"

/* No record takes more when it is encoded, apart from its texts and its snapshots. */
enum { RECORD_BYTES = 112 };

typedef struct {
    size_t index;
    int64_t last_summary;
} record_place;

typedef struct {
    size_t records, snapshots;
} member_share;

static void free_values(idmap *map) {
    for (size_t i = 0; i < map->cap; i++)
        free(map->slots[i].value);
    idmap_free(map);
}

void access_counter_free(access_counter *counter) {
    access_tally_free(&counter->tally);
    free_values(&counter->newest);
    free_values(&counter->by_member);
    *counter = (access_counter){0};
}

static digest key_of(const access_record *event) {
    return SHA256_OF(SPAN_OF(event->kind), SPAN_OF(event->member), SPAN_OF(event->vault),
                     span_text(event->address));
}

static member_share *share_of(access_counter *counter, uint32_t slot) {
    digest key = sha256(SPAN_OF(slot));
    member_share *share = idmap_get(&counter->by_member, &key);
    if (!share) {
        share = xcalloc(1, sizeof *share);
        idmap_put(&counter->by_member, &key, share);
    }
    return share;
}

/* NULL unless the event continues a record. */
static record_place *find_unfinished(const access_counter *counter, const access_record *event) {
    digest key = key_of(event);
    record_place *place = idmap_get(&counter->newest, &key);
    if (!place)
        return NULL;
    const access_record *record = &counter->tally.records.at[place->index];
    bool has_ended = record->has_committed || event->first - record->last > ACCESS_PAUSE_SECONDS;
    return has_ended ? NULL : place;
}

static record_place *begin_record(access_counter *counter, const access_record *event) {
    digest key = key_of(event);
    record_place *place = idmap_get(&counter->newest, &key);
    if (!place) {
        place = xcalloc(1, sizeof *place);
        idmap_put(&counter->newest, &key, place);
    }
    *place = (record_place){.index = counter->tally.records.n};
    access_record *record = vec_push(&counter->tally.records);
    *record = (access_record){.kind = event->kind,
                              .member = event->member,
                              .vault = event->vault,
                              .first = event->first,
                              .last = event->first};
    memcpy(record->vault_name, event->vault_name, sizeof record->vault_name);
    memcpy(record->address, event->address, sizeof record->address);
    counter->bytes += RECORD_BYTES + strlen(record->vault_name) + strlen(record->address);
    return place;
}

static record_place *find_coarse(const access_counter *counter, const access_record *coarse) {
    digest key = key_of(coarse);
    return idmap_get(&counter->newest, &key);
}

static record_place *find_or_begin_coarse(access_counter *counter, const access_record *event) {
    access_record coarse = *event;
    memset(coarse.address, 0, sizeof coarse.address);
    record_place *place = find_coarse(counter, &coarse);
    if (!place && counter->bytes >= TALLY_FULL_BYTES) {
        coarse.vault = (digest){0};
        memset(coarse.vault_name, 0, sizeof coarse.vault_name);
        place = find_coarse(counter, &coarse);
    }
    return place ? place : begin_record(counter, &coarse);
}

static record_place *find_or_begin(access_counter *counter, const access_record *event, member_share *share) {
    record_place *place = find_unfinished(counter, event);
    if (place)
        return place;
    if (share->records == RECORDS_PER_MEMBER || counter->bytes >= TALLY_FULL_BYTES)
        return find_or_begin_coarse(counter, event);
    share->records++;
    return begin_record(counter, event);
}

static bool has_snapshot(const access_record *record, const digest *id) {
    vec_each (listed, &record->snapshots)
        if (digest_equal(listed, id))
            return true;
    return false;
}

static void add_snapshots(access_counter *counter, const digests *ids, member_share *share,
                          access_record *record) {
    vec_each (id, ids) {
        if (has_snapshot(record, id))
            continue;
        if (share->snapshots == SNAPSHOTS_PER_MEMBER || counter->bytes >= TALLY_FULL_BYTES) {
            record->omits_snapshots = true;
            return;
        }
        vec_add(&record->snapshots, *id);
        share->snapshots++;
        counter->bytes += sizeof *id;
    }
}

void access_counter_add(access_counter *counter, const access_record *event, int64_t summary) {
    member_share *share = share_of(counter, event->member);
    record_place *place = find_or_begin(counter, event, share);
    if (summary)
        place->last_summary = summary;
    access_record *record = &counter->tally.records.at[place->index];
    record->first = LESSER(record->first, event->first);
    record->last = GREATER(record->last, event->first);
    for (size_t kind = 0; kind < SERVED_KIND_COUNT; kind++)
        record->bytes[kind] += event->bytes[kind];
    record->omits_snapshots |= event->omits_snapshots;
    add_snapshots(counter, &event->snapshots, share, record);
}

bool access_counter_mark_upload(access_counter *counter, const access_record *event, bool is_commit) {
    const record_place *place = find_unfinished(counter, event);
    if (!place)
        return false;
    access_record *record = &counter->tally.records.at[place->index];
    bool changes = is_commit || !record->has_uploaded;
    record->has_uploaded = true;
    record->has_committed = is_commit;
    return changes;
}

int64_t access_counter_last_summary(const access_counter *counter, const access_record *event) {
    const record_place *place = find_unfinished(counter, event);
    return place ? place->last_summary : 0;
}
