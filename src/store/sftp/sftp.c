/* The store on an SFTP server: the same files as in a directory store. */
#include "store/sftp/sftp.h"

#include "base/clock.h"

/* Every upload asks for the free space. While there is plenty, a recent answer saves that round trip. */
#define PLENTY_OF_SPACE (4096 * (uint64_t)MIB)
#define SPACE_MEMORY_SECONDS 5.0

char *sftp_path_of(const sftp_store *s, const char *name) {
    bool is_top = strcmp(s->address.path, "/") == 0;
    return xprintf("%s/%s", is_top ? "" : s->address.path, name);
}

static STATUS with_context(status result, const char *verb, const store *s, const char *name) {
    if (result == OK || result == ERR_INTERRUPTED)
        return result;
    return failure(result, "cannot %s %s in %s: %s", verb, *name ? name : "the files", s->url,
                   status_message());
}

static status put_method(store *base, const store_upload *upload) {
    sftp_store *s = (sftp_store *)base;
    SCOPED(sftp_lease) lease = {0};
    status result = sftp_pool_lease(s->pool, &lease);
    if (result == OK)
        result = sftp_put_blob(s, lease.connection, upload);
    return with_context(result, "write", base, upload->name);
}

static status get_method(store *base, const char *name, size_t max, buf *out) {
    sftp_store *s = (sftp_store *)base;
    AUTO_FREE char *path = sftp_path_of(s, name);
    SCOPED(sftp_lease) lease = {0};
    status result = sftp_pool_lease(s->pool, &lease);
    if (result == OK)
        result = sftp_get_blob(lease.connection, path, max, out);
    return with_context(result, "read", base, name);
}

static status read_method(store *base, const char *name, uint64_t offset, const store_stretch *stretches,
                          size_t count) {
    sftp_store *s = (sftp_store *)base;
    AUTO_FREE char *path = sftp_path_of(s, name);
    SCOPED(sftp_lease) lease = {0};
    status result = sftp_pool_lease(s->pool, &lease);
    if (result == OK)
        result = sftp_read_blob(lease.connection, path, offset, stretches, count);
    return with_context(result, "read", base, name);
}

static status list_page_method(store *base, store_listing *listing) {
    sftp_store *s = (sftp_store *)base;
    SCOPED(sftp_lease) lease = {0};
    status result = sftp_pool_lease(s->pool, &lease);
    if (result == OK)
        result = sftp_list_blobs(s, lease.connection, listing);
    return with_context(result, "list", base, listing->prefix);
}

static status remove_method(store *base, const char *name) {
    sftp_store *s = (sftp_store *)base;
    SCOPED(sftp_lease) lease = {0};
    status result = sftp_pool_lease(s->pool, &lease);
    if (result == OK)
        result = sftp_remove_blob(s, lease.connection, name);
    return with_context(result, "delete", base, name);
}

uint64_t sftp_free_space(const sftp_store *s, sftp_connection *c) {
    if (!sftp_offers(c, SFTP_STATVFS))
        return UINT64_MAX;
    sftp_reply reply = {.code = FX_FAILURE};
    BEST_EFFORT(sftp_await(c, sftp_queue_statvfs(c, s->address.path), &reply));
    return reply.code == FX_OK ? sftp_decode_free_space(reply.bytes) : UINT64_MAX;
}

static bool recall_plenty(sftp_store *s, uint64_t *space) {
    LOCK(&s->lock);
    *space = s->space;
    return s->space >= PLENTY_OF_SPACE && clock_seconds() < s->space_told_at + SPACE_MEMORY_SECONDS;
}

static uint64_t space_method(store *base) {
    sftp_store *s = (sftp_store *)base;
    uint64_t space;
    if (recall_plenty(s, &space))
        return space;
    SCOPED(sftp_lease) lease = {0};
    BEST_EFFORT(sftp_pool_lease(s->pool, &lease));
    if (!lease.connection)
        return UINT64_MAX;
    space = sftp_free_space(s, lease.connection);
    LOCK(&s->lock);
    s->space = space;
    s->space_told_at = clock_seconds();
    return space;
}

static void close_method(store *base) {
    sftp_store *s = (sftp_store *)base;
    sftp_pool_free(s->pool);
    sftp_address_free(&s->address);
    strings_free(&s->durable);
    free(s);
}

status sftp_store_open(const char *url, store **out) {
    static const store_methods methods = {
        .put = put_method,
        .get = get_method,
        .read = read_method,
        .list_page = list_page_method,
        .remove = remove_method,
        .space = space_method,
        .close = close_method,
    };
    /* A server without hard links refuses every put-if-absent, which store_probe reports. A gap in a read
     * costs nothing, since it is not fetched. */
    static const store_abilities abilities = {
        .remote = true,
        .put_if_absent = true,
        .streams_uploads = true,
        .knows_free_space = true,
        .read_gap = 16 * MIB,
    };
    SCOPED(sftp_address) address = {0};
    TRY(sftp_address_parse(url, &address));
    sftp_store *s = xcalloc(1, sizeof *s);
    s->base = (store){.methods = &methods, .url = xstrdup(url), .abilities = abilities};
    s->address = address;
    address = (sftp_address){0};
    s->pool = sftp_pool_new(&s->address.server);
    *out = &s->base;
    return OK;
}
