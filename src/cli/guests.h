/* Reading and showing when a guest expires. NULL stands for never. */
#pragma once

#include "cli/output.h"

/* Takes a time, a duration from now, or "never". `out` points to `storage`, or is NULL. */
STATUS parse_expiry(const char *text, reed_time *storage, const reed_time **out);
/* "expires TIME", "expired TIME" or "never expires". */
phrase describe_expiry(const reed_time *expires);
void json_set_expiry(json_t *object, const reed_time *expires);
void json_set_guests(json_t *object, const char *key, reed_guests guests);
