/* All that reed prints. Results go to standard output; notices and the progress line to standard error.
 * Text is escaped, so that no name can steer the terminal. */
#pragma once

#include "base/json.h"
#include "base/text.h"

#include <inttypes.h>

/* `verbosity` is -1 for -q, and 1 for -v. */
STATUS output_start(int verbosity, reed_operation **op);
/* Stops the progress line, and fails if standard output could not be written. */
STATUS output_finish(void);
bool output_shows_progress(void);
/* From here on notices are JSON lines, or else start with the time. */
void output_as_log(bool json);

/* One line. `tell` is for a summary, which -q leaves out. */
void print_line(const char *format, ...) PRINTF(1);
void print_summary(const char *format, ...) PRINTF(1);
void print_error(const char *text);

/* These take over the value. Every document is one line. */
void print_json(json_t *value);
void log_json(json_t *event);
/* An array that may be too long to hold. output_finish ends it. */
void print_json_array(void);
void print_json_element(json_t *value);

void json_set_flag(json_t *object, const char *key, bool value);
void json_set_time(json_t *object, const char *key, int64_t seconds, uint32_t nanoseconds);
void json_set_id(json_t *object, const char *key, const digest *id);
/* Appends a new object to the array, which keeps it. */
json_t *json_append_object(json_t *array);

typedef struct {
    size_t columns;
    strings cells;
} table;
/* The titles are separated by '|'. */
table table_new(const char *titles);
void table_cell(table *t, const char *format, ...) PRINTF(2);
void table_list(table *t, const strings *list);
/* Prints nothing if there are no rows. */
void table_print(const table *t);
void table_free(table *t);

/* "a, b, c"; the caller frees it. */
char *join(const strings *list);
/* "1 file", "2 files"; a final y becomes ies. */
phrase counted(uint64_t count, const char *noun);
