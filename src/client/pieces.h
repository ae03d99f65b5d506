/* Reporting packages and objects that the server handed out, and that failed to open. */
#pragma once

#include "client/vault.h"

#include <stdatomic.h>

/* Tells the server that these failed to open, so that no later backup uses them. If it cannot be told, this
 * warns and sets `gave_up`, and then does nothing more. The status message stays as it is. */
void pieces_report_bad(const vault *v, bool objects, const digest *ids, size_t count, atomic_bool *gave_up);
