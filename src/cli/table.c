#include "cli/table.h"

#include "cli/output.h"

#include <stdarg.h>
#include <stdio.h>

/* A longer cell pushes its own row out, and not the whole column. */
enum { WIDEST_COLUMN = 60, COLUMN_GAP = 2 };

table table_new(const char *titles) {
    table t = {0};
    AUTO_FREE char *copy = xstrdup(titles);
    for (char *rest = copy; rest;)
        strings_add(&t.cells, strsep(&rest, "|"));
    t.columns = t.cells.n;
    return t;
}

void table_cell(table *t, const char *format, ...) {
    va_list args;
    va_start(args, format);
    require_memory(vasprintf(vec_push(&t->cells), format, args) >= 0);
    va_end(args);
}

void table_list(table *t, const strings *list) {
    vec_add(&t->cells, join(list));
}

void table_public_list(table *t, reed_strings list) {
    vec_add(&t->cells, join_public(list));
}

/* In characters, as it will be printed. */
static size_t width_of(const char *text) {
    SCOPED(buf) shown = {0};
    buf_escaped(&shown, span_text(text));
    size_t width = 0;
    for (size_t i = 0; i < shown.n; i++)
        if (!utf8_is_continuation(shown.p[i]))
            width++;
    return width;
}

static void print_row(char *const *cells, const size_t *widths, size_t columns) {
    SCOPED(buf) line = {0};
    for (size_t column = 0; column < columns; column++) {
        size_t width = width_of(cells[column]);
        size_t padding = GREATER(widths[column], width) - width + COLUMN_GAP;
        buf_printf(&line, "%s%*s", cells[column], (int)padding, "");
    }
    while (line.n && line.p[line.n - 1] == ' ')
        line.n--;
    print_line("%s", buf_string(&line));
}

void table_print(const table *t) {
    if (t->columns == 0 || t->cells.n <= t->columns)
        return;
    AUTO_FREE size_t *widths = xcalloc(t->columns, sizeof *widths);
    for (size_t i = 0; i < t->cells.n; i++) {
        size_t column = i % t->columns;
        size_t width = width_of(t->cells.at[i]);
        if (width <= WIDEST_COLUMN)
            widths[column] = GREATER(widths[column], width);
    }
    for (size_t first = 0; first + t->columns <= t->cells.n; first += t->columns)
        print_row(&t->cells.at[first], widths, t->columns);
}

void table_free(table *t) {
    strings_free(&t->cells);
}
