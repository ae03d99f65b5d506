/* What the commands that write others' identity files share: user add, user replace and service add. */
#pragma once

#include "cli/command.h"
#include "cli/output.h"

#define OUT_FLAG                                                                                             \
    { "out", 'o', "FILE", "Where to write the identity" }

DEFINE_OWNED(reed_enrollment, reed_enrollment_free)

/* For the names that are the command's words. `options` has the kind, the attributes and the address, and the
 * rest comes from the flags. */
STATUS read_enrollment(const invocation *call, reed_enrollment_options options, reed_enrollment **out);
/* An object with "identities". */
json_t *written_identities_json(const reed_enrollment_result *result);
