/* Helpers around jansson. */
#pragma once

#include "base/version.h"

#include <jansson.h>

DEFINE_OWNED(json_t, json_decref)

/* Identity files are JSON, so jansson's copies of them hold private keys. This replaces jansson's allocator
 * for the whole process, with one that is compatible with malloc. */
void json_wipe_when_freed(void);

/* Any bytes as a valid JSON string: as they are if they are UTF-8, and escaped as on a terminal if not. */
json_t *json_text(const char *text);
/* Sets `key`. If the text is not UTF-8, also sets KEY_base64 to the exact bytes. */
void json_set_text(json_t *object, const char *key, const char *text);
void json_set_texts(json_t *object, const char *key, const strings *list);
void json_set_count(json_t *object, const char *key, uint64_t value);
void json_set_hex(json_t *object, const char *key, span bytes);

/* NULL if the key is absent or no string. json_get_text undoes json_set_text; the caller frees it. */
const char *json_get_string(const json_t *object, const char *key);
char *json_get_text(const json_t *object, const char *key);
bool json_get_hex(const json_t *object, const char *key, void *out, size_t n);

/* Parses a file that is an object with {"reed": kind, "version": a known one}. */
STATUS json_parse_versioned(span text, const char *kind, version_range known, const char *name, json_t **out,
                            uint8_t *version);
json_t *json_document(const char *kind, unsigned version);
void buf_json(buf *b, const json_t *value, size_t flags);
