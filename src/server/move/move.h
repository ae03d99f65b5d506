/* Moving a repository to other stores: into a dispersal, out of one, or from one place to another.
 *
 * It copies all while others go on working, closes the old journal, copies what came meanwhile, and then
 * names the new stores in `config`. Only after a new line has started there are the old stores emptied. Two
 * files beside `config` say where a move goes from and to, so that running it again finishes it. */
#pragma once

#include "server/repository.h"

typedef struct {
    uint64_t files, bytes; /* that this run has copied */
    uint64_t removed;      /* files, from the old stores */
} move_report;

/* `repo` is open, and good only for freeing afterwards. `wanted` has no catalog, which stays where it is. */
STATUS repository_move(repository *repo, const locations *wanted, uint64_t upload_limit, move_report *report);

/* The rest is for the files of this folder. */

/* Opens the new stores, which must be unused, or have only what an earlier run of this move has put. In
 * target.c. */
STATUS move_open_target(const repository *repo, const locations *wanted, repository *target);

/* In copy.c. */

/* Puts what the target lacks, and reads it back. The final pass also removes what the source no longer has,
 * and fails unless the target then has every blob of the catalog. */
STATUS move_copy(const repository *from, const repository *to, bool is_final, move_report *report);
/* Removes all that reed has put there, but for the `config` at the repository's address. */
STATUS move_empty_stores(const repository *former, move_report *report);
