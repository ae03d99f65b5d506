/* Reading rosters from a repository's key store. This works without a catalog too, but then knows of no spare
 * copy. */
#pragma once

#include "server/repository.h"

enum { ROSTERS_AT_ONCE = 16 };

/* For reading rosters in order. From a distant store it fetches several at once. */
typedef struct {
    const repository *repo;
    db *conn;      /* the caller's connection, or NULL */
    uint32_t last; /* no roster after this one will be asked for */
    /* May be NULL. The levels of its stack are not read again. */
    const team_roster *known;
    bool reads_known_again; /* then only its bases are not, so that a loss of the roster itself is noticed */

    size_t previous_bytes; /* of the roster that was read last */
    uint32_t first_fetched;
    buf fetched[ROSTERS_AT_ONCE]; /* an empty one has yet to be read */
} roster_source;
void roster_source_free(roster_source *source);

/* Appends the roster's stored bytes, unverified. ERR_NOT_FOUND if it is missing. */
STATUS roster_source_read(roster_source *source, uint32_t number, buf *out);
/* Appends the stack of the roster that has those stored bytes, unverified. */
STATUS roster_source_read_stack(roster_source *source, span bytes, buf *out);

/* Is given each roster of a batch: the first with its bases, and the others as they are stored. */
typedef status roster_batch_visitor(void *context, span bytes);
/* Visits as many rosters from `first` on as fit in a message, and at least that one. */
STATUS roster_source_read_batch(roster_source *source, uint32_t first, roster_batch_visitor *visit,
                                void *context);
