#include "api/transfer.h"

#include "api/result.h"
#include "api/snapshot.h"

reed_transfer_result *transfer_result_new(const transfer *t) {
    reed_transfer_result *result = result_new(sizeof *result);
    const reed_transferred_snapshot **list =
        result_add(result, t->done.n, sizeof(const reed_transferred_snapshot *));
    *result = (reed_transfer_result){.vault = result_text(result, t->name),
                                     .snapshots = list,
                                     .bytes_read = t->bytes_read,
                                     .bytes_uploaded = t->bytes_uploaded};
    vec_each (done, &t->done) {
        reed_transferred_snapshot *item = result_add(result, 1, sizeof *item);
        *item = (reed_transferred_snapshot){.original = public_id(&done->original),
                                            .snapshot = public_id(&done->snapshot),
                                            .time = public_time(done->time),
                                            .added = done->is_added,
                                            .lost = done->lost};
        list[result->count++] = item;
        result->added += done->is_added;
        result->incomplete |= done->lost > 0;
    }
    return result;
}
