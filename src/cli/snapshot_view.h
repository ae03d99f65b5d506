/* A snapshot as the commands show it. What is sealed is blank for someone who cannot read the vault. */
#pragma once

#include "cli/output.h"
#include "client/read/history.h"

json_t *snapshot_json(const history_item *item);
#define SNAPSHOT_COLUMNS "ID|TIME|VAULT|USER|HOST|SIZE|TAGS|PATHS"
void snapshot_cells(table *t, const history_item *item);
