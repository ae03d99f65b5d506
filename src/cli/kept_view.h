/* Deletions and holds as the commands show them. */
#pragma once

#include "cli/command.h"
#include "cli/output.h"
#include "cli/table.h"

/* It sets "deleted" unless `deletion` is NULL. */
void json_set_deletion(json_t *fields, const reed_deletion *deletion);
json_t *holds_json(const reed_snapshot_info *snapshot);

#define DELETION_COLUMNS "DELETED|BY|KEPT UNTIL"
/* Adds a cell for each of those columns. */
void deletion_cells(table *rows, const reed_deletion *deletion, bool is_held);
/* "ann (admin) since TIME: REASON". The caller frees it. */
char *describe_hold(const reed_hold_info *hold);

/* What the vaults of the command's --vault keep, or all that the member looks after. */
STATUS fetch_kept(const invocation *call, reed_session *session, bool with_sizes, reed_kept_result **out);
json_t *kept_json(const reed_kept_result *kept, bool with_sizes);
/* A line for each vault. */
void print_kept(const reed_kept_result *kept);
