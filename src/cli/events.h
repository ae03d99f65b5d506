/* What reed says on standard error: the operation's events and the final error, for people or as JSON lines.
 */
#pragma once

#include "base/json.h"

typedef struct {
    bool quiet, verbose;
    bool as_json; /* --json-events */
} event_style;

/* Makes the operation whose events are shown. */
STATUS events_start(event_style style, reed_operation **out);
void events_stop(void);
/* Whether anybody sees progress, so that it is worth finding out the total. */
bool output_shows_progress(void);

/* For a service. From here on each line starts with the time, or else is JSON. */
void output_as_log(bool json);
/* Adds the time, and takes over the object. */
void log_json(json_t *fields);

void show_error(status code, const char *message, int exit_code);
