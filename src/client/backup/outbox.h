/* Seals a backup's objects and sends those that the vault lacks. It keeps a copy of them, so that a
 * backup that a rekey overtakes can send them again under the new key without reading anything twice. */
#pragma once

#include "client/backup/backup.h"
#include "client/backup/cache.h"
#include "client/backup/spool.h"

typedef struct {
    vault *v;
    cache *known;
    backup_report *report;
    run_token token;
    object_key key;
    bool overtaken; /* nothing more is sent until outbox_resend */
    spool copies;
    buf request, head, body, record;
    size_t count;
    codec codec;
} outbox;
STATUS outbox_open(outbox *o, vault *v, cache *known, backup_report *report);
void outbox_free(outbox *o);

/* `place` is that of a directory object, and otherwise NULL. Objects come after all that they refer to. */
STATUS outbox_put(outbox *o, object *made, const digest *place, digest *id);
/* ERR_STALE if a rekey or a revocation has overtaken the backup. */
STATUS outbox_flush(outbox *o);
/* Makes all the objects anew, with other ids, under the vault's newest key, and replaces `root`.
 * ERR_MISSING_REFERENCE if the copies could not be kept. */
STATUS outbox_resend(outbox *o, digest *root);
