#include "client/backup/sources/restic/routes.h"

#include <limits.h>

static char *as_in_tree(const char *path) {
    bool is_of_windows = *path != '/';
    SCOPED(buf) spelled = {0};
    while (*path) {
        size_t size = strcspn(path, is_of_windows ? "/\\:" : "/");
        if (size)
            buf_printf(&spelled, "/%.*s", (int)size, path);
        path += GREATER(size, 1);
    }
    return xprintf("%s/", buf_string(&spelled));
}

routes routes_of(const strings *paths) {
    routes r = {0};
    vec_each (path, paths)
        if (strlen(*path) < PATH_MAX)
            vec_add(&r.paths, as_in_tree(*path));
    strings_sort_unique(&r.paths);
    vec_each (path, &r.paths)
        for (const char *slash = *path; slash[1]; slash = strchr(slash + 1, '/'))
            vec_add(&r.tails, slash);
    vec_sort(&r.tails, compare_strings);
    return r;
}

void routes_free(routes *r) {
    strings_free(&r->paths);
    free(r->tails.at);
}

static int compare_with_start(const void *start, const void *tail) {
    const char *text = *(const char *const *)start;
    return strncmp(text, *(const char *const *)tail, strlen(text));
}

static bool is_on_the_way(const routes *r, const char *path) {
    return r->tails.n && bsearch(&path, r->tails.at, r->tails.n, sizeof *r->tails.at, compare_with_start);
}

bool routes_may_pass(const routes *r, span path) {
    AUTO_FREE char *text = xprintf("%.*s/", (int)path.n, path.p);
    return is_on_the_way(r, text) &&
           !bsearch(&text, r->paths.at, r->paths.n, sizeof *r->paths.at, compare_strings);
}

bool routes_only_pass(const routes *r, span path, const restic_tree *tree) {
    vec_each (node, &tree->nodes) {
        span name = (*node)->e.name;
        AUTO_FREE char *below = xprintf("%.*s/%.*s/", (int)path.n, path.p, (int)name.n, name.p);
        if (!is_on_the_way(r, below))
            return false;
    }
    return tree->nodes.n > 0;
}
