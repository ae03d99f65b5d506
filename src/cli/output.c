#include "cli/output.h"

#include "cli/console.h"

#include <stdarg.h>

enum { SHORT_ID_BYTES = 4 };

static struct {
    bool quiet;
    bool array_is_open, array_has_element;
} output;

void output_start(bool quiet) {
    output.quiet = quiet;
}

status output_finish(void) {
    if (output.array_is_open)
        console_write(stdout, span_text("]\n"));
    return console_flush();
}

__attribute__((format(printf, 1, 0))) static void print_formatted(const char *format, va_list args) {
    AUTO_FREE char *text = NULL;
    require_memory(vasprintf(&text, format, args) >= 0);
    console_write_line(stdout, "", text);
}

void print_line(const char *format, ...) {
    va_list args;
    va_start(args, format);
    print_formatted(format, args);
    va_end(args);
}

void print_summary(const char *format, ...) {
    if (output.quiet)
        return;
    va_list args;
    va_start(args, format);
    print_formatted(format, args);
    va_end(args);
}

void print_json(json_t *value) {
    console_write_json(stdout, "", value, "\n");
}

void print_json_array(void) {
    output.array_is_open = true;
    console_write(stdout, span_text("["));
}

void print_json_element(json_t *value) {
    console_write_json(stdout, output.array_has_element ? "," : "", value, "");
    output.array_has_element = true;
}

void json_set_flag(json_t *object, const char *key, bool value) {
    json_object_set_new(object, key, json_boolean(value));
}

void json_set_time(json_t *object, const char *key, int64_t seconds, uint32_t nanoseconds) {
    json_set_text(object, key, format_rfc3339(seconds, nanoseconds).s);
}

void json_set_id(json_t *object, const char *key, const digest *id) {
    json_set_hex(object, key, SPAN_OF(*id));
}

void json_set_public_id(json_t *object, const char *key, const reed_id *id) {
    json_set_hex(object, key, SPAN_OF(id->bytes));
}

void json_set_public_texts(json_t *object, const char *key, reed_strings list) {
    strings borrowed = {.at = (char **)list.items, .n = list.count};
    json_set_texts(object, key, &borrowed);
}

json_t *json_append_object(json_t *array) {
    json_t *object = json_object();
    require_memory(json_array_append_new(array, object) == 0);
    return object;
}

char *join(const strings *list) {
    return join_public(strings_view(list));
}

char *join_public(reed_strings list) {
    buf text = {0};
    for (size_t i = 0; i < list.count; i++)
        buf_printf(&text, "%s%s", i > 0 ? ", " : "", list.items[i]);
    return buf_string(&text);
}

phrase short_public_id(const reed_id *id) {
    return hex_of((span){.p = id->bytes, .n = SHORT_ID_BYTES});
}
