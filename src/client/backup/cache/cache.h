/* What this member has uploaded to one vault from this machine: chunks by fingerprint, and objects by their
 * contents. It only ever saves work, so nothing here fails: a cache that cannot be used finds nothing, is
 * deleted, and costs one warning. It is thread-safe. */
#pragma once

#include "catalog/chunk_cache.h"
#include "client/vault.h"

typedef struct cache cache;

/* `job` tells this machine's backups of different paths apart. */
cache *cache_open(const vault *v, const label *job);
/* For a reader: a further one, which is never rebuilt. So it only ever offers what was stored for that
 * purpose. */
cache *cache_open_apart(const vault *v, const digest *purpose);
/* One that starts empty, is never rebuilt, and leaves nothing behind. */
cache *cache_open_temporary(const vault *v);
void cache_close(cache *c);
DEFINE_OWNED(cache, cache_close)
/* Warns that the cache cannot be written, and why. Only the first such warning is given. */
void cache_report_failure(cache *c, const char *why);
/* NULL if nothing can be kept on disk. */
const char *cache_directory(const cache *c);
/* Stays the same until a backup commits, so that prune spares what an interrupted one uploaded. */
run_token cache_token(cache *c);

typedef enum {
    CACHED_NO,
    CACHED_YES,
    CACHED_LOST, /* the vault refers to it, but has lost it or found it bad */
    CACHED_HINT, /* another signer says that the chunk is there. See hints.h */
} cache_answer;

/* By ref->fingerprint. It fills in the rest unless the answer is CACHED_NO. */
cache_answer cache_get_chunk(cache *c, chunk_ref *ref);
/* The same with the chunk's size, which is 0 if it was cached in format 1. */
cache_answer cache_get_extent(cache *c, const digest *fingerprint, extent *out);
/* An answer of CACHED_YES stays true for as long as this number stays the same. */
uint64_t cache_generation(const cache *c);
void cache_put_chunk(cache *c, const extent *x);
void cache_put_hint(cache *c, const extent *x);
/* Notes that a lost chunk is about to be stored again. That stays noted until a backup commits. */
void cache_owe_substitute(cache *c, const chunk_ref *lost);
/* Steps through those notes, package by package. `owed` starts as zeros. False at the end. */
bool cache_next_owed(cache *c, owed_chunk *owed);
/* Says that the snapshot in the making uses a chunk that was not looked up. */
void cache_mark_used(cache *c, const digest *fingerprint);

/* `place` is that of a directory object, and otherwise NULL. */
digest cache_object_key(const object *o, const digest *place);
cache_answer cache_get_object(cache *c, const digest *key, digest *id, object_salt *salt);
void cache_put_object(cache *c, const digest *key, const digest *id, const object_salt *salt,
                      chunk_cache_state state);
/* Of an object that was read from a snapshot. One with the same contents that is cached already stays. */
void cache_learn_object(cache *c, const digest *id, const object *o, const digest *place);
/* An object that no snapshot holds may be under a key that a rekey has since replaced. This forgets all such.
 */
void cache_drop_uncommitted(cache *c);
/* After a commit. A member who cannot read the vault also forgets all that the job's snapshot does not hold.
 */
void cache_note_commit(cache *c);

/* Whether it has yet to be filled from the vault's snapshots, which cache_rebuild does. */
bool cache_is_new(const cache *c);
STATUS cache_rebuild(cache *c, vault *v);
/* Asks the server which items it still holds, if the vault has lost any since the last time or `always` is
 * set. A reader also learns where substitutions have put the others. No other thread may use the cache
 * meanwhile. */
STATUS cache_revalidate(cache *c, vault *v, const vault_info *info, bool always);
