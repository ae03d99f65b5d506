/* The table `vaults`. Other tables name a vault by the serial of its row, and 0 stands for no vault. */
#pragma once

#include "access/roster.h"
#include "catalog/catalog.h"

typedef struct {
    int64_t id; /* 0 if there is no such vault */
    digest hash;
    char name[NAME_SIZE];
    uint32_t epoch_hint; /* the number of its newest key record; release 1.0 may have left it one ahead */
    /* When one of these two changes, a client's cache may name data that the vault no longer holds. */
    int64_t prune_count, damage_count;
    int64_t used_bytes;
    bool rekeying; /* an active rekey has begun and not finished */
} vault_row;
typedef VEC(vault_row) vault_rows;

/* Does nothing if there is a vault with that hash. */
void vaults_insert(db *conn, const vault_row *row);
STATUS vaults_get(db *conn, int64_t id, vault_row *out);
STATUS vaults_find(db *conn, const digest *hash, vault_row *out);
/* Those with that name, or all if it is empty, in the order of their ids. Deleted vaults keep their rows. */
STATUS vaults_list(db *conn, span name, vault_rows *out);
/* Up to `limit` of those whose hash is above that one, in the order of their hashes. */
STATUS vaults_list_by_hash(db *conn, const digest *after, size_t limit, vault_rows *out);

typedef struct {
    vault_row row;
    uint32_t oldest_epoch; /* among its packs; 0 if it has none */
    bool has_snapshot;
} vault_overview;
/* `has_snapshot` says whether the vault has that snapshot from that signer. */
STATUS vaults_read_overview(db *conn, int64_t id, const digest *snapshot_id, uint32_t signer,
                            vault_overview *out);

void vaults_set_epoch_hint(db *conn, const digest *hash, uint32_t epoch, bool begins_active_rekey);
void vaults_end_rekey(db *conn, const digest *hash);

void vaults_add_used(db *conn, int64_t id, int64_t bytes);
/* Takes the bytes off, and raises the prune count. */
void vaults_note_pruned(db *conn, int64_t id, int64_t bytes);

/* These raise the damage count: of one vault, or of each that has a claim on the package. */
void vaults_note_damage(db *conn, int64_t id);
void vaults_note_damaged_package(db *conn, int64_t package);
STATUS vaults_have_had_damage(db *conn, bool *any);
