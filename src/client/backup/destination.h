/* The vault that new snapshots go into. */
#pragma once

#include "client/vault.h"

/* Opens it, or makes it if it is the member's own, and requires the right to write. `exists` is false only in
 * a dry run, for a vault that a real one would make. */
STATUS destination_open(session *s, const char *given_name, bool dry_run, vault *out, bool *exists);
