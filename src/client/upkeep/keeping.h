/* Undeleting snapshots, holding them and releasing them. Each checks the member's right on all that are
 * chosen before it changes any. */
#pragma once

#include "client/read/selection.h"

STATUS snapshots_undelete(const history_choice *chosen);
STATUS snapshots_hold(const history_choice *chosen, const char *reason);
STATUS snapshots_release(const history_choice *chosen);
/* For snapshots that no history has, since their roots are lost. ERR_NOT_FOUND unless the names are whole
 * ids.
 */
STATUS release_by_whole_ids(const vault *v, const strings *names);

/* ERR_DENIED, with whose hold it is, if the item has any. */
STATUS require_not_held(const history_item *item);
