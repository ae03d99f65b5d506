#include "store/sftp/address.h"

#include "base/text.h"

enum { MAX_ADDRESS_BYTES = 2048 };

void sftp_address_free(sftp_address *address) {
    destination_free(&address->server);
    free(TAKE(address->path));
}

static STATUS decode_percents(char *text) {
    char *to = text;
    for (const char *from = text; *from; from++, to++) {
        if (*from != '%') {
            *to = *from;
            continue;
        }
        AUTO_FREE char *digits = xstrndup(from + 1, strnlen(from + 1, 2));
        if (!hex_decode(digits, to, 1) || !*to)
            return failure(ERR_USAGE, "write a percent sign as %%25");
        from += 2;
    }
    *to = 0;
    return OK;
}

/* These two end the destination, and point `path` behind it. */
static STATUS split_url(char *text, char **path) {
    if (strpbrk(text, "?#"))
        return failure(ERR_USAGE, "write ? as %%3F, and # as %%23");
    char *slash = strchr(text, '/');
    if (!slash)
        return failure(ERR_USAGE, "it has no path");
    *slash = 0;
    *path = slash + 1;
    TRY(decode_percents(text));
    return decode_percents(*path);
}

static STATUS split_short_form(char *text, char **path) {
    char *colon = text + strcspn(text, ":[");
    if (*colon == '[')
        colon += strcspn(colon, "]");
    colon = strchr(colon, ':');
    if (!colon)
        return failure(ERR_USAGE, "it has no path");
    *colon = 0;
    *path = colon + 1;
    return OK;
}

static char *tidy_path(char *path) {
    SCOPED(buf) tidy = {0};
    const char *joint = *path == '/' ? "/" : "";
    const char *if_empty = *path == '/' ? "/" : ".";
    char *rest = NULL;
    for (const char *part = strtok_r(path, "/", &rest); part; part = strtok_r(NULL, "/", &rest)) {
        if (strcmp(part, ".") == 0)
            continue;
        buf_printf(&tidy, "%s%s", joint, part);
        joint = "/";
    }
    return xstrdup(tidy.n ? buf_string(&tidy) : if_empty);
}

static STATUS parse(const char *url, sftp_address *out) {
    if (strlen(url) > MAX_ADDRESS_BYTES)
        return failure(ERR_USAGE, "it is longer than %d bytes", MAX_ADDRESS_BYTES);
    bool is_url = starts_with(url, "sftp://");
    AUTO_FREE char *text = xstrdup(url + strlen(is_url ? "sftp://" : "sftp:"));
    char *path = NULL;
    TRY(is_url ? split_url(text, &path) : split_short_form(text, &path));
    TRY(destination_parse(text, &out->server));
    if (*path == '~')
        return failure(ERR_USAGE, "SFTP does not expand ~, but a relative path starts in the home directory");
    out->path = tidy_path(path);
    return OK;
}

/* The message does not quote the address, since that may hold a password. */
status sftp_address_parse(const char *url, sftp_address *out) {
    if (parse(url, out) == OK)
        return OK;
    return failure(ERR_USAGE,
                   "the SFTP address is not valid: %s. The forms are sftp:USER@HOST:PATH and "
                   "sftp://USER@HOST:PORT/PATH",
                   status_message());
}
