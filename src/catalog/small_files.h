/* The table `small_files`: the key files and the snapshots' roots that are current. Each is stored under its
 * own name, and as a spare copy. */
#pragma once

#include "catalog/catalog.h"
#include "format/layout.h"

typedef struct {
    blob_name name;
    digest hash;  /* of its bytes */
    uint64_t tag; /* that ends the name of its spare copy; 0 if there is no such file */
} small_file;
typedef VEC(small_file) small_files;

/* It replaces any row of that name. */
void small_files_put(db *conn, const small_file *file);
void small_files_delete(db *conn, const char *name);

/* These find nothing in a catalog of release 1.0. */
STATUS small_files_find(db *conn, const char *name, small_file *out);
/* Those whose names start with `prefix` and sort after `after`, in the order of names. */
STATUS small_files_list(db *conn, const char *prefix, const char *after, size_t limit, small_files *out);
/* Those whose names start with `prefix` and do not sort after `from`, in the reverse order. */
STATUS small_files_list_down(db *conn, const char *prefix, const char *from, size_t limit, small_files *out);
