/* An image: all that the journal decides about a catalog, as sections of encoded rows.
 * docs/format-journal.md has the bytes. */
#pragma once

#include "catalog/catalog.h"

typedef status section_visitor(void *context, span section);

/* Gives every section, in the caller's write transaction. None is much larger than a mebibyte. Without
 * `with_roots`, the snapshots' bytes are left out. */
STATUS image_export(db *conn, bool with_roots, section_visitor *visit, void *context);

/* Replacing a catalog's contents takes these three steps in one write transaction. The first also empties the
 * outbox. `is_unused` says that nobody can be reading the catalog, so that its indexes can be built at the
 * end. */
STATUS image_begin_import(db *conn, bool is_unused);
/* ERR_NEWER if the section is of a table that this reed does not know. */
STATUS image_import(db *conn, span section);
STATUS image_end_import(db *conn, bool is_unused);
