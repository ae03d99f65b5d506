/* Deletions and holds as parts of a result. */
#pragma once

#include "client/read/history.h"
#include "reed.h"

/* NULL unless it is deleted. */
const reed_deletion *result_deletion(void *result, const deletion_mark *mark, const team_roster *roster);
void result_holds(void *result, const history_item *item, reed_snapshot_info *out);
