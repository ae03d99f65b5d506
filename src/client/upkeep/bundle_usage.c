#include "client/upkeep/bundle_usage.h"

void usage_count_free(usage_count *count) {
    diskmap_free(&count->counted);
    diskmap_free(&count->usage);
}

static STATUS count_place(usage_count *count, const extent *x, chunk_user user) {
    chunk_place place = place_of_chunk(x);
    bool is_new = false, found;
    if (x->chunk.bundle_size)
        TRY(diskmap_add(&count->counted, SPAN_OF(place), &is_new));
    if (!is_new)
        return OK;
    SCOPED(buf) stored = {0};
    bundle_usage usage = {.size = x->chunk.bundle_size, .by_write_only_host = user.by_write_only_host};
    TRY(diskmap_get(&count->usage, SPAN_OF(place.package), &stored, &found));
    if (found)
        memcpy(&usage, stored.p, sizeof usage);
    usage.live_bytes += x->size;
    return diskmap_put(&count->usage, SPAN_OF(place.package), SPAN_OF(usage));
}

static status count_use(void *context, const chunk_use *use) {
    for (size_t i = 0; i < use->place_count; i++)
        TRY(count_place(context, &use->places[i], use->user));
    return OK;
}

status usage_count_take(chunk_census *census, usage_count *out) {
    return chunk_census_walk(census, count_use, out);
}

status usage_count_next(usage_count *count, buf *id, bundle_usage *out, bool *found) {
    SCOPED(buf) stored = {0};
    TRY(diskmap_next(&count->usage, id, &stored, found));
    if (*found)
        memcpy(out, stored.p, sizeof *out);
    return OK;
}
