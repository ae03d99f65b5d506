/* The reserve: a blob in the key store that holds room for the entries of a forget and a prune. Those must be
 * written before anything can be deleted. */
#pragma once

#include "journal/journal.h"

/* Deletes the reserve, and the checkpoints, which can be made again. */
STATUS journal_free_reserve(const journal *j);
/* Puts the reserve if it is missing and there is room for it. */
STATUS journal_restore_reserve(const journal *j);
