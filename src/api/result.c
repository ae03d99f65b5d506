#include "api/result.h"

#include <stdalign.h>

/* What the caller holds is the address of `contents`. */
typedef struct {
    VEC(void *) parts;
    alignas(max_align_t) uint8_t contents[];
} result_block;

static result_block *block_of(const void *result) {
    return (result_block *)((const uint8_t *)result - offsetof(result_block, contents));
}

void *result_new(size_t size) {
    result_block *block = xcalloc(1, sizeof *block + size);
    return block->contents;
}

void *result_add(void *result, size_t count, size_t size) {
    void *part = xcalloc(count, size);
    vec_add(&block_of(result)->parts, part);
    return part;
}

const char *result_text(void *result, const char *text) {
    if (!text)
        return NULL;
    size_t size = strlen(text) + 1;
    return memcpy(result_add(result, 1, size), text, size);
}

const reed_time *result_time(void *result, int64_t seconds) {
    if (seconds == 0)
        return NULL;
    reed_time *time = result_add(result, 1, sizeof *time);
    time->seconds = seconds;
    return time;
}

reed_strings result_strings(void *result, const strings *list) {
    const char **items = result_add(result, list->n, sizeof *items);
    for (size_t i = 0; i < list->n; i++)
        items[i] = result_text(result, list->at[i]);
    return (reed_strings){.items = items, .count = list->n};
}

void reed_free(const void *result) {
    if (!result)
        return;
    result_block *block = block_of(result);
    vec_each (part, &block->parts)
        free(*part);
    free(block->parts.at);
    free(block);
}
