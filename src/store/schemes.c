/* The table of back ends, and the choice of one by a store's URL. */
#include "base/text.h"
#include "store/wrapper.h"

typedef struct {
    const char *prefix;
    const char *synopsis; /* for the user whose URL has none of the prefixes */
    status (*open)(const char *url, store **out);
} store_scheme;

/* An address without a scheme is a directory. */
static const store_scheme schemes[] = {
    {.prefix = "s3:", .synopsis = "s3:https://HOST/BUCKET/PREFIX", .open = s3_store_open},
    {.prefix = "sftp:", .synopsis = "sftp:USER@HOST:PATH", .open = sftp_store_open},
};

bool names_a_scheme(const char *address) {
    size_t word = strspn(address, "abcdefghijklmnopqrstuvwxyz0123456789");
    return (word && address[word] == ':') || strstr(address, "://");
}

bool store_knows_scheme(const char *address) {
    for (size_t i = 0; i < COUNT(schemes); i++)
        if (starts_with(address, schemes[i].prefix))
            return true;
    return false;
}

/* The message does not quote the URL, since that may hold a password. */
static STATUS refuse_unknown_scheme(void) {
    SCOPED(buf) choices = {0};
    for (size_t i = 0; i < COUNT(schemes); i++)
        buf_printf(&choices, ", or %s", schemes[i].synopsis);
    return failure(ERR_USAGE, "a store is a directory%s. Write ./ before a directory whose name has a colon",
                   buf_string(&choices));
}

static STATUS open_backend(const char *url, store **out) {
    if (!names_a_scheme(url))
        return directory_store_open(url, out);
    for (size_t i = 0; i < COUNT(schemes); i++)
        if (starts_with(url, schemes[i].prefix))
            return schemes[i].open(url, out);
    return refuse_unknown_scheme();
}

status store_open(const char *url, store **out) {
    store *backend = NULL;
    TRY(open_backend(url, &backend));
    /* The limit lies inside the retries, so that every attempt counts against it. */
    *out = retrying_store(throttled_store(backend));
    return OK;
}
