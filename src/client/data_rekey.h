/* A data rekey: an active rekey that also wraps the vault's packages, so that stubs saved before it open
 * nothing that stays in the store. */
#pragma once

#include "client/rekey.h"

/* ERR_USAGE unless the repository and the kind of rekey allow one. */
STATUS data_rekey_check(const session *s, bool lazy);

/* All of it. If one was cut short and the change alters no right, it finishes that one. */
STATUS vault_rekey_with_data(vault *v, const vault_change *change, rekey_report *report);

/* The steps, for a caller who rekeys the vault between the second and the third. They take the epoch from the
 * report, and add to that. */

/* Finds out how much there is to move, and says so. */
STATUS data_rekey_announce(const vault *v, data_rekey_report *report);
/* Marks it as unfinished. Its epoch may be the vault's next. */
STATUS data_rekey_begin(const vault *v, const data_rekey_report *report);
STATUS data_rekey_finish(vault *v, data_rekey_report *report);
