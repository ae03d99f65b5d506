/* A backup: it opens the vault, chooses one of sources/ for the options, and runs the writer of writer/ on
 * it. */
#pragma once

#include "client/backup/options.h"
#include "client/backup/report.h"
#include "client/vault.h"

/* Makes the member's default vault if that is the one named and it is not there yet. */
STATUS backup_run(session *s, const char *vault_name, const backup_options *options, backup_report *report);
