#include "client/backup/cache/hints.h"

#include "client/read/chunk_reader.h"

status cache_verify_hints(cache *c, vault *v, const extents *chunks) {
    AUTO_FREE fetch_items hints = {0};
    vec_each (chunk, chunks) {
        extent found;
        if (cache_get_extent(c, &chunk->chunk.fingerprint, &found) == CACHED_HINT &&
            found.size == chunk->size)
            vec_push(&hints)->x = found;
    }
    SCOPED(chunk_reader) packages = {.v = v};
    for (size_t done = 0; done < hints.n;) {
        item_group group = {.at = hints.at + done, .n = hints.n - done};
        TRY(chunk_reader_read_some(&packages, &group));
        vec_each (item, &group)
            if (!item->fault)
                cache_put_chunk(c, &item->x);
        done += group.n;
    }
    return OK;
}
