/* The names of a snapshot's owners, and what they stand for on this machine. A look-up may ask a directory
 * service, so each is made only once. */
#pragma once

#include "base/idmap.h"
#include "base/threads.h"
#include "format/entry.h"

/* Beyond this many look-ups, further owners go by their numbers alone. */
enum { ACCOUNTS_MAX_LOOK_UPS = 65536 };

/* Zero it to start. Threads may share one. */
typedef struct {
    pthread_mutex_t lock;
    idmap answers;
    bool is_full;
} account_cache;
void account_cache_free(account_cache *accounts);

/* Sets the names of the entry's owner and group, which it borrows from the cache. */
void name_owners(account_cache *accounts, entry *e);
/* Sets the names of those in its ACLs, which it borrows from `storage`. */
void name_acl_members(account_cache *accounts, entry *e, buf *storage);

/* Gives the entry's owner, its group and those in its ACLs the numbers that their names have here. One whose
 * name is unknown keeps its number. The entry may then borrow its attributes from `storage`. */
void renumber_owners(account_cache *accounts, entry *e, buf *storage);
/* Of an entry that has been renumbered: those of its set-id bits that would go to the wrong account, because
 * the saved name is unknown here and somebody else has its number. */
uint32_t misdirected_set_id_bits(account_cache *accounts, const entry *e);
