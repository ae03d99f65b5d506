#include "client/restic/blob_table.h"

enum { PAGE_ROWS = 256 };

typedef struct blob_row {
    uint64_t id_prefix;
    blob_place place;
} blob_row;

void blob_table_free(blob_table *table) {
    for (size_t i = 0; i < COUNT(table->shards); i++) {
        vec_each (page, &table->shards[i].pages)
            free(*page);
        free(table->shards[i].pages.at);
    }
}

static blob_row *row_at(const blob_shard *shard, size_t number) {
    return &shard->pages.at[number / PAGE_ROWS][number % PAGE_ROWS];
}

static int compare_rows(const void *first, const void *second) {
    const blob_row *a = first, *b = second;
    if (a->id_prefix != b->id_prefix)
        return ORDER(a->id_prefix, b->id_prefix);
    return memcmp(&a->place, &b->place, sizeof a->place);
}

/* The first sorted row that is not before `wanted`. */
static size_t lower_bound(const blob_shard *shard, const blob_row *wanted) {
    size_t low = 0;
    for (size_t high = shard->sorted; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (compare_rows(row_at(shard, middle), wanted) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void blob_table_add(blob_table *table, const digest *blob, const blob_place *place) {
    blob_shard *shard = &table->shards[blob->b[0]];
    blob_row added = {digest_prefix(blob), *place};
    size_t at = lower_bound(shard, &added);
    if (at < shard->sorted && compare_rows(row_at(shard, at), &added) == 0)
        return;
    if (shard->count == shard->pages.n * PAGE_ROWS)
        vec_add(&shard->pages, xcalloc(PAGE_ROWS, sizeof(blob_row)));
    *row_at(shard, shard->count++) = added;
    table->count++;
}

static void sort_shard(blob_shard *shard) {
    AUTO_FREE VEC(blob_row) rows = {0};
    for (size_t i = 0; i < shard->count; i++)
        vec_add(&rows, *row_at(shard, i));
    vec_sort(&rows, compare_rows);
    shard->count = 0;
    vec_each (row, &rows)
        if (row == rows.at || compare_rows(row - 1, row) != 0)
            *row_at(shard, shard->count++) = *row;
    shard->sorted = shard->count;
}

void blob_table_sort(blob_table *table) {
    table->count = 0;
    for (size_t i = 0; i < COUNT(table->shards); i++) {
        blob_shard *shard = &table->shards[i];
        if (shard->sorted < shard->count)
            sort_shard(shard);
        table->count += shard->count;
    }
}

const blob_place *blob_table_find(const blob_table *table, const digest *blob, size_t number) {
    const blob_shard *shard = &table->shards[blob->b[0]];
    blob_row wanted = {.id_prefix = digest_prefix(blob)};
    size_t at = lower_bound(shard, &wanted) + number;
    if (at >= shard->sorted || row_at(shard, at)->id_prefix != wanted.id_prefix)
        return NULL;
    return &row_at(shard, at)->place;
}
