/* Checking without a key: the stored bytes against the catalog, and the catalog against itself. */
#pragma once

#include "base/diskmap.h"
#include "server/blobs.h"

enum { CHECK_MAX_PROBLEMS = 1000, CHECK_MAX_IDS = 100000 };

typedef struct {
    request *rq;
    vault_states vaults;
    bool staff, repair;
    uint64_t parts, part, per_million; /* what is read */
    int64_t newest;                    /* what has a larger serial is left out */
    pthread_mutex_t lock;              /* of all below */
    bitset pieces;                     /* in the groups below, and each vault's packages in the vault's */
    strings problems;
    digests bad;
    uint64_t problem_count, pieces_read, bytes_read, repaired;
} checking;

enum { GROUP_OURS = -1, GROUP_HURT = -2, GROUP_OBJECTS = -3 };

void check_problem(checking *c, const char *format, ...) PRINTF(2);
STATUS check_note_bad(checking *c, int64_t serial, const digest *id);
/* Marks damaged pieces as hurt. A repair also sets their blobs aside and salvages the rest. */
STATUS check_blobs(checking *c);
