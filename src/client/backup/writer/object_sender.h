/* Seals a snapshot's objects and sends those that the vault lacks. It keeps a copy of the tree's objects, so
 * that a backup that a rekey overtakes can send them again under the new key without reading anything twice.
 */
#pragma once

#include "client/backup/cache/cache.h"
#include "client/backup/cache/spool.h"
#include "client/backup/report.h"
#include "client/requests.h"

typedef struct {
    vault *v;
    cache *cache; /* NULL if only uncached objects are sent. There are then no copies either */
    backup_report *report;
    run_token token;
    object_key key;
    bool overtaken; /* nothing more is sent until object_sender_resend */
    spool copies;
    request_batch request;
    buf head, body; /* of the object that was encoded last */
    buf scratch;
    codec codec;
} object_sender;
STATUS object_sender_open(object_sender *sender, vault *v, cache *c, backup_report *report);
void object_sender_free(object_sender *sender);

/* Whether the server's answer means that a rekey or a revocation came first. */
static inline bool is_overtaken(status result) {
    return result == ERR_STALE || result == ERR_DENIED;
}

/* An object of the tree, after all that it refers to. `place` is that of a directory's, and otherwise NULL.
 */
STATUS object_sender_put(object_sender *sender, object *made, const digest *place, digest *id);
/* For an object that is never reused, such as a summary. It is neither cached nor copied. */
STATUS object_sender_put_uncached(object_sender *sender, object *made, digest *id);
STATUS object_sender_put_summary(object_sender *sender, const summary *contents, digest *id);
/* ERR_STALE if the sender was overtaken. */
STATUS object_sender_flush(object_sender *sender);
/* Takes the vault's newest key, and makes the tree's new objects again, with other ids. `root` is replaced if
 * it is one of them. ERR_MISSING_REFERENCE if the copies could not be kept. */
STATUS object_sender_resend(object_sender *sender, digest *root);
