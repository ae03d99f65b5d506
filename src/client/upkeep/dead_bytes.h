/* A file that no snapshot has any more can still be read while its bundle is stored, since the stub of any
 * neighbour opens all of that. This retires such bundles, however few of their bytes are dead. */
#pragma once

#include "client/upkeep/replacement.h"

/* All that have a byte which no snapshot uses, for an erase. */
STATUS retire_all_dead_bytes(vault *v, replacement_report *report);
/* The same, but only among these bundles and those that their chunks have moved to. */
STATUS retire_dead_bytes_of(vault *v, diskmap *bundles, replacement_report *report);
