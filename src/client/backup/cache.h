/* What this member has uploaded to one vault from this machine: chunks by fingerprint, and objects by
 * what they say. It only ever saves work, so nothing here fails: a cache that cannot be used finds
 * nothing, is deleted, and costs one warning. Thread-safe. */
#pragma once

#include "client/vault.h"

typedef struct cache cache;

/* The directory of all the caches for the session's repository; the caller frees it. */
char *cache_of_repository(const session *s);
/* `job` tells this machine's backups of different paths apart. */
cache *cache_open(const vault *v, const label *job);
void cache_close(cache *c);
DEFINE_OWNED(cache, cache_close)
/* Warns that the cache cannot be written, and why. Only the first such warning is given. */
void cache_report_failure(cache *c, const char *why);
/* NULL if nothing can be kept on disk. */
const char *cache_directory(const cache *c);
/* Stays the same until a backup commits, so that prune spares what an interrupted one uploaded. */
run_token cache_token(cache *c);

/* By ref->fingerprint. For HAVE_LOST it also fills in `ref`, whose key makes the same package again. */
have_state cache_get_chunk(cache *c, chunk_ref *ref);
void cache_put_chunk(cache *c, const chunk_ref *ref);
/* Says that the snapshot in the making uses a chunk that was not looked up. */
void cache_keep(cache *c, const digest *fingerprint);

/* `place` is that of a directory object, and otherwise NULL. */
digest cache_object_key(const object *o, const digest *place);
have_state cache_get_object(cache *c, const digest *key, digest *id, object_salt *salt);
/* An object that no snapshot holds yet may be under a key that a rekey has since replaced. So it is
 * found only until cache_drop_unsettled, unless cache_settle comes first. */
void cache_put_object(cache *c, const digest *key, const digest *id, const object_salt *salt, bool settled);
void cache_drop_unsettled(cache *c);
/* After a commit. A member who cannot read the vault forgets all that the job's snapshot does not hold. */
void cache_settle(cache *c);

/* Whether it has yet to be filled from the member's snapshots. */
bool cache_is_new(const cache *c);
STATUS cache_refill(cache *c, vault *v);
/* Asks the server which items it still holds, if the vault has lost any since the last time. */
STATUS cache_revalidate(cache *c, const vault *v, const vault_info *info, bool anyway);
