/* The table `owners`. A package is stored once, and each of these rows is a claim on it: it says that a
 * member has uploaded the package to a vault. Only a claim lets a vault read a package or refer to it. */
#pragma once

#include "catalog/pieces.h"
#include "catalog/runs.h"

/* The member of a claim that the vault still needs, though the uploads of whoever made it do not. */
enum { NO_MEMBER = -1 };

typedef struct {
    int64_t package, vault, member;
} claim;

/* `run` is the backup that makes it, or NO_RUN. A claim that exists passes to that run. */
void claims_put(db *conn, claim key, int64_t run);
/* Sets one element of `claimed` for each package: whether that member has a claim on it in that vault. */
STATUS claims_find(db *conn, int64_t vault, int64_t member, const piece *packages, size_t count,
                   bool *claimed);
void claims_delete(db *conn, claim key);
STATUS claims_count(db *conn, int64_t vault, int64_t package, int64_t *count);

/* A vault that has retired a package still names it, but reads its chunks through a substitution. It then has
 * one claim on it, of no member and with RUN_RETIRED, which keeps the package's row and not its bytes. */
void claims_retire(db *conn, int64_t vault, int64_t package);
void claims_end_retirement(db *conn, int64_t vault, int64_t package);
/* Sets `retired` in those of the packages that the vault has retired. */
STATUS claims_find_retired(db *conn, int64_t vault, piece *packages, size_t count);

/* Both listings give about `limit` claims, and always all or none of those on one package. */

typedef struct {
    int64_t package, vault;
    bool is_wrapped;
    bool is_lost, is_retired;
    digest hash; /* of the package; set only if it is one of those two */
} checked_claim;
typedef VEC(checked_claim) checked_claims;
/* Upwards from the package after `after`. */
STATUS claims_list_for_check(catalog *c, int64_t after, size_t limit, checked_claims *out);

typedef struct {
    claim key;
    piece package;        /* its id, blob and size */
    int64_t wrapped_copy; /* the serial of its vault's, or 0 */
    run_hold run;
    bool is_retired;
} prunable_claim;
typedef VEC(prunable_claim) prunable_claims;
/* Downwards from the package before `below`, and then downwards by vault and by member. */
STATUS claims_list_prunable(db *conn, int64_t below, size_t limit, prunable_claims *out);
