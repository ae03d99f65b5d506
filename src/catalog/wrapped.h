#pragma once

/* Wrapped copies, and the table `data_rekeys`.
 *
 * A vault that has wrapped a package keeps its claims on the package's row, which its objects name. It reads
 * from a row of its own in `pieces`, with the same hash and the holder that wrapped_holder gives. That row
 * always has a place. The package's own row loses its place once no vault reads from there. */

#include "catalog/blobs.h"
#include "catalog/pieces.h"

/* For the statements in this folder that call a claim `o`: the serial of its vault's wrapped copy, or NULL. A
 * repository that has none is spared the search. */
#define CLAIM_WRAPPED_COPY                                                                                   \
    "CASE WHEN EXISTS (SELECT 1 FROM blobs WHERE vault < 0) THEN (SELECT w.id FROM pieces s CROSS JOIN "     \
    "pieces w "                                                                                              \
    "WHERE s.id = o.package AND w.prefix = s.prefix AND w.hash = s.hash AND w.vault = -o.vault) END"
#define CLAIM_IS_NOT_WRAPPED "(" CLAIM_WRAPPED_COPY ") IS NULL"

/* Adds the vault's copy of the package, whose serial is `copy->id`. */
void wrapped_insert(db *conn, int64_t vault, int64_t package, const piece *copy);
/* Sets one element of `is_read` for each package: whether another vault reads its shared copy, or has that as
 * a fallback. */
STATUS wrapped_is_read_by_others(db *conn, int64_t vault, const serials *packages, bool *is_read);

/* A package that a vault holds, and has not retired. */
typedef struct {
    int64_t package;
    digest hash;
    uint32_t size;
    uint32_t wrap_epoch; /* 0 if it is not wrapped */
    bool is_lost;
    bool is_shared; /* another vault reads the same bytes */
} held_package;
typedef VEC(held_package) held_packages;

/* Upwards from the package after `after`. It gives none only at the end. */
STATUS held_packages_list(catalog *c, int64_t vault, int64_t after, size_t limit, held_packages *out);
/* In the order of `packages`. It leaves out those that the vault does not hold. */
STATUS held_packages_get(catalog *c, int64_t vault, const serials *packages, held_packages *out);

/* A vault's latest data rekey. */
typedef struct {
    uint32_t epoch; /* its packages are to be wrapped in this one or a later one; 0 if it never had any */
    bool is_unfinished;
} data_rekey;

void data_rekeys_put(db *conn, int64_t vault, data_rekey rekey);
STATUS data_rekeys_read(db *conn, int64_t vault, data_rekey *out);
STATUS data_rekeys_get(catalog *c, int64_t vault, data_rekey *out);
/* The vaults whose data rekey has ended, and that read the shared copy of one of the packages. A vault may
 * come more than once. */
STATUS data_rekeys_list_ended_without(db *conn, const serials *packages, serials *vaults);
