/* The table `signers`: how many key records each slot of the roster has signed. */
#pragma once

#include "catalog/catalog.h"

typedef struct {
    uint64_t records, bytes;
} signer_totals;

/* Counts one more record of that size. */
void signers_count_record(db *conn, uint32_t signer, size_t size);
STATUS signers_get(db *conn, uint32_t signer, signer_totals *out);
