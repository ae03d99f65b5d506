/* A vault of small files that compress, which therefore lie in bundles, and what tests do to it. */
#pragma once

#include "client/upkeep/check.h"
#include "client/upkeep/compact.h"
#include "protocol/writing.h"
#include "support/fixture.h"

/* Seeded letters that compress to about a half. Makes the directories above the file. */
void write_text_file(const char *path, uint64_t seed, size_t size);
/* Leaves just the files 000 to `count` - 1 in the directory. Each has the same bytes in every call with that
 * seed. Up to MOST_FILES_IN_ONE_BUNDLE of them make one bundle. */
void set_small_files(const char *directory, uint64_t seed, size_t count);
enum { SMALL_FILE_BYTES = 300, MOST_FILES_IN_ONE_BUNDLE = 100 };

/* Ann owns the vault "lab". Bob reads it and writes to it. */
typedef struct {
    world *w;
    session ann, bob;
    vault v; /* as ann sees it */
} bundled_vault;
bundled_vault *bundled_vault_new(void);
void bundled_vault_free(bundled_vault *b);
DEFINE_OWNED(bundled_vault, bundled_vault_free)
/* Gives lab a write-only host named web. */
void bundled_vault_add_host(bundled_vault *b, session *web);

/* Backs up that many small files as "data" into lab, and returns the snapshot. */
digest save_small_files(session *by, size_t count);
/* Ann saves 100 small files and then 50, and forgets the first snapshot. This returns the second. */
digest leave_half_a_bundle_dead(bundled_vault *b);
/* Whether the snapshot of lab gives back that many small files. */
bool restores_small_files(session *by, const digest *id, size_t count);

/* The first extent of that file in a snapshot of the vault. */
extent extent_of_file(session *by, const char *vault_name, const digest *id, const char *path);
have_state state_of_package(const vault *v, const digest *package);
/* Whether the server gives the vault its bytes. */
bool can_fetch_package(const vault *v, const digest *package);
/* Their ids. `package` is NULL for all of the vault's. The caller frees `at`. */
digests substitutions_of(const vault *v, const digest *package);

/* These fail the test unless they work. */
void forget_by_id(session *by, const char *vault_name, const digest *id);
void prune_all(session *by);
/* The result says what it did. The prune gives up on unfinished backups. */
compaction_report compact_and_prune(session *by);
/* These read all data, and return how many snapshots are damaged. */
size_t count_damaged(session *by);
size_t repair_and_count_damaged(session *by);

/* Overwrites a byte of the package in the store, or with a vault's name of the object. */
void rot_piece(const world *w, const char *vault_name, const digest *id);
/* Whether the catalog has a place for the package. */
bool is_package_stored(const world *w, const digest *id);

/* Seals the object as the member, and uploads it. Unless it is `readable`, no key opens it. */
STATUS upload_object(session *by, object *made, bool readable, digest *id);
