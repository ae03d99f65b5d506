/* The results about vaults that several public functions give. */
#pragma once

#include "client/admin/affected_vaults.h"

/* The list becomes a part of `result`. */
reed_rekeyed_vaults result_rekeyed_vaults(void *result, const vault_outcomes *outcomes);
/* Makes the result, and returns ERR_DAMAGED if vaults were left out. */
STATUS finish_vault_listing(size_t listed, size_t damaged, reed_vault_listing **out);
/* NULL if nothing is stored. */
const reed_fallbacks *result_fallbacks(void *result, const fallback_summary *kept);
