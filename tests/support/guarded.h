/* What the tests of fallbacks start from: a vault whose owner's requests cannot destroy anything. */
#pragma once

#include "client/fallbacks.h"
#include "client/rekey.h"
#include "support/bundled.h"
#include "support/garbage.h"
#include "support/keeping.h"

typedef enum {
    BY_PERIOD, /* ann's server keeps things for 30 days, and she has deleted the large snapshot */
    BY_HOLD,   /* an admin holds the large snapshot, and nothing has a period */
} vault_guard;

/* Bob has saved the small files and "large" to ann's vault lab. */
typedef struct {
    bundled_vault *team;
    vault_guard guard;
    repository stores;
    keeping_server server;
    session *admin;
    vault *lab; /* as ann sees it */
    digest small, large;
    digest bundle; /* of the small files */
} guarded_vault;

guarded_vault *guarded_vault_new(vault_guard guard);
void guarded_vault_free(guarded_vault *g);
DEFINE_OWNED(guarded_vault, guarded_vault_free)

/* As a new client would see them. The first reads all data, and fails the test unless all is whole. */
void assert_all_restores(guarded_vault *g);
bool any_is_unreadable(guarded_vault *g);

/* These are the admin's. */
fallback_summary kept_of(guarded_vault *g);
STATUS confirm_lab(guarded_vault *g);
STATUS revert_lab(guarded_vault *g);
STATUS revoke_owner(guarded_vault *g, bool lazy);
void release_hold(guarded_vault *g);

/* An honest active rekey or data rekey by ann. */
void rekey_honestly(guarded_vault *g, bool with_data);
/* How many files match the shell's pattern. */
size_t count_files(const char *wildcard);
