/* The results of statements, in a form that both engines deliver. */
#include "catalog/driver.h"

void rows_free(rows *r) {
    free(r->cells.at);
    buf_free(&r->bytes);
    *r = (rows){0};
}

void rows_add_number(rows *r, int64_t number) {
    *vec_push(&r->cells) = (db_cell){.number = number};
}

/* A NUL byte follows each value, so that it can be read as text. */
void rows_add_bytes(rows *r, span bytes) {
    *vec_push(&r->cells) = (db_cell){.is_bytes = true, .number = (int64_t)bytes.n, .offset = r->bytes.n};
    buf_add(&r->bytes, bytes);
    buf_u8(&r->bytes, 0);
}

void rows_end_row(rows *r, size_t columns) {
    r->columns = columns;
    r->n++;
}

static db_cell cell_at(const rows *r, size_t row, size_t column) {
    if (row >= r->n)
        return (db_cell){0};
    return r->cells.at[row * r->columns + column];
}

int64_t row_int(const rows *r, size_t row, size_t column) {
    return cell_at(r, row, column).number;
}

span row_bytes(const rows *r, size_t row, size_t column) {
    db_cell cell = cell_at(r, row, column);
    if (!cell.is_bytes)
        return span_text("");
    return (span){r->bytes.p + cell.offset, (size_t)cell.number};
}

digest row_hash(const rows *r, size_t row, size_t column) {
    reader in = reader_of(row_bytes(r, row, column));
    digest hash;
    rd_value(&in, hash);
    return hash;
}

const char *row_text(const rows *r, size_t row, size_t column) {
    return (const char *)row_bytes(r, row, column).p;
}

void rows_give_bytes(rows *r, buf *owner) {
    buf_free(owner);
    *owner = r->bytes;
    r->bytes = (buf){0};
    r->n = 0;
}

void rows_to_serials(const rows *r, serials *out) {
    out->n = 0;
    for (size_t i = 0; i < r->n; i++)
        vec_add(out, row_int(r, i, 0));
}

void rows_to_digests(const rows *r, digests *out) {
    out->n = 0;
    for (size_t i = 0; i < r->n; i++)
        vec_add(out, row_hash(r, i, 0));
}
