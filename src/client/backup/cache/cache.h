/* What this member has uploaded to one vault from this machine: chunks by fingerprint, and objects by their
 * contents. It only ever saves work, so nothing here fails: a cache that cannot be used finds nothing, is
 * deleted, and costs one warning. It is thread-safe. */
#pragma once

#include "catalog/chunk_cache.h"
#include "client/vault.h"

typedef struct cache cache;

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
void cache_mark_used(cache *c, const digest *fingerprint);

/* `place` is that of a directory object, and otherwise NULL. */
digest cache_object_key(const object *o, const digest *place);
have_state cache_get_object(cache *c, const digest *key, digest *id, object_salt *salt);
void cache_put_object(cache *c, const digest *key, const digest *id, const object_salt *salt,
                      chunk_cache_state state);
/* An object that no snapshot holds may be under a key that a rekey has since replaced. This forgets all such.
 */
void cache_drop_uncommitted(cache *c);
/* After a commit. A member who cannot read the vault also forgets all that the job's snapshot does not hold.
 */
void cache_note_commit(cache *c);

/* Whether it has yet to be filled from the member's snapshots, which cache_rebuild does. */
bool cache_is_new(const cache *c);
STATUS cache_rebuild(cache *c, vault *v);
/* Asks the server which items it still holds, if the vault has lost any since the last time or `always` is
 * set. No other thread may use the cache meanwhile. */
STATUS cache_revalidate(cache *c, const vault *v, const vault_info *info, bool always);
