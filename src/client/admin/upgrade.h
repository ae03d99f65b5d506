/* Raising a repository's format. It takes one roster, rewrites no data and changes no id. */
#pragma once

#include "client/admin/roster_change.h"

typedef struct {
    uint8_t from, to; /* equal if there was nothing to do */
} format_change;

/* Raises it to the newest. It changes nothing unless every registered server and key manager says that it can
 * follow. With `despite_unreachable`, one that does not answer costs only a warning. */
STATUS repository_upgrade(roster_change *change, bool despite_unreachable, format_change *out);
