/* Snapshots as a read-only file system: /VAULT/ID, and /VAULT/latest as a link. */
#pragma once

#include "client/read/history.h"

typedef struct {
    const char *directory;
    const char *vault_name; /* NULL for all that the member can read */
    const history_filter *filter;
    bool allow_other; /* other users may enter, and the kernel applies the files' modes */
    /* These may be NULL. reed_mount_options says when they are called. */
    reed_mount_callback *on_mounted, *on_stuck;
    void *context;
} mount_options;

/* Runs until the file system is unmounted or the operation is cancelled. Both are a success. */
STATUS mount_run(session *s, const mount_options *options);
