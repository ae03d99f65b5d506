/* Turns extents into checked bytes, in batches and on several threads. A chunk that fails is looked for in
 * the vault's substitutions, and its package is reported to the server, so that no later backup uses it. */
#pragma once

#include "client/read/chunk_reader.h"
#include "client/read/walk.h"

/* The fault of every item that comes after the first failure, of any kind. */
extern const char fetch_stopped[];
/* It is called once for every item. */
typedef status fetch_sink(void *context, const fetch_item *item);

typedef struct fetcher fetcher;
/* With `ordered`, items are delivered one at a time as they were added; otherwise from several threads. */
fetcher *fetcher_new(vault *v, bool ordered, fetch_sink *deliver, void *context);
/* Before the first item. Saves hashing a chunk twice where its package holds just its raw bytes. That is done
 * only while no damage has ever been found in the vault, since a chunk that was stored wrong would pass. */
STATUS fetcher_trust_raw_packages(fetcher *f);
/* Says, before the first item, about how many bytes will follow, so that connections can open while the
 * caller reads metadata. */
void fetcher_expect(fetcher *f, uint64_t bytes);
STATUS fetcher_add(fetcher *f, const extent *x, void *owner, uint64_t offset);
/* Adds all the extents of the step's file, without an owner. */
STATUS fetcher_add_file(fetcher *f, const walk_step *step);
/* Waits until all that was added has been delivered. */
STATUS fetcher_drain(fetcher *f);
void fetcher_free(fetcher *f);
DEFINE_OWNED(fetcher, fetcher_free)
