/* What someone who can write a world's stores can do, since the journal's entries are not signed. */
#pragma once

#include "support/world.h"

/* Makes these bytes the current small file of that name: both copies have them, and the journal has their
 * hash. So only a signature can expose them. */
void enter_forged_file(const world *w, const char *name, span bytes);
