/* Filling a new catalog from the stores, for recover.c.
 *
 * First every blob is entered, and the places of its pieces are noted. Then each snapshot is followed down,
 * and only the pieces that it reaches are entered. It is all one write transaction, which keeps nobody
 * waiting: until it commits, the catalog is unfinished and nothing else can use it. */
#pragma once

#include "catalog/bitset.h"
#include "catalog/diskmap.h"
#include "catalog/meta.h"
#include "catalog/pieces.h"
#include "server/server.h"

/* What is gathered about the vault that is being entered. */
typedef struct {
    digest hash;
    int64_t id;    /* 0 while the containers are being entered */
    diskmap roots; /* its snapshots, in the order of their arrival */
    bitset claims; /* for each member, the packages that they have a claim on */
    uint64_t used_bytes;
    bool rekeying;
} rebuilt_vault;

typedef struct {
    repository *repo;
    const team_roster *roster;
    db *conn;
    counters now;
    diskmap places; /* from a place_key to a known_place, followed by an object's head */
    rebuilt_vault vault;
    recovery *report;
} catalog_rebuild;

typedef struct {
    int64_t vault; /* 0 for a package */
    digest id;
} place_key;

typedef struct {
    piece where;    /* its id is 0 until it is entered, and its blob is 0 if none holds it */
    uint32_t epoch; /* of an object */
} known_place;

/* `found` is zero if there is no such piece. `head` may be NULL. */
STATUS find_place(catalog_rebuild *rebuild, place_key key, known_place *found, buf *head);
STATUS save_place(catalog_rebuild *rebuild, place_key key, const known_place *place, span head);

/* Enters an object of the current vault and all below it, as far as they are not entered yet, as uploads of
 * that member. Gives the object's serial. */
STATUS enter_tree(catalog_rebuild *rebuild, const digest *top, int64_t uploader, int64_t *serial);
