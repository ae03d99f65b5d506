/* The table `snapshots`: the committed snapshots, each with a copy of its signed root. */
#pragma once

#include "catalog/pieces.h"

typedef struct {
    int64_t id;  /* gives the order of arrival */
    digest hash; /* the id by which clients know it */
    int64_t vault;
    int64_t summary; /* the object from which all its data is reached */
    uint32_t signer;
    span bytes; /* empty until they are read from the store, since the journal does not have them */
} snapshot_row;
DEFINE_ROW_LIST(snapshot_rows, snapshot_row)

void snapshots_insert(db *conn, const snapshot_row *row);
void snapshots_insert_if_absent(db *conn, const snapshot_row *row);
void snapshots_set_bytes(db *conn, const digest *hash, span bytes);
void snapshots_delete(db *conn, const digest *hash);

STATUS snapshots_exists(db *conn, const digest *hash, bool *exists);
/* Those of the hashes that the vault has. */
STATUS snapshots_select(db *conn, int64_t vault, const digest *hashes, size_t count, digests *out);
STATUS snapshots_exists_from(db *conn, const digest *hash, int64_t vault, uint32_t signer, bool *exists);
/* Whether the hash is in this table, or the name of its blob is in the trash. */
STATUS snapshots_is_known(db *conn, const digest *hash, const char *name, bool *known);
STATUS snapshots_count_by_signer(db *conn, uint32_t signer, int64_t *count);

/* What decides whether a snapshot may be committed with a certain summary. */
typedef struct {
    bool is_stored_summary; /* if it is not, the rest is zero */
    uint32_t summary_epoch;
    int64_t damage_count; /* of the vault */
} commit_facts;
STATUS snapshots_read_commit_facts(db *conn, int64_t vault, const piece *summary, commit_facts *out);

/* The serial of the vault's last snapshot before that serial, or 0. */
STATUS snapshots_get_last_before(catalog *c, int64_t vault, int64_t serial, int64_t *out);
/* In the order of ids. */
STATUS snapshots_list(db *conn, id_page page, snapshot_rows *out);
STATUS snapshots_list_by_signer(db *conn, uint32_t signer, snapshot_rows *out);

/* A snapshot without its bytes, for long lists. */
typedef struct {
    int64_t id, summary;
    digest hash;
} snapshot_link;
typedef VEC(snapshot_link) snapshot_links;
/* Both are in the order of ids. */
STATUS snapshots_list_links_after(db *conn, int64_t after, size_t limit, snapshot_links *out);
STATUS snapshots_list_links_of_vault(catalog *c, int64_t vault, size_t limit, snapshot_links *out);

/* A snapshot with the object that its summary refers to, or 0 if there is none. */
typedef struct {
    int64_t id, summary, top;
    digest hash;
} snapshot_top;
typedef VEC(snapshot_top) snapshot_tops;
/* All of the vault's after that serial, in the order of ids. */
STATUS snapshots_list_tops(catalog *c, int64_t vault, int64_t after, snapshot_tops *out);
