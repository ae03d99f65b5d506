/* The part of a repair that takes keys: replacing a vault's lost and suspect packages, as far as their chunks
 * can be read from anywhere in it. */
#pragma once

#include "client/upkeep/replacement.h"

/* `bad` may have other ids too. It does nothing for a member who may not replace packages, or in format 1. */
STATUS mend_vault(vault *v, const digests *bad, replacement_report *report);
