/* What the tests of the data rekey start from. Bob has saved "data" and "large" to lab, and his laptop is
 * stolen. */
#pragma once

#include "client/data_rekey.h"
#include "support/bundled.h"
#include "support/stolen_stubs.h"

typedef struct {
    bundled_vault *team;
    digest small, large; /* the two snapshots */
    stolen_stubs stubs;
} laptop_theft;
/* A test and its interceptions share it. These two make and free it. */
extern laptop_theft theft;
int theft_set_up(void **state);
int theft_tear_down(void **state);

/* Returns the snapshot. */
digest save_path(session *by, const char *vault_name, const char *path);
digest package_of_large(void);

STATUS rekey_data_as(vault *v, rekey_report *report);
/* These are ann's, of lab. The second fails the test unless it works. */
STATUS try_data_rekey(void);
data_rekey_report rekey_data(void);
bool is_unfinished(void);

void assert_restores(session *by, const char *vault_name, const digest *id, const char *path);
/* Both snapshots restore, and a check finds no damage. */
void assert_whole(session *by);
/* The stolen stubs open nothing in the store, and the data rekey has ended. */
void assert_thief_has_nothing(void);
