#include "client/backup/walk_order.h"

/* This is the order of bytes, but for a slash, which comes before every other byte. */
int compare_walk_order(span a, span b) {
    if (a.n == b.n && span_equal(a, b))
        return 0;
    size_t shorter = LESSER(a.n, b.n);
    size_t i = 0;
    while (i < shorter && a.p[i] == b.p[i])
        i++;
    if (i == shorter)
        return ORDER(a.n, b.n);
    if (a.p[i] == '/')
        return -1;
    if (b.p[i] == '/')
        return 1;
    return ORDER(a.p[i], b.p[i]);
}

static int compare_paths(const void *a, const void *b) {
    return compare_walk_order(span_text(*(char *const *)a), span_text(*(char *const *)b));
}

void sort_in_walk_order(strings *paths) {
    vec_sort(paths, compare_paths);
}
