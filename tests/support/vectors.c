#include "support/vectors.h"

#include <sodium.h>
#include <unistd.h>

static json_t *load_file(const char *directory, const char *name) {
    AUTO_FREE char *path = xprintf("%s/%s", directory, name);
    json_error_t error;
    json_t *root = json_load_file(path, 0, &error);
    if (!root)
        fail_msg("%s: %s", path, error.text);
    return root;
}

json_t *vectors_load(const char *name) {
    const char *directory = getenv("REED_VECTORS");
    if (!directory || access(directory, F_OK) != 0)
        skip_because("needs the published vectors in %s, and REED_VECTORS names no folder", name);
    return load_file(directory, name);
}

json_t *own_vectors_load(const char *name) {
    return load_file(OWN_VECTORS, name);
}

buf vector_bytes(const json_t *object, const char *field) {
    const json_t *hex = json_object_get(object, field);
    if (!json_is_string(hex))
        fail_msg("the vector has no field %s", field);
    buf out = {0};
    size_t length = json_string_length(hex);
    uint8_t *to = buf_room(&out, length / 2);
    assert_int_equal(sodium_hex2bin(to, length / 2, json_string_value(hex), length, ",", &out.n, NULL), 0);
    return out;
}

void vector_copy(const json_t *object, const char *field, void *out, size_t n) {
    SCOPED(buf) bytes = vector_bytes(object, field);
    assert_int_equal(bytes.n, n);
    memcpy(out, bytes.p, n);
}

void assert_vector(const json_t *object, const char *field, span actual) {
    SCOPED(buf) expected = vector_bytes(object, field);
    if (!span_equal(actual, buf_span(&expected)))
        fail_msg("%s differs from the known answer", field);
}

void assert_span_equal(span actual, span expected) {
    assert_int_equal(actual.n, expected.n);
    assert_memory_equal(actual.p, expected.p, actual.n);
}

void flip_bit(void *bytes, size_t bit) {
    ((uint8_t *)bytes)[bit / 8] ^= (uint8_t)(1 << bit % 8);
}
