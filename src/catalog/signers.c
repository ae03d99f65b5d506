#include "catalog/signers.h"

#include "catalog/sql.h"

void signers_count_record(db *conn, uint32_t signer, size_t size, bool makes_vault) {
    sql(conn, NULL,
        "INSERT INTO signers (id, records, bytes, vaults) VALUES ($1, 1, $2, $3) ON CONFLICT (id) DO UPDATE "
        "SET records = signers.records + 1, bytes = signers.bytes + $2, vaults = signers.vaults + $3",
        INT(signer), INT(size), INT(makes_vault));
}

status signers_get(db *conn, uint32_t signer, signer_totals *out) {
    SCOPED(rows) totals = {0};
    sql(conn, &totals, "SELECT records, bytes, vaults FROM signers WHERE id = $1", INT(signer));
    TRY(db_wait(conn));
    *out = (signer_totals){
        .records = (uint64_t)row_int(&totals, 0, 0),
        .bytes = (uint64_t)row_int(&totals, 0, 1),
        .vaults = (uint64_t)row_int(&totals, 0, 2),
    };
    return OK;
}
