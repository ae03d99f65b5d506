/* A command's results, which go to standard output as lines, tables or JSON. */
#pragma once

#include "base/json.h"
#include "base/text.h"
#include "cli/events.h"
#include "cli/table.h"

#include <inttypes.h>

/* With `quiet`, summaries are left out. */
void output_start(bool quiet);
/* Ends an open array, and fails if standard output could not be written. */
STATUS output_finish(void);

void print_line(const char *format, ...) PRINTF(1);
void print_summary(const char *format, ...) PRINTF(1);

/* Takes over the value. Every document is one line. */
void print_json(json_t *value);
/* Starts an array that may be too long to hold in memory. */
void print_json_array(void);
void print_json_element(json_t *value);

void json_set_flag(json_t *object, const char *key, bool value);
void json_set_time(json_t *object, const char *key, int64_t seconds, uint32_t nanoseconds);
void json_set_id(json_t *object, const char *key, const digest *id);
/* Appends a new object to the array, which keeps it. */
json_t *json_append_object(json_t *array);

/* "a, b, c". The caller frees it. */
char *join(const strings *list);

/* The same for the library's ids and lists. */
void json_set_public_id(json_t *object, const char *key, const reed_id *id);
void json_set_public_texts(json_t *object, const char *key, reed_strings list);
char *join_public(reed_strings list);
phrase short_public_id(const reed_id *id);
