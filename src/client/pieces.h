/* Reporting packages and objects that the server handed out, and that failed to open. */
#pragma once

#include "client/vault.h"

#include <stdatomic.h>

/* Reads a u32 for each, then their bytes. A piece that the server cannot give comes out empty. They point
 * into the reply. */
STATUS pieces_read(reader *in, size_t count, spans *out);
/* Tells the server that these failed to open, so that no later backup uses them. If it cannot be told, this
 * warns and sets `gave_up`, and then does nothing more. The status message stays as it is. */
void pieces_report_bad(const vault *v, bool objects, const digest *ids, size_t count, atomic_bool *gave_up);
