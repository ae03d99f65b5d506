#include "client/upkeep/new_homes.h"

#include "base/operation.h"

/* What is stored here has lasted long, and no other vault has the same bundles. So it is worth compressing
 * well. */
enum { EXTRA_LEVELS = 4 };

void new_homes_free(new_homes *homes) {
    diskmap_free(&homes->by_fingerprint);
    diskmap_free(&homes->unread);
}

static STATUS is_leaving(new_homes *homes, const digest *package, bool *leaving) {
    LOCK(&homes->lock);
    return diskmap_get(homes->leaving, SPAN_OF(*package), NULL, leaving);
}

static STATUS put_extent(new_homes *homes, diskmap *map, span key, const extent *x) {
    SCOPED(buf) encoded = SECRET_BUF;
    extent_write(x, &encoded);
    LOCK(&homes->lock);
    return diskmap_put(map, key, buf_span(&encoded));
}

static STATUS get_home(new_homes *homes, const digest *fingerprint, buf *encoded, bool *found) {
    LOCK(&homes->lock);
    return diskmap_get(&homes->by_fingerprint, SPAN_OF(*fingerprint), encoded, found);
}

status new_homes_find(new_homes *homes, const digest *fingerprint, extent *out, bool *found) {
    SCOPED(buf) encoded = SECRET_BUF;
    TRY(get_home(homes, fingerprint, &encoded, found));
    if (!*found)
        return OK;
    reader in = reader_of(buf_span(&encoded));
    extent_read(&in, out);
    bool leaving;
    TRY(is_leaving(homes, &out->chunk.package, &leaving));
    *found = !leaving;
    return OK;
}

static status ignore_start(entry_consumer *self, const entry_start *start) {
    (void)self;
    (void)start;
    return OK;
}

static status ignore_end(entry_consumer *self, entry_outcome outcome) {
    (void)self;
    (void)outcome;
    return OK;
}

static status note_stored(entry_consumer *self, const extent *x) {
    new_homes *homes = (new_homes *)self;
    if (x->kind != EXTENT_CHUNK)
        return OK;
    /* This key has the chunks of a package read back together. */
    digest key[] = {x->chunk.package, x->chunk.fingerprint};
    return put_extent(homes, &homes->unread, SPAN_OF(key), x);
}

/* The pipeline takes it as a file of one chunk, and ends a bundle where the uid changes. The same uid in
 * another signer's snapshot is another owner, so the pipeline is given a count instead. */
static STATUS store_again(new_homes *homes, span chunk, uint64_t user) {
    homes->user_changes += user != homes->last_user;
    homes->last_user = user;
    entry_start start = {.e = {.type = ENTRY_FILE, .uid = homes->user_changes}};
    TRY(pipeline_begin_entry(homes->pipeline, &start));
    TRY(pipeline_add_bytes(homes->pipeline, chunk));
    return pipeline_end_entry(homes->pipeline, END_WHOLE);
}

/* The item's offset has the snapshot's signer and the file's uid. */
static status take_chunk(void *context, const fetch_item *item) {
    new_homes *homes = context;
    if (item->fault)
        return OK;
    const extent *source = item->is_substituted ? &item->source : &item->x;
    bool leaving;
    TRY(is_leaving(homes, &source->chunk.package, &leaving));
    if (leaving)
        return store_again(homes, item->data, item->offset);
    return put_extent(homes, &homes->by_fingerprint, SPAN_OF(source->chunk.fingerprint), source);
}

status new_homes_begin(new_homes *homes, diskmap *leaving) {
    session *s = homes->v->s;
    homes->consumer = (entry_consumer){.begin = ignore_start, .extent = note_stored, .end = ignore_end};
    homes->leaving = leaving;
    pipeline_config config = {.s = s,
                              .v = homes->v,
                              .token = homes->token,
                              .format = session_format(s),
                              .consumer = &homes->consumer,
                              .report = homes->report,
                              .extra_levels = EXTRA_LEVELS,
                              .verifies = true};
    TRY(pipeline_start(&config, &homes->pipeline));
    homes->fetch = fetcher_new(homes->v, true, take_chunk, homes);
    return OK;
}

status new_homes_seek(new_homes *homes, const extent *x, chunk_user user) {
    extent home;
    bool found;
    TRY(new_homes_find(homes, &x->chunk.fingerprint, &home, &found));
    return found ? OK : fetcher_add(homes->fetch, x, NULL, (uint64_t)user.signer << 32 | user.uid);
}

static status take_read_back(void *context, const fetch_item *item) {
    new_homes *homes = context;
    if (item->fault == fetch_stopped)
        return OK;
    if (item->fault || item->is_substituted)
        return failure(ERR_DAMAGED, "data that was just stored cannot be read back, so nothing was given up");
    return put_extent(homes, &homes->by_fingerprint, SPAN_OF(item->x.chunk.fingerprint), &item->x);
}

static STATUS read_back(new_homes *homes) {
    OWNED(fetcher) fetch = fetcher_new(homes->v, false, take_read_back, homes);
    SCOPED(buf) key = {0};
    SCOPED(buf) encoded = SECRET_BUF;
    for (;;) {
        bool found;
        TRY(diskmap_next(&homes->unread, &key, &encoded, &found));
        if (!found)
            return fetcher_drain(fetch);
        reader in = reader_of(buf_span(&encoded));
        extent x;
        extent_read(&in, &x);
        TRY(fetcher_add(fetch, &x, NULL, 0));
    }
}

status new_homes_finish(new_homes *homes, status result) {
    if (result == OK)
        result = fetcher_drain(homes->fetch);
    fetcher_free(TAKE(homes->fetch));
    result = pipeline_finish(TAKE(homes->pipeline), result);
    if (result == OK)
        result = read_back(homes);
    diskmap_free(&homes->unread);
    return result;
}
