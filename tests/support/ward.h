/* What the tests of erasing start from. "data" has a patient's three files among others, and nothing is saved
 * yet. Bob, who reads and writes ann's vault lab, keeps all that he ever sees. */
#pragma once

#include "client/rewrite/erase.h"
#include "support/bundled.h"
#include "support/intruder.h"

/* The first has several chunks, the second lies in a bundle, and the third in a pack. */
#define LARGE_MARK "SECRET of the large file"
#define SMALL_MARK "SECRET of the small file"
#define TINY_MARK "SECRET of the tiny file"
#define ANY_MARK "SECRET of the"
#define SMALL_SECRET "data/few/010-patient"

typedef struct {
    bundled_vault *team;
    session *ann, *bob, *admin;
    intruder thief;
    erased_vault erased; /* what the last erase said of lab */
} ward_state;
/* A test and its interceptions share it. These two make and free it. */
extern ward_state ward;
int ward_set_up(void **state);
int ward_tear_down(void **state);
#define IN_WARD(test) cmocka_unit_test_setup_teardown(test, ward_set_up, ward_tear_down)

void delete_patient_files(void);
/* Saves "data" to lab, and returns the snapshot. */
digest save_data(session *by);
/* The same, with many more small files, which then leave "data" again. */
digest save_data_with_extras(session *by);

/* These take the patient's files out of lab, or with NULL out of all vaults. */
STATUS erase_patient(session *by, const char *vault_name);
STATUS rewrite_patient(session *by, const char *vault_name, bool forgets);

/* Bob searches the store, and opens all three files. */
void assert_thief_opens_all(void);
/* The vault has that many snapshots, deleted ones included. Each restores all but the patient's files. */
void assert_others_restore(const char *vault_name, size_t snapshot_count);
/* The same for lab. Also the erase was complete, bob finds nothing, and a check of all data passes. */
void assert_erased(size_t snapshot_count);
