/* Which snapshots a name, a filter and "latest" stand for.
 *
 * A name is "latest", an id in hex, or a prefix of one. Wherever `vault_name` is NULL, the choice is among
 * all vaults on which the member has the right, but "latest" then means the member's default vault. */
#pragma once

#include "client/read/history.h"

/* The items belong to a history. */
typedef VEC(history_item *) history_choice;

/* Loads the snapshots that pass the filter. */
STATUS load_filtered_history(session *s, const char *vault_name, const history_filter *filter,
                             vault_right *right, history *out);

/* Loads `h`, and finds in it one snapshot that the member can read. Its summary is open. */
STATUS select_readable_snapshot(session *s, const char *vault_name, const history_filter *filter,
                                const char *name, history *h, history_item **out);

/* Loads `h`, and finds in it the snapshots that the names stand for, each once and in the order given. Their
 * summaries may not be open yet. If one name is "latest", all the names are looked up in one vault, and the
 * call fails while anything in that vault is damaged. */
STATUS select_named_snapshots(session *s, const char *vault_name, const history_filter *filter,
                              const strings *names, vault_right *right, history *h, history_choice *out);

/* Finds the snapshots that the names stand for in a history that is loaded, each once. */
STATUS history_find_all(const history *h, const strings *names, history_choice *out);

/* What a list of snapshots shows, in the order of the history. Without names that is every snapshot, and a
 * prefix may fit several. Unless `latest_of_each` is 0, only that many of each vault, signer, host and set of
 * paths are left. */
STATUS history_choose_listed(const history *h, const strings *names, uint64_t latest_of_each,
                             history_choice *out);
