/* Trust, but list. Release 1.0 can still be pointed at a bucket, and people copy stores by hand. So before a
 * step that cannot be undone, the store's snapshots, records and rosters are held against the catalog. One
 * that no entry names is foreign. */
#pragma once

#include "server/request.h"

/* ERR_DAMAGED if the journal is not whole or anything is foreign, and ERR_NEWER for a foreign snapshot of a
 * newer reed. It looks at the rosters and at one vault, or with NULL at all. */
STATUS require_nothing_foreign(server_request *request, const digest *vault);
/* The same without a request, which may be NULL, and without looking at the journal's own files. */
STATUS require_listing_known(const repository *repo, const server_request *request, const digest *vault);
/* The same for the name of one roster or record. */
STATUS require_name_not_foreign(const server_request *request, const char *name);

/* For a listing. While the journal is broken the catalog may lack recent snapshots, and an answer without
 * them would pass for the truth. So this fails if the journal is broken and the stores hold anything that the
 * catalog does not know. */
STATUS require_complete_listing(const server_request *request, const digest *vault);
