/* The addresses at which this machine has seen a repository live.
 *
 * A mirror is not held against what the machine has last seen. So a store that could call itself one would
 * get away with a rollback. */
#pragma once

#include "client/connection.h"
#include "client/last_seen.h"

/* `address` is a URL, or a directory as an absolute path. */
STATUS address_was_seen_live(const last_seen_files *files, const char *address, bool *was_seen);

/* Notes the address of a live store. For a mirror it detaches the files and tells the user its age, or fails
 * if the address is known as a live one. `identity_address` is the one that the identity names, or NULL. */
STATUS admit_connection(const connection *c, const char *identity_address, last_seen_files *files);
