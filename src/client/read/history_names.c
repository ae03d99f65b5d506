/* Finding the items of a history by name. */
#include "base/clock.h"
#include "base/text.h"
#include "client/read/history.h"
#include "client/read/latest.h"

#include <strings.h>

static STATUS check_prefix(const char *name) {
    size_t length = strlen(name);
    bool is_hex = strspn(name, "0123456789abcdefABCDEF") == length;
    if (!is_hex || length == 0 || length > 2 * sizeof(digest))
        return failure(ERR_USAGE, "\"%s\" is not a snapshot: give an id, the start of one, or \"latest\"",
                       name);
    return OK;
}

static bool id_starts_with(const digest *id, const char *prefix) {
    return strncasecmp(hex_id(id).s, prefix, strlen(prefix)) == 0;
}

static STATUS no_such_snapshot(const history *h, const char *prefix) {
    vec_each (id, &h->filtered_out)
        if (id_starts_with(id, prefix))
            return failure(
                ERR_NOT_FOUND,
                "snapshot %s exists, but does not pass the filters (--host, --user, --path, --tag, "
                "--before, --after). An id needs none of them",
                short_id(id).s);
    return failure(h->damaged ? ERR_DAMAGED : ERR_NOT_FOUND,
                   "there is no snapshot %s that you can use. See: reed snapshots%s", prefix,
                   h->scope == DELETED_SNAPSHOTS ? " --deleted" : "");
}

status history_find(const history *h, const char *name, history_item **out) {
    *out = NULL;
    if (is_latest_name(name)) {
        int64_t now = clock_unix();
        TRY(latest_snapshot(h, NULL, now, out));
        warn_about_latest(h, *out, now);
        return OK;
    }
    TRY(check_prefix(name));
    vec_each (item, &h->items) {
        if (!id_starts_with(&item->root.id, name))
            continue;
        if (*out)
            return failure(ERR_FAILED,
                           "%s is ambiguous: snapshots %.16s and %.16s both start so. Give more digits", name,
                           hex_id(&(*out)->root.id).s, hex_id(&item->root.id).s);
        *out = item;
    }
    return *out ? OK : no_such_snapshot(h, name);
}

status history_mark(const history *h, const char *name, bool *marked) {
    if (is_latest_name(name)) {
        history_item *latest;
        TRY(history_find(h, name, &latest));
        marked[latest - h->items.at] = true;
        return OK;
    }
    TRY(check_prefix(name));
    bool any = false;
    for (size_t i = 0; i < h->items.n; i++) {
        if (id_starts_with(&h->items.at[i].root.id, name)) {
            marked[i] = true;
            any = true;
        }
    }
    return any ? OK : no_such_snapshot(h, name);
}
