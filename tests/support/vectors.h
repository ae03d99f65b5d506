/* Known answers, from JSON files. */
#pragma once

#include "support/check.h"

#include <jansson.h>

DEFINE_OWNED(json_t, json_decref)

/* Published vectors, from the folder that REED_VECTORS names. They are no part of the project, so this skips
 * the test if there is no such folder. Call it before anything is allocated. */
json_t *vectors_load(const char *name);
/* reed's own, from tests/vectors. */
json_t *own_vectors_load(const char *name);
/* The bytes of a hex field. The items of a comma-separated list are joined. */
buf vector_bytes(const json_t *object, const char *field);
/* These fail the test unless the field has exactly that size. */
void vector_copy(const json_t *object, const char *field, void *out, size_t n);
void assert_vector(const json_t *object, const char *field, span actual);

void assert_span_equal(span actual, span expected);
void flip_bit(void *bytes, size_t bit);
