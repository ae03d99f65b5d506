/* Checking without a key: the stored bytes against the catalog, and the catalog against itself. */
#pragma once

#include "base/sampling.h"
#include "catalog/bitset.h"
#include "catalog/claims.h"
#include "server/loaded_blob.h"
#include "server/request.h"

/* The groups of `checking.pieces`. Besides these, a vault's id is the group of the packages that it has
 * claims on. */
enum {
    GROUP_OURS = -1,    /* the packages of the checked vaults; not kept for staff, who are told of all */
    GROUP_DAMAGED = -2, /* the pieces that are bad, or refer to one that is damaged */
    GROUP_OBJECTS = -3, /* the objects of the checked vaults */
};

/* A package that one vault has retired or wrapped may be whole or damaged for another. So each vault has a
 * group of those that it keeps apart in either way, and one of those among them that are damaged for it. */
static inline int64_t group_apart(int64_t vault) {
    return GROUP_OBJECTS - 2 * vault;
}
static inline int64_t group_apart_and_damaged(int64_t vault) {
    return group_apart(vault) + 1;
}

typedef struct {
    server_request *request;
    check_request args;
    bool is_staff;
    vault_states vaults;  /* those that the caller may check, or repair */
    int64_t newest;       /* whatever has a larger serial is left out */
    pthread_mutex_t lock; /* of the request and of all below, while check_blobs runs its threads */
    bitset pieces;
    checked_claims retired;
    bool has_any_apart;
    population blobs;      /* those from which a sample of whole blobs is drawn */
    check_reply report;    /* without its two lists of ids, which follow */
    site_tally sites;      /* of a dispersal */
    bool has_spared_blobs; /* that a repair would have given up, had no site been taken in empty */
    digests bad_pieces, damaged_snapshots;
    strings newer; /* a message for each of the first blobs that a newer reed has written */
} checking;

void check_note_problem(checking *check, const char *format, ...) PRINTF(2);
/* Only lists it in the report. */
void check_list_bad_piece(checking *check, const digest *id);
STATUS check_note_bad_piece(checking *check, int64_t serial, const digest *id);
/* Takes the status message, which names a blob that is left alone for its version. */
void check_note_newer(checking *check);

/* A small file, and what was found of it. In check_copies.c. */
typedef struct {
    small_file file;           /* without a tag if no entry names it. Its hash is what it should have */
    char title[2 * NAME_SIZE]; /* such as "the key state of vault lab" */
    buf good;                  /* its right bytes, if the caller has them or a copy has */
    bool has_good;
    status outcomes[2]; /* of reading each copy */
    bool medium_failed;
    bool is_gone; /* it was discarded while it was being checked */
    bool is_newer;
    uint32_t roster_number; /* for which a keyring was chosen */
} checked_file;
typedef VEC(checked_file) checked_files;
void checked_files_free(checked_files *files);
/* For a file without a row: whether a rekey, a new roster or a forget may have discarded it since the check
 * chose it. */
STATUS check_is_outdated(db *conn, const checked_file *f, bool *outdated);
/* Reads their copies, and notes a problem for each bad one that a good one can replace. A repair does that.
 * The caller deals with those that have no good bytes. */
STATUS check_copies(checking *check, checked_files *files);

/* The steps, in the order in which they run. Three have a file of their name, and the others are in
 * check_catalog.c. */

/* Verifies every copy of the journal's files, the key files and `config`. */
STATUS check_files(checking *check);
/* Verifies the access log, for staff. */
STATUS check_access_log(checking *check);
/* Notes which packages each vault has claims on, and which of them are lost. */
STATUS check_claims(checking *check);
/* Adds the bad pieces to GROUP_DAMAGED. A repair also sets their blobs aside and salvages the rest. */
STATUS check_blobs(checking *check);
/* Follows the harm to the retired packages that are read through a damaged piece. */
STATUS check_substitutions(checking *check);
/* Follows the harm from each damaged piece to all the objects above it. */
STATUS check_objects(checking *check);
/* Verifies both copies of each root, and lists the snapshots that are damaged. */
STATUS check_snapshots(checking *check);

/* The steps for a dispersal, in check_sites.c. On any other store they do nothing. */

/* Before all else, a repair takes in the sites that are empty or outdated. */
STATUS check_take_in_sites(checking *check);
/* These two are for a blob that has lost pieces, and need the check's lock. */
STATUS check_may_give_up(checking *check, bool *may_give_up);
void check_note_unreadable_blob(checking *check);
/* Counts or mends the bad shares of a blob that was read from every site. */
STATUS check_shares_of_blob(checking *check, const loaded_blob *blob);
/* After all else, compares the sites, refills them in a repair, and reports on each. */
STATUS check_sites(checking *check);
/* Looks for files that no entry names. A repair of the sites has removed those that only an old copy had. */
STATUS check_listing(checking *check);
