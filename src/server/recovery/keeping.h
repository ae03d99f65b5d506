/* Bringing deletion marks and holds through a recovery. The stores show neither, so they come from the
 * journal, and from the old catalog where that has seen entries that are lost. */
#pragma once

#include "catalog/position.h"
#include "server/recovery/known.h"

/* Whether the change sets a mark or a hold. Applying an old one again would undo those that followed it. */
bool is_change_of_keeping(change_kind kind);
/* `position` is that of the old catalog, and `known->was_put_back` is set. */
STATUS learn_keeping(db *old, const journal_position *position, known_state *known);
STATUS carry_over_keeping(const known_state *known, db *rebuilt);
