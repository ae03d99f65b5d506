/* Allocation, release bound to scope, and growable arrays.
 *
 * Running out of memory ends the process: every operation is safe against a crash, and every length
 * from outside is capped before it gets here. */
#pragma once

#include "reed.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))
#define ORDER(a, b) (((a) > (b)) - ((a) < (b)))

#define NONNULL __attribute__((returns_nonnull))
NONNULL void *xcalloc(size_t count, size_t size);
NONNULL void *xrealloc(void *p, size_t size);
NONNULL char *xstrdup(const char *s);
NONNULL char *xstrndup(const void *s, size_t n);
NONNULL char *xprintf(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Ends the process if a library call failed that can only fail for lack of memory. */
_Noreturn void out_of_memory(void);
static inline void require_memory(bool worked) {
    if (!worked)
        out_of_memory();
}

void wipe(void *p, size_t n);

/* `SCOPED(t) x` calls t_free(&x) at the end of the scope; `OWNED(t) p` calls t_free(p) if p is set. */
#define SCOPED(type) __attribute__((cleanup(type##_free))) type
#define OWNED(type) __attribute__((cleanup(type##_release))) type * /* NOLINT(bugprone-macro-parentheses) */
#define DEFINE_OWNED(type, free_function)                                                                    \
    static inline void type##_release(type **p) { /* NOLINT(bugprone-macro-parentheses) */                   \
        if (*p)                                                                                              \
            free_function(*p);                                                                               \
    }
/* Gives a plain type that holds a secret a _free that wipes it. */
#define DEFINE_WIPED(type)                                                                                   \
    static inline void type##_free(type *p) { /* NOLINT(bugprone-macro-parentheses) */                       \
        wipe(p, sizeof *p);                                                                                  \
    }

/* Frees a pointer, or the array of a VEC, at the end of the scope. */
static inline void free_pointee(void *p) {
    void *block;
    memcpy(&block, p, sizeof block);
    free(block);
}
#define AUTO_FREE __attribute__((cleanup(free_pointee)))

/* Moves a pointer out of its owner. */
static inline void *take_pointee(void *p) {
    void *value, *none = NULL;
    memcpy(&value, p, sizeof value);
    memcpy(p, &none, sizeof none);
    return value;
}
#define TAKE(pointer) ((__typeof__(pointer))take_pointee(&(pointer)))

#define VEC(type)                                                                                            \
    struct {                                                                                                 \
        type *at; /* NOLINT(bugprone-macro-parentheses) */                                                   \
        size_t n, cap;                                                                                       \
    }
NONNULL void *vec_grow(void *array, size_t *n, size_t *cap, size_t size);
/* Appends a zeroed element and returns its address, which holds until the next push. */
#define vec_push(v)                                                                                          \
    ((__typeof__((v)->at))vec_grow(&(v)->at, &(v)->n, &(v)->cap, sizeof(__typeof__(*(v)->at))))
#define vec_add(v, value)                                                                                    \
    do {                                                                                                     \
        __typeof__(*(v)->at) added_ = (value);                                                               \
        *vec_push(v) = added_;                                                                               \
    } while (0)
/* NOLINTNEXTLINE(bugprone-macro-parentheses) */
#define vec_each(item, v) for (__typeof__(*(v)->at) *item = (v)->at; item && item < (v)->at + (v)->n; item++)
#define vec_sort(v, compare)                                                                                 \
    ((v)->n > 1 ? qsort((v)->at, (v)->n, sizeof(__typeof__(*(v)->at)), compare) : (void)0)

/* A list that owns its strings. */
typedef VEC(char *) strings;
void strings_add(strings *list, const char *s);
bool strings_has(const strings *list, const char *s);
void strings_remove(strings *list, const char *s);
/* For qsort and bsearch, on an array of pointers to strings. */
int compare_strings(const void *a, const void *b);
void strings_sort_unique(strings *list);
void strings_free(strings *list);
/* The same strings as the public interface takes them. They are borrowed. */
static inline reed_strings strings_view(const strings *list) {
    return (reed_strings){.items = (const char *const *)list->at, .count = list->n};
}

/* Frees a result of the public interface at the end of the scope. */
static inline void free_result_pointee(void *p) {
    reed_free(take_pointee(p));
}
#define AUTO_RESULT __attribute__((cleanup(free_result_pointee)))
