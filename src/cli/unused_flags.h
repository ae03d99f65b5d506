/* Every command accepts the global flags, so that a script can give the same ones to all. Most say where
 * things are or how to unlock them, and do no harm where they are not needed. Others promise a limit. */
#pragma once

#include "cli/command.h"

/* Warns of each global flag that promises something which this command does not do. */
void warn_of_unused_flags(const invocation *call);
