#include "journal/reserve.h"

#include "crypto/seal.h"
#include "format/layout.h"
#include "journal/internal.h"

#define RESERVE_BYTES MIB

status journal_free_reserve(const journal *j) {
    SCOPED(strings) checkpoints = {0};
    TRY(store_remove(j->keys, layout_reserve().s));
    TRY(store_names(j->keys, layout_prefix(BLOB_CHECKPOINT, NULL).s, &checkpoints));
    vec_each (name, &checkpoints)
        if (layout_parse(*name).kind == BLOB_CHECKPOINT)
            TRY(store_remove(j->keys, *name));
    return OK;
}

status journal_restore_reserve(const journal *j) {
    status result = store_require_byte(j->keys, layout_reserve().s, RESERVE_BYTES - 1);
    if (result != ERR_NOT_FOUND && result != ERR_DAMAGED)
        return result;
    if (store_space(j->keys) < 4 * RESERVE_BYTES)
        return OK;

    /* A file system that compresses would store zeros in no room at all. */
    SCOPED(buf) noise = {0};
    random_bytes(buf_extend(&noise, RESERVE_BYTES), RESERVE_BYTES);
    span bytes = buf_span(&noise);
    result = store_put(j->keys, layout_reserve().s, &bytes, 1);
    return result == ERR_FULL ? OK : result;
}
