/* Importing snapshots from restic. */
#pragma once

#include "client/restic/snapshot.h"
#include "client/transfer/transfer.h"

/* A snapshot that cannot be imported gets a warning, and the others follow before this fails. */
STATUS import_from_restic(const restic_repository *repo, const restic_choice *choice, size_t processors,
                          transfer *to);
