/* What must hold after a trial. */
#pragma once

#include "faults/setup.h"

/* Every committed snapshot restores, check is clean, and bob has gained nothing. With `done`, the command
 * has also had its effect. */
STATUS site_verify(const fault_setup *s, const char *repo, bool done);
/* The same for a site that has no catalog. It takes a recovery only while the command's line is not there. */
STATUS site_verify_from_store(const fault_setup *s, const char *repo, bool done);
