/* Guests and their expiry, as the public functions take and give them. */
#pragma once

#include "access/roster.h"

/* NULL stands for never, which the roster has as 0. */
STATUS read_expiry(const reed_time *given, int64_t *out);
/* What it returns becomes part of `result`. */
reed_guests result_guests(void *result, const member *const *guests, size_t count);
