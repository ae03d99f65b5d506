/* Tables, lists and JSON fields. */
#include "cli/output.h"

#include <stdarg.h>
#include <stdio.h>

/* A longer cell pushes its own row out, and not the whole column. */
enum { WIDEST_COLUMN = 60 };

void json_set_flag(json_t *object, const char *key, bool value) {
    json_object_set_new(object, key, json_boolean(value));
}

void json_set_time(json_t *object, const char *key, int64_t seconds, uint32_t nanoseconds) {
    json_set_text(object, key, format_rfc3339(seconds, nanoseconds).s);
}

void json_set_id(json_t *object, const char *key, const digest *id) {
    json_set_hex(object, key, SPAN_OF(*id));
}

json_t *json_append_object(json_t *array) {
    json_t *object = json_object();
    require_memory(json_array_append_new(array, object) == 0);
    return object;
}

table table_new(const char *titles) {
    table t = {0};
    for (const char *at = titles; *at; at += strspn(at, "|"), t.columns++) {
        size_t length = strcspn(at, "|");
        vec_add(&t.cells, xstrndup(at, length));
        at += length;
    }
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

static size_t width_of(const char *text) {
    SCOPED(buf) shown = {0};
    size_t width = 0;
    buf_escaped(&shown, span_text(text));
    for (size_t i = 0; i < shown.n; i++)
        width += (shown.p[i] & 0xc0) != 0x80;
    return width;
}

void table_print(const table *t) {
    if (t->columns == 0)
        return;
    AUTO_FREE size_t *widths = xcalloc(t->columns, sizeof *widths);
    SCOPED(buf) line = {0};
    for (size_t i = 0; i < t->cells.n; i++) {
        size_t width = width_of(t->cells.at[i]);
        if (width <= WIDEST_COLUMN)
            widths[i % t->columns] = GREATER(widths[i % t->columns], width);
    }
    for (size_t i = 0; i < t->cells.n && t->cells.n > t->columns; i++) {
        size_t column = i % t->columns, width = width_of(t->cells.at[i]);
        buf_printf(&line, "%s%*s", t->cells.at[i], (int)(GREATER(widths[column], width) - width + 2), "");
        if (column + 1 < t->columns)
            continue;
        while (line.n && line.p[line.n - 1] == ' ')
            line.n--;
        print_line("%s", buf_string(&line));
        line.n = 0;
    }
}

void table_free(table *t) {
    strings_free(&t->cells);
}

char *join(const strings *list) {
    buf text = {0};
    vec_each (item, list)
        buf_printf(&text, "%s%s", item == list->at ? "" : ", ", *item);
    return buf_string(&text);
}

phrase counted(uint64_t count, const char *noun) {
    phrase out;
    snprintf(out.s, sizeof out.s, "%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
    return out;
}
