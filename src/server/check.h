/* Checking without a key: the stored bytes against the catalog, and the catalog against itself. */
#pragma once

#include "catalog/bitset.h"
#include "server/request.h"

/* The groups of `checking.pieces`. Besides these, a vault's id is the group of the packages that it has
 * claims on. */
enum {
    GROUP_OURS = -1,    /* the packages of the checked vaults; not kept for staff, who are told of all */
    GROUP_DAMAGED = -2, /* the pieces that are bad, or refer to one that is damaged */
    GROUP_OBJECTS = -3, /* the objects of the checked vaults */
};

typedef struct {
    server_request *request;
    check_request args;
    bool is_staff;
    vault_states vaults;  /* those that the caller may check, or repair */
    int64_t newest;       /* whatever has a larger serial is left out */
    pthread_mutex_t lock; /* of the request and of all below, while check_blobs runs its threads */
    bitset pieces;
    check_reply report; /* without its two lists of ids, which follow */
    digests bad_pieces, damaged_snapshots;
    strings newer; /* a message for each of the first blobs that a newer reed has written */
} checking;

void check_note_problem(checking *check, const char *format, ...) PRINTF(2);
STATUS check_note_bad_piece(checking *check, int64_t serial, const digest *id);
/* Takes the status message, which names a blob that is left alone for its version. */
void check_note_newer(checking *check);

/* The steps, in the order in which they run. The second is in check_blobs.c, and the others in
 * check_catalog.c. */

/* Notes which packages each vault has claims on, and which of them are lost. */
STATUS check_claims(checking *check);
/* Adds the bad pieces to GROUP_DAMAGED. A repair also sets their blobs aside and salvages the rest. */
STATUS check_blobs(checking *check);
/* Follows the harm from each damaged piece to all the objects above it. */
STATUS check_objects(checking *check);
/* Compares the stored roots with the catalog, and lists the snapshots that are damaged. */
STATUS check_snapshots(checking *check);
