/* Small files: the key files and the snapshots' roots. Losing one would cost far more than its size, so each
 * is kept twice.
 *
 * Its spare copy is put before the entry that makes it current, under a name that no rival has. The copy
 * under its own name is put after that entry. The entry has its hash, so a reader can tell which copy is
 * good. */
#pragma once

#include "catalog/small_files.h"
#include "catalog/snapshots.h"
#include "journal/journal.h"

typedef enum { OWN_COPY, SPARE_COPY } file_copy;
blob_name file_copy_name(const small_file *file, file_copy copy);

/* These append to `out`, and give ERR_NOT_FOUND or ERR_DAMAGED if there is no good copy. */
STATUS journal_read_copy(const journal *j, const small_file *file, file_copy copy, buf *out);
STATUS journal_read_copies(const journal *j, const small_file *file, buf *out);
/* A file that no entry names, as in a repository of release 1.0, is read from its own name as it is. `conn`
 * is the caller's connection, or NULL. */
STATUS journal_read_file(const journal *j, db *conn, const char *name, size_t max, buf *out);

/* It replaces whatever has that name. */
STATUS journal_put_copy(const journal *j, const small_file *file, file_copy copy, span bytes);
/* Makes a row for bytes that lie under that name already, and puts their spare copy. */
STATUS journal_adopt_file(const journal *j, const char *name, span bytes, small_file *out);

/* Puts the own copy of a file that an entry has made current. `bytes` may be NULL, and it then first looks
 * whether that copy is there. `was_put` says whether it was not. */
STATUS journal_publish_file(const journal *j, const small_file *file, const buf *bytes, bool *was_put);
/* A put may come so late that the file was discarded and deleted before it. So whoever has put a copy
 * calls this, which catches up, and takes its copies away again if it is no longer current. */
STATUS journal_retract_if_discarded(journal *j, const small_files *published);

/* The journal does not hold roots, so a catalog lacks those that others committed. This fills in the rows'
 * empty bytes from the stores, and keeps them in the catalog if it can. A root that has no good copy stays
 * empty. `conn` is the caller's write transaction, or NULL if they hold no connection. */
STATUS journal_fill_roots(journal *j, db *conn, snapshot_rows *rows);
