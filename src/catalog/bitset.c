#include "catalog/bitset.h"

enum { PAGE_BYTES = 512, PAGE_BITS = PAGE_BYTES * 8, PAGES_IN_MEMORY = 4096, GROUP_STRIDE = 1021 };

struct bitset_page {
    int64_t key[2]; /* the group, and the number of the page in it */
    bool loaded, dirty;
    uint8_t bits[PAGE_BYTES];
};

static STATUS page_for(bitset *s, int64_t group, int64_t number, struct bitset_page **out) {
    if (!s->pages)
        s->pages = xcalloc(PAGES_IN_MEMORY, sizeof *s->pages);
    int64_t key[2] = {group, (int64_t)((uint64_t)number / PAGE_BITS)};
    /* Each page has one place in memory. A prime stride keeps the pages of different groups apart. */
    uint64_t place = (uint64_t)group * GROUP_STRIDE + (uint64_t)key[1];
    struct bitset_page *page = &s->pages[place % PAGES_IN_MEMORY];
    *out = page;
    if (page->loaded && memcmp(page->key, key, sizeof key) == 0)
        return OK;
    if (page->dirty)
        TRY(diskmap_put(&s->spilled, SPAN_OF(page->key), SPAN_OF(page->bits)));
    SCOPED(buf) stored = {0};
    bool found;
    TRY(diskmap_get(&s->spilled, SPAN_OF(key), &stored, &found));
    *page = (struct bitset_page){.key = {key[0], key[1]}, .loaded = true};
    reader r = reader_of(buf_span(&stored));
    rd_value(&r, page->bits);
    return OK;
}

status bitset_add(bitset *s, int64_t group, int64_t number, bool *was_set) {
    struct bitset_page *page;
    TRY(page_for(s, group, number, &page));
    uint64_t place = (uint64_t)number % PAGE_BITS;
    uint8_t *byte = &page->bits[place / 8];
    uint8_t bit = (uint8_t)(1 << place % 8);
    if (was_set)
        *was_set = *byte & bit;
    *byte |= bit;
    page->dirty = true;
    return OK;
}

status bitset_has(bitset *s, int64_t group, int64_t number, bool *is_set) {
    struct bitset_page *page;
    TRY(page_for(s, group, number, &page));
    uint64_t place = (uint64_t)number % PAGE_BITS;
    *is_set = page->bits[place / 8] >> place % 8 & 1;
    return OK;
}

void bitset_free(bitset *s) {
    diskmap_free(&s->spilled);
    free(TAKE(s->pages));
}
