/* The table `blobs`: the containers and packs in the data store. */
#pragma once

#include "catalog/catalog.h"
#include "format/container.h"
#include "format/layout.h"

typedef struct {
    int64_t id; /* 0 if there is no such blob */
    blob_name name;
    int64_t vault;   /* 0 for a shared container */
    bool is_wrapped; /* it holds the vault's wrapped packages, and not its objects */
    uint32_t epoch;  /* under which its objects are sealed, or its packages wrapped */
    uint64_t size;
    uint64_t live_bytes; /* of the pieces that are in use, each with its row in the blob's table */
} blob_row;
typedef VEC(blob_row) blob_rows;

static inline bool blob_is_pack(const blob_row *row) {
    return row->vault && !row->is_wrapped;
}

/* The column `vault` of `blobs` and of `pieces` has the *holder*: 0 for shared packages, a vault's id for its
 * objects, and this for its wrapped packages. */
static inline int64_t wrapped_holder(int64_t vault_id) {
    return -vault_id;
}

static inline int64_t blob_holder(const blob_row *row) {
    return row->is_wrapped ? wrapped_holder(row->vault) : row->vault;
}

/* The bytes that belong to no piece in use. */
static inline int64_t blob_waste(const blob_row *row) {
    return (int64_t)row->size - (int64_t)row->live_bytes - CONTAINER_TRAILER;
}

void blobs_insert(db *conn, const blob_row *row);
void blobs_delete(db *conn, int64_t id);
void blobs_rename(db *conn, int64_t id, const char *name);
/* A piece of that size has left the blob. */
void blobs_vacate(db *conn, int64_t id, uint32_t piece_size);
/* Works out the live bytes of every blob from its pieces. */
void blobs_recount_live_bytes(db *conn);

STATUS blobs_read(db *conn, int64_t id, blob_row *out);
STATUS blobs_get(catalog *c, int64_t id, blob_row *out);
/* Whether the name is in this table or in the trash. */
STATUS blobs_is_known(db *conn, const char *name, bool *known);
STATUS blobs_read_by_name(db *conn, const char *name, blob_row *out);
STATUS blobs_find(catalog *c, const char *name, blob_row *out);

/* Among a vault's packs; 0 if it has none. */
STATUS blobs_read_newest_epoch(db *conn, int64_t vault, uint32_t *epoch);

/* Lowers `*epoch` to that of the holder's oldest blob. */
STATUS blobs_read_oldest_epoch(db *conn, int64_t holder, uint32_t *epoch);
/* The first blob with after < id <= newest. */
STATUS blobs_get_next(catalog *c, int64_t after, int64_t newest, blob_row *out);
STATUS blobs_list_of_holder(catalog *c, int64_t holder, id_page page, blob_rows *out);
/* Those that have more than fallbacks in them, and have from <= name < to, in the order of names. */
STATUS blobs_list_by_name(catalog *c, const char *from, const char *to, size_t limit, blob_rows *out);
/* Those without live bytes. */
STATUS blobs_list_unused(catalog *c, int64_t after, size_t limit, serials *out);
/* Those of `ids` that no piece lies in, whatever their live bytes say. */
STATUS blobs_select_empty(db *conn, const serials *ids, blob_rows *out);
/* Of the blobs from before the epoch, lists those that no piece lies in, and counts those that have more than
 * fallbacks in them. */
STATUS blobs_list_older(db *conn, int64_t holder, uint32_t epoch, serials *empty, size_t *in_use);

typedef struct {
    uint64_t containers, container_bytes, pack_bytes, unused_bytes;
} blob_totals;
STATUS blobs_get_totals(catalog *c, blob_totals *out);
