/* Copying snapshots, or one folder of them, to another vault. That may be in another repository. */
#pragma once

#include "client/read/selection.h"
#include "client/transfer/transfer.h"

typedef struct {
    const char *vault_name; /* may be NULL */
    history_filter filter;
    /* Each is SNAPSHOT or SNAPSHOT:PATH. Without any, it is all of the vault's that pass the filter. */
    strings names;
    const char *folder;        /* for those without a path of their own; may be NULL */
    const char *to_vault_name; /* may be NULL */
    bool dry_run;
} copy_options;
void copy_options_free(copy_options *options);

/* `to` may be the same session. `out` starts as zeros, and tells what was copied even after a failure. */
STATUS copy_snapshots(session *from, session *to, const copy_options *options, transfer *out);
