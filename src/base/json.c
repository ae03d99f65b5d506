#include "base/json.h"

#include "base/text.h"

#include <malloc.h>
#include <sodium.h>

static void wipe_and_free(void *p) {
    wipe(p, malloc_usable_size(p));
    free(p);
}

void json_wipe_when_freed(void) {
    json_set_alloc_funcs(malloc, wipe_and_free);
}

json_t *json_text(const char *text) {
    if (utf8_valid(span_text(text)))
        return json_string(text);
    SCOPED(buf) escaped = {0};
    buf_escaped(&escaped, span_text(text));
    return json_string(buf_string(&escaped));
}

static json_t *base64_of(const char *text) {
    size_t size = sodium_base64_encoded_len(strlen(text), sodium_base64_VARIANT_ORIGINAL);
    AUTO_FREE char *encoded = xcalloc(size, 1);
    return json_string(sodium_bin2base64(encoded, size, (const uint8_t *)text, strlen(text),
                                         sodium_base64_VARIANT_ORIGINAL));
}

static void set_exact(json_t *object, const char *key, json_t *value) {
    AUTO_FREE char *exact_key = xprintf("%s_base64", key);
    json_object_set_new(object, exact_key, value);
}

void json_set_text(json_t *object, const char *key, const char *text) {
    json_object_set_new(object, key, json_text(text));
    if (!utf8_valid(span_text(text)))
        set_exact(object, key, base64_of(text));
}

void json_set_texts(json_t *object, const char *key, const strings *list) {
    json_t *array = json_array();
    bool valid = true;
    vec_each (item, list) {
        json_array_append_new(array, json_text(*item));
        valid = valid && utf8_valid(span_text(*item));
    }
    json_object_set_new(object, key, array);
    if (valid)
        return;
    json_t *exact = json_array();
    vec_each (item, list)
        json_array_append_new(exact, base64_of(*item));
    set_exact(object, key, exact);
}

void json_set_count(json_t *object, const char *key, uint64_t value) {
    json_object_set_new(object, key, json_integer((json_int_t)LESSER(value, (uint64_t)INT64_MAX)));
}

void json_set_hex(json_t *object, const char *key, span bytes) {
    SCOPED(buf) hex = SECRET_BUF;
    buf_hex(&hex, bytes);
    json_object_set_new(object, key, json_string(buf_string(&hex)));
}

const char *json_get_string(const json_t *object, const char *key) {
    return json_string_value(json_object_get(object, key));
}

char *json_get_text(const json_t *object, const char *key) {
    AUTO_FREE char *exact_key = xprintf("%s_base64", key);
    const char *exact = json_get_string(object, exact_key), *plain = json_get_string(object, key);
    if (!exact)
        return plain ? xstrdup(plain) : NULL;
    size_t n = strlen(exact);
    AUTO_FREE char *text = xcalloc(n + 1, 1);
    int flaw =
        sodium_base642bin((uint8_t *)text, n, exact, n, NULL, NULL, NULL, sodium_base64_VARIANT_ORIGINAL);
    return flaw ? NULL : TAKE(text);
}

bool json_get_hex(const json_t *object, const char *key, void *out, size_t n) {
    return hex_decode(json_get_string(object, key), out, n);
}

status json_parse_versioned(span text, const char *kind, version_range known, const char *name, json_t **out,
                            uint8_t *version) {
    SCOPED(buf) copy = SECRET_BUF;
    buf_add(&copy, text);
    json_error_t error = {0};
    OWNED(json_t) document = NULL;
    if (text_normalize(&copy, name) == OK)
        document = json_loads(buf_string(&copy), JSON_REJECT_DUPLICATES, &error);
    /* jansson's own message quotes the input, which may be a key. */
    if (!document)
        return failure(ERR_DAMAGED, "%s is not a reed %s file: it is not valid JSON (line %d)", name, kind,
                       GREATER(error.line, 1));
    const char *found = json_get_string(document, "reed");
    if (!found || strcmp(found, kind) != 0)
        return failure(ERR_DAMAGED, "%s is not a reed %s file", name, kind);
    json_int_t number = json_integer_value(json_object_get(document, "version"));
    TRY(version_check((uint64_t)GREATER(number, 0), known, name));
    *version = (uint8_t)number;
    *out = TAKE(document);
    return OK;
}

json_t *json_document(const char *kind, unsigned version) {
    return json_pack("{s:s, s:i}", "reed", kind, "version", (int)version);
}

static int append(const char *text, size_t n, void *b) {
    buf_put(b, text, n);
    return 0;
}

void buf_json(buf *b, const json_t *value, size_t flags) {
    require_memory(json_dump_callback(value, append, b, flags) == 0);
    buf_u8(b, '\n');
}
