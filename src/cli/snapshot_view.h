/* A snapshot as the commands show it. What is sealed is blank for someone who cannot read the vault. */
#pragma once

#include "cli/output.h"

json_t *snapshot_json(const reed_snapshot_info *snapshot);

#define SNAPSHOT_COLUMNS "ID|TIME|VAULT|USER|HOST|SIZE|TAGS|PATHS"
/* Adds a cell for each of those columns. */
void snapshot_cells(table *rows, const reed_snapshot_info *snapshot);
