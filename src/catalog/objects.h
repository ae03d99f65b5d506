/* The table `objects`: who uploaded each object, and what it refers to. An object has the same id here as in
 * `pieces`, and is entered after all that it refers to, so its references are smaller serials. */
#pragma once

#include "catalog/pieces.h"
#include "catalog/runs.h"
#include "format/object.h"

typedef struct {
    int64_t id; /* 0 if there is no such object */
    int64_t vault;
    object_kind kind;
    int64_t member; /* who uploaded it */
    span refs;      /* packages or objects, as refers_to_packages says */
} object_row;
DEFINE_ROW_LIST(object_rows, object_row)

/* In `refs`, each serial is an svar that gives its distance from the one before. Both functions keep that
 * serial in a variable of the caller's, which starts at 0. */
void refs_append(buf *refs, int64_t *previous, int64_t serial);
bool refs_next(reader *refs, int64_t *serial);

/* `run` is the backup that uploads it, or NO_RUN. */
void objects_insert(db *conn, const object_row *row, int64_t run);
void objects_delete(db *conn, int64_t id);
/* In the order of ids. */
STATUS objects_list_after(db *conn, int64_t after, size_t limit, object_rows *out);

/* An object with its row of `pieces`. */
typedef struct {
    object_row row;
    piece where;
    digest hash;
} placed_object;
DEFINE_ROW_LIST(placed_objects, placed_object)

/* Gives one object, or none if the vault has no such object. */
STATUS objects_get_placed(catalog *c, int64_t vault, int64_t id, placed_objects *out);
STATUS objects_read_placed(db *conn, int64_t vault, int64_t id, placed_objects *out);
/* Here `where.blob` is also 0 if it names a blob that has no row. */
STATUS objects_list_placed(catalog *c, id_page page, placed_objects *out);

/* An object as prune sees it. */
typedef struct {
    object_row row;
    piece where;
    run_hold run;
} prunable_object;
DEFINE_ROW_LIST(prunable_objects, prunable_object)
/* Downwards from the id before `below`. */
STATUS objects_list_prunable(db *conn, int64_t below, size_t limit, prunable_objects *out);

/* The package that a substitution stands in for, which is its first reference; 0 if the row is damaged. */
int64_t substitution_replaces(const object_row *row);
/* A vault's substitutions for these packages, in no set order. Like the next, it leaves out fallbacks. */
STATUS substitutions_find(db *conn, int64_t vault, const serials *packages, placed_objects *out);
/* All of a vault's, in the order of their hashes from the one after `after`. */
STATUS substitutions_list(db *conn, int64_t vault, const digest *after, size_t limit, placed_objects *out);
/* Gives the id of each package that substitution_replaces named, or zeros if it has been dropped since. */
STATUS substitutions_get_replaced(catalog *c, const serials *packages, digests *out);
STATUS substitutions_are_among(db *conn, const serials *objects, bool *any);
