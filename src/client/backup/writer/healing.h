/* A backup that has stored a lost chunk in another package says so in a substitution, which heals the
 * snapshots that name the lost one. */
#pragma once

#include "client/backup/writer/object_sender.h"

/* After the last package, and before the commit. It takes format 2. */
STATUS send_owed_substitutions(object_sender *sender);
