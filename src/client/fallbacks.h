/* A vault's fallbacks: what a member who is no admin has replaced, and which the server keeps while the vault
 * has a period or a hold. Anyone is told of them. An admin confirms that they can go, or goes back to them.
 */
#pragma once

#include "client/vault.h"
#include "protocol/fallbacks.h"

/* It is empty for a member who may not know. */
STATUS fallbacks_get(const vault *v, fallback_summary *out);
bool fallbacks_are_stored(const fallback_summary *kept);
/* The same, with a warning that says until when, if there are any. */
STATUS fallbacks_announce(const vault *v, fallback_summary *out);

/* Verifies all that has replaced them, and then deletes them. If that is ERR_DAMAGED, they all stay. `before`
 * gets what was kept. */
STATUS fallbacks_confirm(vault *v, fallback_summary *before);
/* Puts back every object, package and erased snapshot. The vault's keys must be whole. If an erased snapshot
 * is damaged, no stand-in is forgotten, which sets `*kept_stand_ins`. */
STATUS fallbacks_revert(vault *v, bool *kept_stand_ins);

/* For an admin's active rekey, which is to leave nothing old behind and to lose nothing. Each of the groups
 * is confirmed if it verifies, and otherwise put back, which sets `*reverted`. States are never put back.
 * Erased snapshots stay as they are, and so do the retirements while there are any. For anyone else it does
 * nothing. */
STATUS fallbacks_settle(vault *v, fallback_groups groups, bool *reverted);
