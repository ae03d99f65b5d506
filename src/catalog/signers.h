/* The table `signers`: how many key records each slot of the roster has signed, and how many vaults it has
 * made. */
#pragma once

#include "catalog/catalog.h"

typedef struct {
    uint64_t records, bytes, vaults;
} signer_totals;

/* Counts one more record of that size. */
void signers_count_record(db *conn, uint32_t signer, size_t size, bool makes_vault);
STATUS signers_get(db *conn, uint32_t signer, signer_totals *out);
