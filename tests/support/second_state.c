#include "support/second_state.h"

#include <inttypes.h>

enum { MOST_ROWS = 8192 };

page_state *empty_state(void) {
    static const char *const columns[TABLES] = {
        [COUNTERS] = "nn",      [VAULTS] = "nbbnnnnn", [BLOBS] = "nbnnnn",     [PIECES] = "nbnnnnn",
        [OBJECTS] = "nnnnnb",   [CLAIMS] = "nnnn",     [SNAPSHOTS] = "nbnnnb", [SIGNERS] = "nnnn",
        [RUNS] = "nbnnn",       [TRASH] = "b",         [SMALL_FILES] = "bbn",  [FORGOTTEN] = "b",
        [SUSPENSIONS] = "nnbb", [DATA_REKEYS] = "nnn", [DELETIONS] = "bnnnnb", [HOLDS] = "bnnnb",
        [FALLBACKS] = "nnnnnnn"};
    static const size_t further_key_columns[TABLES] = {
        [CLAIMS] = 2, [SUSPENSIONS] = 2, [HOLDS] = 1, [FALLBACKS] = 3};
    page_state *s = scratch(sizeof *s);
    for (size_t i = 0; i < TABLES; i++)
        s->tables[i] = (page_table){.columns = columns[i],
                                    .key_columns = 1 + further_key_columns[i],
                                    .rows = scratch(MOST_ROWS * sizeof(page_row))};
    return s;
}

static int compare_column(const page_table *t, size_t i, const page_row *x, const page_row *y) {
    if (t->columns[i] == 'n')
        return (x->n[i] > y->n[i]) - (x->n[i] < y->n[i]);
    octets a = x->b[i], b = y->b[i];
    size_t shared = a.n < b.n ? a.n : b.n;
    int order = shared ? memcmp(a.p, b.p, shared) : 0;
    return order ? order : (a.n > b.n) - (a.n < b.n);
}

static int compare_keys(const page_table *t, const page_row *x, const page_row *y) {
    int order = 0;
    for (size_t i = 0; i < t->key_columns && !order; i++)
        order = compare_column(t, i, x, y);
    return order;
}

/* The first row whose key is not lower. */
static size_t place_of(const page_table *t, const page_row *key) {
    size_t low = 0, high = t->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (compare_keys(t, &t->rows[middle], key) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

page_row *find_row(const page_table *t, page_row key) {
    size_t at = place_of(t, &key);
    return at < t->count && compare_keys(t, &t->rows[at], &key) == 0 ? &t->rows[at] : NULL;
}

page_row *row_of(const page_table *t, page_row key) {
    if (!find_row(t, key))
        fail_msg("a table with the columns %s lacks the row %" PRId64, t->columns, key.n[KEY]);
    return &t->rows[place_of(t, &key)];
}

void remove_row(page_table *t, page_row key) {
    page_row *row = row_of(t, key);
    t->count--;
    memmove(row, row + 1, (size_t)(t->rows + t->count - row) * sizeof *row);
}

void add_row(page_table *t, page_row row) {
    assert_in_range(t->count, 0, MOST_ROWS - 1);
    size_t at = place_of(t, &row);
    assert_true(at == t->count || compare_keys(t, &t->rows[at], &row) != 0);
    memmove(&t->rows[at + 1], &t->rows[at], (t->count - at) * sizeof row);
    t->rows[at] = row;
    t->count++;
}

const page_row *find_piece(const page_state *s, int64_t holder, octets id) {
    each_row (piece, &s->tables[PIECES])
        if (piece->n[PIECE_VAULT] == holder && same(piece->b[PIECE_ID], id))
            return piece;
    return NULL;
}

size_t table_row_bytes(int64_t holder) {
    return holder < 0 ? 72 : 36;
}

void load_section(page_state *s, octets section) {
    uint64_t number = get_var(&section);
    assert_in_range(number, 0, TABLES - 1);
    assert_true(section.n > 0);
    for (size_t later = number + 1; later < TABLES; later++)
        assert_int_equal(s->tables[later].count, 0);
    page_table *t = &s->tables[number];
    for (page_row row = {0}; section.n; add_row(t, row)) {
        for (size_t i = 0; t->columns[i]; i++) {
            if (t->columns[i] == 'n')
                row.n[i] = (int64_t)((uint64_t)row.n[i] + (uint64_t)get_svar(&section));
            else
                row.b[i] = get_blob(&section);
        }
        assert_int_equal(place_of(t, &row), t->count);
    }
}

static void assert_same_row(const page_table *t, size_t table, const page_row *derived,
                            const page_row *stored) {
    for (size_t i = 0; t->columns[i]; i++) {
        bool is_root = table == SNAPSHOTS && i == SNAPSHOT_ROOT;
        if (!is_root && compare_column(t, i, derived, stored) != 0)
            fail_msg("table %zu, row %" PRId64 ", column %zu: %" PRId64 " was derived, and %" PRId64
                     " is stored",
                     table, derived->n[KEY], i, derived->n[i], stored->n[i]);
    }
}

void assert_same_state(const page_state *derived, const page_state *stored) {
    for (size_t table = 0; table < TABLES; table++) {
        const page_table *ours = &derived->tables[table], *theirs = &stored->tables[table];
        if (ours->count != theirs->count)
            fail_msg("table %zu: %zu rows were derived, and %zu are stored", table, ours->count,
                     theirs->count);
        for (size_t i = 0; i < ours->count; i++)
            assert_same_row(ours, table, &ours->rows[i], &theirs->rows[i]);
    }
}

int64_t short_hash(octets m) {
    octets hash = hash_of(m);
    return (int64_t)get_fixed(&hash, 8);
}

const char *spare_name(const char *own_name, int64_t tag) {
    return spell("spare/%s-%016" PRIx64, own_name, (uint64_t)tag);
}
