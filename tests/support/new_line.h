/* What a recovery does to a journal that is broken, done to one that is whole. */
#pragma once

#include "server/repository.h"

/* Rebuilds the state from the stores and the journal, and starts a new line with it. */
void start_new_line(const repository *repo);
