/* JSON as restic writes it, which is Go's: numbers of 64 unsigned bits, bytes in base64, and null or nothing
 * for a field that is zero. */
#pragma once

#include "base/json.h"
#include "format/snapshot.h"

/* Three bytes of JSON can take hundreds once they are parsed. ERR_DAMAGED if a document has too many values.
 */
STATUS restic_limit_values(span text);
/* Parses a whole document. ERR_DAMAGED unless it is an object. */
STATUS restic_parse_json(span text, json_t **out);
/* Parses the object that `text` starts with, and says how many bytes that took. */
STATUS restic_parse_first(span text, json_t **out, size_t *size);

/* Steps through the elements of an array, which lie between just that opening and that closing text. That
 * saves holding all of them as jansson's values. A document in any other form must be parsed whole. */
typedef struct {
    span rest; /* from the next element on */
    const char *closing;
    bool is_odd; /* the document is not spelled that way */
} element_cursor;
element_cursor element_cursor_of(span text, const char *opening, const char *closing);
bool element_cursor_has_more(const element_cursor *cursor);
/* Passes an element of that size. */
void element_cursor_skip(element_cursor *cursor, size_t size);

/* Reads an object's fields. As with a `reader`, a bad one yields zero, and the caller asks once at the end.
 */
typedef struct {
    const json_t *object;
    const char *bad_key; /* the first one; NULL while all is well */
} restic_fields;
restic_fields restic_fields_of(const json_t *json);
void field_require(restic_fields *in, const char *key, bool condition);
STATUS restic_fields_finish(const restic_fields *in);

bool field_is_set(const restic_fields *in, const char *key);
uint64_t field_number(restic_fields *in, const char *key, uint64_t max);
/* It is borrowed, and may hold a NUL. */
span field_text(restic_fields *in, const char *key);
/* NULL if it is not set, which jansson takes for an empty array. */
const json_t *field_array(restic_fields *in, const char *key);
void field_strings(restic_fields *in, const char *key, strings *out);
/* Appends the decoded bytes. */
void field_bytes(restic_fields *in, const char *key, buf *out);
/* This one must be set. */
digest field_id(restic_fields *in, const char *key);
void field_ids(restic_fields *in, const char *key, digests *out);
/* Go's zero is the start of year 1. `zone` may be NULL. */
timestamp field_time(restic_fields *in, const char *key, time_zone *zone);
/* Appends a name, which restic has quoted as a string literal of Go. */
void field_quoted(restic_fields *in, const char *key, buf *out);
