#include "store/ssh/destination.h"

#include "base/text.h"

#define LETTERS_AND_DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

enum { MAX_NAME_BYTES = 255 };

void destination_free(destination *d) {
    free(d->user);
    free(d->host);
    *d = (destination){0};
}

bool is_plain_text(const char *text) {
    return *text != '-' && strspn(text, LETTERS_AND_DIGITS "._-+@:%") == strlen(text);
}

static STATUS check_user(const char *user) {
    if (strchr(user, ':'))
        return failure(ERR_USAGE, "it takes no password: log in with a key");
    if (!*user || strlen(user) > MAX_NAME_BYTES)
        return failure(ERR_USAGE, "a user's name has 1 to %d bytes", MAX_NAME_BYTES);
    return OK;
}

static STATUS check_host(const char *host) {
    if (!*host || strlen(host) > MAX_NAME_BYTES)
        return failure(ERR_USAGE, "a host's name has 1 to %d bytes", MAX_NAME_BYTES);
    if (!is_plain_text(host))
        return failure(ERR_USAGE, "\"%s\" is not the name of a host", host);
    return OK;
}

static STATUS parse_port(const char *text, uint16_t *port) {
    uint64_t number = 0;
    if (parse_count(text, UINT16_MAX, &number) != OK || number == 0)
        return failure(ERR_USAGE, "a port is a number from 1 to 65535, and an IPv6 address goes in brackets");
    *port = (uint16_t)number;
    return OK;
}

status destination_parse(const char *text, destination *out) {
    /* A user's name may have an @ of its own. */
    const char *at = strrchr(text, '@');
    if (at) {
        out->user = xstrndup(text, (size_t)(at - text));
        TRY(check_user(out->user));
        text = at + 1;
    }
    const char *bracket = *text == '[' ? strchr(text, ']') : NULL;
    const char *rest = bracket ? bracket + 1 : text + strcspn(text, ":");
    if (bracket)
        out->host = xstrndup(text + 1, (size_t)(bracket - text - 1));
    else
        out->host = xstrndup(text, (size_t)(rest - text));
    if (*rest == ':')
        TRY(parse_port(rest + 1, &out->port));
    else if (*rest)
        return failure(ERR_USAGE, "only :PORT may follow the brackets of an IPv6 address");
    return check_host(out->host);
}
