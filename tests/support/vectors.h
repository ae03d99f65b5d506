/* Known answers, from the JSON files in the directory that REED_VECTORS names. */
#pragma once

#include "support/check.h"

#include <jansson.h>

DEFINE_OWNED(json_t, json_decref)

/* Skips the test if the file is absent, so call it before anything is allocated. */
json_t *vectors_load(const char *name);
/* The bytes of a hex field. The items of a comma-separated list are joined. */
buf vector_bytes(const json_t *object, const char *field);
/* These fail the test unless the field has exactly that size. */
void vector_copy(const json_t *object, const char *field, void *out, size_t n);
void assert_vector(const json_t *object, const char *field, span actual);

void assert_span_equal(span actual, span expected);
void flip_bit(void *bytes, size_t bit);
