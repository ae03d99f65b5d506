/* Suspects: pieces that were found bad, and that no repair has set aside yet. A suspect stays where it is and
 * can still be read, so a false alarm loses nothing. But a backup is told that it is lost, and an upload
 * replaces it. The mark lies in the column `run` of `objects` and of `owners`, so a package is suspect for
 * each vault separately. */
#pragma once

#include "catalog/pieces.h"

typedef enum { PIECE_PACKAGE, PIECE_OBJECT } piece_kind;

/* For suspects_mark: every vault that has the piece, and has not wrapped it. */
enum { EVERY_VAULT = 0 };

/* Marks the pieces with these ids. It also raises the damage count of each vault that gains a suspect, which
 * makes its writers ask again what it holds, and fails the backups that are under way. */
STATUS suspects_mark(db *conn, piece_kind kind, int64_t vault, const serials *ids);
void suspects_clear(db *conn, piece_kind kind, int64_t vault, int64_t id);

/* Sets `suspect` in those of the pieces that are so for the scope's vault, or with ANY_PACKAGE for any vault:
 * an upload must not be dropped in favour of bytes that somebody has found bad. */
STATUS suspects_find(db *conn, piece_scope scope, piece *pieces, size_t count);
STATUS suspects_list(catalog *c, piece_kind kind, int64_t vault, size_t limit, digests *out);
