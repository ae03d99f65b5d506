/* Checking and repairing. The server checks blobs and references, which takes no key. In the vaults that
 * the member can read, the client then opens every object, opens stubs and verifies fingerprints, and
 * names the files that damage hurts. */
#pragma once

#include "client/vault.h"

enum { CHECK_ALL_DATA = 1000000 };

typedef struct {
    bool repair;
    uint32_t part, parts; /* of the data, which one of how many is read */
    uint32_t per_million; /* and how much of that; 0 to read none */
} check_options;

typedef struct {
    digest id;
    char vault[NAME_SIZE];
    strings files; /* the first of them */
    uint64_t file_count;
    bool beyond_healing; /* it is known that no backup will make it whole */
} hurt_snapshot;
typedef VEC(hurt_snapshot) damaged_snapshots;

typedef struct {
    uint64_t snapshots, pieces_read, bytes_read, repaired, problem_count;
    uint64_t snapshots_opened, chunks_verified;
    strings problems; /* the first of them */
    union {
        damaged_snapshots damaged;
        damaged_snapshots hurt; /* the former name */
    };
} check_report;
void check_report_free(check_report *r);

/* OK also if there is damage: the report has it. */
STATUS check_run(session *s, const check_options *options, check_report *out);
