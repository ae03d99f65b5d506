/* Telling a structure of an unknown version from a damaged one.
 *
 * In every version, the id of an object or a snapshot is the SHA-256 of a prefix of its bytes, which includes
 * the version. So a reader that cannot find where that prefix ends can still try every length. */
#pragma once

#include "base/bytes.h"

/* It costs a hash for each byte, so it is only for bytes that could not be parsed. */
bool some_prefix_has_id(span bytes, const digest *id);
