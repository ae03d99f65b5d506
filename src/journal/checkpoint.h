/* Checkpoints let a new machine start without reading every entry. They can be lost without harm. */
#pragma once

#include "journal/journal.h"

/* Makes one if reading the entries since the last has come to cost more than reading it would, and deletes
 * the older ones. A failure is only a notice, since the work that came before it is done. */
void journal_checkpoint_if_due(journal *j);
/* Makes one now. */
STATUS journal_checkpoint(journal *j);
