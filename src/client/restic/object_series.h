/* Parses one JSON object after another, where each has mostly the same members as the last, as the nodes of a
 * tree have. jansson is given only the values that differ. */
#pragma once

#include "client/restic/fields.h"

typedef struct {
    span text;       /* from its key to the comma or the brace after its value */
    size_t key_size; /* with the colon */
    json_t *key;
} series_member;

/* Zero it to start. It borrows the texts that it is given, for as long as it is in use. */
typedef struct {
    json_t *last;
    VEC(series_member) members; /* of `last`, in order. There are none if it was parsed whole */
} object_series;
void object_series_free(object_series *series);

/* As restic_parse_first, but the object is borrowed until the next call. */
STATUS object_series_next(object_series *series, span text, const json_t **out, size_t *size);
