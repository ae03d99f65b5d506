#include "base/memory.h"

#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

void out_of_memory(void) {
    fputs("reed: out of memory\n", stderr);
    _exit(1);
}

static void *checked(void *p) {
    if (!p)
        out_of_memory();
    return p;
}

void *xcalloc(size_t count, size_t size) {
    return checked(calloc(count ? count : 1, size));
}

void *xrealloc(void *p, size_t size) {
    return checked(realloc(p, size ? size : 1));
}

char *xstrdup(const char *s) {
    return checked(strdup(s));
}

char *xstrndup(const void *s, size_t n) {
    char *copy = xcalloc(n + 1, 1);
    if (n)
        memcpy(copy, s, n);
    return copy;
}

char *xprintf(const char *format, ...) {
    char *text = NULL;
    va_list args;
    va_start(args, format);
    int n = vasprintf(&text, format, args);
    va_end(args);
    return checked(n < 0 ? NULL : text);
}

void wipe(void *p, size_t n) {
    if (n)
        sodium_memzero(p, n);
}

void *vec_grow(void *array, size_t *n, size_t *cap, size_t size) {
    uint8_t *at;
    memcpy(&at, array, sizeof at);
    if (*n == *cap) {
        *cap = *cap ? *cap * 2 : 8;
        at = checked(reallocarray(at, *cap, size));
        memcpy(array, &at, sizeof at);
    }
    return memset(at + (*n)++ * size, 0, size);
}

void strings_add(strings *list, const char *s) {
    vec_add(list, xstrdup(s));
}

bool strings_has(const strings *list, const char *s) {
    vec_each (item, list)
        if (strcmp(*item, s) == 0)
            return true;
    return false;
}

void strings_remove(strings *list, const char *s) {
    size_t kept = 0;
    vec_each (item, list) {
        if (strcmp(*item, s) == 0)
            free(*item);
        else
            list->at[kept++] = *item;
    }
    list->n = kept;
}

int compare_strings(const void *a, const void *b) {
    return strcmp(*(char *const *)a, *(char *const *)b);
}

void strings_sort_unique(strings *list) {
    vec_sort(list, compare_strings);
    size_t kept = 0;
    vec_each (item, list) {
        if (kept && strcmp(*item, list->at[kept - 1]) == 0)
            free(*item);
        else
            list->at[kept++] = *item;
    }
    list->n = kept;
}

void strings_free(strings *list) {
    vec_each (item, list)
        free(*item);
    free(list->at);
    *list = (strings){0};
}
