#include "store/place.h"

#include "base/file.h"
#include "base/text.h"
#include "format/layout.h"

#include <sys/stat.h>

/* A directory that may not exist yet, as its nearest ancestor that does, and the path from there. */
typedef struct {
    char *existing;
    const char *rest;
    char *path;
} planned_directory;

static void planned_directory_free(planned_directory *directory) {
    free(directory->existing);
    free(directory->path);
}

/* `existing` has no links in it. It stays NULL if not even the root can be resolved. */
static void plan_directory(const char *address, planned_directory *out) {
    out->path = path_absolute(address);
    for (size_t length = strlen(out->path); !out->existing; length--) {
        out->rest = out->path + length;
        if (*out->rest == '/' || !*out->rest) {
            AUTO_FREE char *ancestor = length ? xstrndup(out->path, length) : xstrdup("/");
            out->existing = realpath(ancestor, NULL);
        }
        if (length == 0)
            break;
    }
}

static bool is_same_directory(const char *a, const char *b) {
    struct stat x, y;
    return stat(a, &x) == 0 && stat(b, &y) == 0 && x.st_dev == y.st_dev && x.st_ino == y.st_ino;
}

static bool has_ancestor(const char *path, const char *ancestor) {
    if (is_same_directory(path, ancestor))
        return true;
    AUTO_FREE char *parent = path_parent(path);
    return strcmp(parent, path) != 0 && has_ancestor(parent, ancestor);
}

static bool directory_lies_within(const char *inner_address, const char *outer_address) {
    SCOPED(planned_directory) inner = {0};
    SCOPED(planned_directory) outer = {0};
    plan_directory(inner_address, &inner);
    plan_directory(outer_address, &outer);
    if (!inner.existing || !outer.existing)
        return false;
    if (!*outer.rest)
        return has_ancestor(inner.existing, outer.existing);
    return is_same_directory(inner.existing, outer.existing) &&
           path_is_within(span_text(inner.rest), span_text(outer.rest));
}

/* Without its query, and with exactly one slash after each part. */
static char *plain_address(const char *address) {
    AUTO_FREE char *copy =
        xstrndup(address, names_a_scheme(address) ? strcspn(address, "?") : strlen(address));
    SCOPED(buf) plain = {0};
    for (char *rest = copy; rest;) {
        const char *part = strsep(&rest, "/");
        if (*part)
            buf_printf(&plain, "%s/", part);
    }
    return xstrdup(buf_string(&plain));
}

bool store_address_lies_within(const char *inner, const char *outer) {
    if (names_a_scheme(inner) != names_a_scheme(outer))
        return false;
    if (!names_a_scheme(inner))
        return directory_lies_within(inner, outer);
    AUTO_FREE char *plain_inner = plain_address(inner);
    AUTO_FREE char *plain_outer = plain_address(outer);
    return starts_with(plain_inner, plain_outer);
}

/* If the inner store lies below the outer one, the way from there is some end of its address. */
static STATUS look_for_probe(const store *inner, store *outer, const char *probe, bool *is_found) {
    AUTO_FREE char *address = plain_address(inner->url);
    for (const char *end = address; *end && !*is_found;) {
        end += strcspn(end, "/:") + 1;
        AUTO_FREE char *name = xprintf("%s%s", end, probe);
        if (*end == '/' || strchr(end, ':') || starts_with(end, "../") || strstr(end, "/../"))
            continue;
        status result = store_require_byte(outer, name, 0);
        if (!is_missing_or_damaged(result))
            TRY(result);
        *is_found = result == OK;
    }
    return OK;
}

status store_lies_within(store *inner, store *outer, bool *is_within) {
    *is_within = store_address_lies_within(inner->url, outer->url);
    if (*is_within)
        return OK;
    blob_name probe = layout_new_probe();
    span bytes = span_text("probe");
    TRY(store_put(inner, probe.s, &bytes, 1));
    status result = look_for_probe(inner, outer, probe.s, is_within);
    BEST_EFFORT(store_remove(inner, probe.s));
    return result;
}
