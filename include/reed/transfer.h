/* What a copy or an import has brought into a vault. */
#pragma once

#include "snapshot.h"

typedef struct {
    reed_id original; /* its id where it was first made */
    reed_id snapshot; /* in the vault. It is zero for one that a dry run would add */
    reed_time time;
    bool added;    /* by this call. Otherwise the vault had it already */
    uint64_t lost; /* how many files could not be brought in whole */
} reed_transferred_snapshot;

typedef struct {
    const char *vault;
    const reed_transferred_snapshot *const *snapshots; /* oldest first */
    size_t count;
    uint64_t added;
    bool incomplete; /* some snapshot has lost files */
    uint64_t bytes_read, bytes_uploaded;
} reed_transfer_result;
