/* What the server does differently when its store is dispersed. On any other store, all of this does nothing.
 */
#pragma once

#include "server/request.h"

/* Whether every site is in use and none is behind. Otherwise nothing may be deleted, since what replaces it
 * may not be on every site. */
STATUS repository_may_delete(const repository *repo, bool *may_delete);

/* After a write, these tell whoever asked for it if a site lacks anything. The first tells the operation of
 * this thread. */
void report_if_store_missed(const repository *repo);
void request_report_if_store_missed(const server_request *request);
