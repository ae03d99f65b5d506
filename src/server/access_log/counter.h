/* Adding requests to a tally, within bounds that no member can break. It is not thread-safe.
 *
 * Nothing is ever dropped. Past a member's allowance their records lose detail, but keep every byte. */
#pragma once

#include "base/idmap.h"
#include "format/access_batch.h"

/* One member's allowance in one tally. Further requests go into one record for each vault, without an
 * address. */
enum { RECORDS_PER_MEMBER = 256, SNAPSHOTS_PER_MEMBER = 4096 };
/* A tally that has reached about this size when it is encoded takes only one more record for each member and
 * kind. A server closes it long before that, unless it cannot store it. */
#define TALLY_FULL_BYTES (4 * MIB)

typedef struct {
    access_tally tally;
    size_t bytes;    /* at least the size of its encoding */
    idmap newest;    /* from the hash of a kind, member, vault and address to their newest record's place */
    idmap by_member; /* what each has used of their allowance */
} access_counter;
void access_counter_free(access_counter *counter);

/* `event` has the time of the request in `first`. `summary` is the serial of a summary that the request
 * got, or 0. */
void access_counter_add(access_counter *counter, const access_record *event, int64_t summary);
/* Marks the record that such a read would join, and returns whether that changed one. */
bool access_counter_mark_upload(access_counter *counter, const access_record *event, bool is_commit);
/* The last summary that was counted in that record, or 0. */
int64_t access_counter_last_summary(const access_counter *counter, const access_record *event);
