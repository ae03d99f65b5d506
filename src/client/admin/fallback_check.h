/* Verifying what has replaced a vault's fallbacks, as the server cannot. */
#pragma once

#include "client/vault.h"
#include "protocol/fallbacks.h"

/* ERR_DAMAGED unless the vault can do without its fallbacks of those groups:
 *
 * - The newest key state opens, and leads to the key of every epoch under which anything is stored.
 * - Each resealed object opens to the body that its id names.
 * - Each wrapped package unmasks to the bytes that its id names.
 * - Every chunk that any snapshot reads through a substitution has its fingerprint. */
STATUS verify_replacements(vault *v, const fallback_summary *kept, fallback_groups groups);
