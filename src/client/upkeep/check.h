/* Checking and repairing. The server checks blobs and references, which takes no key. In the vaults that
 * the member can read, the client then opens every object, opens stubs and verifies fingerprints, and
 * names the files that are damaged. */
#pragma once

#include "client/admin/custody.h"
#include "client/vault.h"
#include "protocol/upkeep.h"

enum { CHECK_ALL_DATA = REED_CHECK_MAX_PER_MILLION };

/* How a repair gets the authority. It asks only if the member is an admin, and has a keyring to issue. */
typedef struct {
    status (*unlock)(void *context, authority_custody **out); /* NULL if it cannot be had */
    void *context;
} authority_supplier;

typedef struct {
    bool repair, despite_loss;
    uint32_t part, parts; /* the data is divided into `parts`, and one is read, counting from 0 */
    uint32_t per_million; /* how much of that part is read; 0 for none */
    authority_supplier authority;
} check_options;

typedef struct {
    digest id;
    char vault[NAME_SIZE];
    uint64_t file_count; /* of damaged paths */
    strings files;       /* the first of them */
    bool root_is_lost;
    bool beyond_healing; /* it is known that no backup will make it whole */
} damaged_snapshot;
typedef VEC(damaged_snapshot) damaged_snapshots;

typedef struct {
    /* What the server found. */
    uint64_t snapshots, pieces_read, bytes_read, repaired, problem_count;
    strings problems; /* the first of them */
    checked_dispersal dispersal;

    /* What the client found. */
    uint64_t snapshots_opened, chunks_verified;
    damaged_snapshots damaged;
    bool has_unverified;        /* vaults or snapshots */
    bool has_substitutions;     /* the format has them, so any chunk can be healed */
    uint64_t packages_replaced; /* by a repair */

    /* What a random sample was drawn from: by this client, and for an operator by the server. */
    sample_extent own_sample, server_sample;

    /* What a repair did about keyrings. */
    strings keyrings_issued; /* the members' names */
    bool has_lost_keyrings;  /* that it could not issue */
    bool is_of_mirror;
} check_report;
void check_report_free(check_report *report);

/* It is OK also if there is damage, which the report then has. Whatever takes a newer reed cannot be checked,
 * and ends the check with ERR_NEWER. */
STATUS check_run(session *s, const check_options *options, check_report *out);

/* ERR_DAMAGED if a check found any damage, or a repair left a problem in the repository. */
STATUS check_outcome(const check_options *options, const check_report *report);
/* What to do about the damaged snapshots. NULL if there are none. */
const char *check_advice(const check_report *report);
