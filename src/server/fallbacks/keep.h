/* Keeping what a request is about to replace. The server cannot check a key state, a reseal, a wrapped
 * package or a substitution. So while the vault has a period or a hold, it takes only an admin's word that
 * the old one can go. */
#pragma once

#include "catalog/fallbacks.h"
#include "server/request.h"

/* Each function that takes one does nothing unless it applies. */
typedef struct {
    journal_turn *turn;
    int64_t vault;
    bool applies;
    int64_t until;
} fallback_keeper;

/* For the request's vault and caller, within that turn. */
STATUS fallback_keeper_open(const server_request *request, journal_turn *turn, fallback_keeper *out);
/* The same for a retirement. An admin's is kept too while an earlier one is, since their census has gone by
 * substitutions that may be garbage. So it is while an erased snapshot is kept, which no census sees. */
STATUS fallback_keeper_open_for_retiring(const server_request *request, journal_turn *turn,
                                         fallback_keeper *out);

/* The vault's newest state, which `next_state` is to replace. ERR_FULL if the vault keeps too many. */
STATUS keep_state(const server_request *request, journal_turn *turn, span next_state);
/* Call it once in a turn that keeps anything else. A link may be garbage, and then only a kept state
 * opens them. */
STATUS keep_states_as_long(const fallback_keeper *keeper);
/* These two take the piece as a search has found it, before it is moved. */
STATUS keep_object(const fallback_keeper *keeper, const piece *object);
STATUS keep_package(const fallback_keeper *keeper, const piece *package);
/* It retires the package in any case. If that is kept, its bytes go on counting against the quota. */
STATUS retire_and_keep(const fallback_keeper *keeper, const piece *package);
/* For an upload that takes a package's retirement back. */
STATUS note_retirement_undone(journal_turn *turn, int64_t vault, int64_t package);
/* The caller has found that the keeper applies, and would drop the substitution otherwise. */
STATUS keep_substitution(const fallback_keeper *keeper, int64_t substitution);

/* Adds the row, as of this turn's entry. */
STATUS add_fallback(journal_turn *turn, const fallback *row);
