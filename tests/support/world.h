/* A real repository in a temporary directory, which is the working directory while it lasts. Members'
 * identities are NAME.id in it, and the repository is repo/. A step that fails ends the process. */
#pragma once

#include "api/local_repository.h"
#include "base/stored_versions.h"
#include "client/admin/members.h"
#include "client/admin/rotation.h"
#include "client/admin/services.h"
#include "client/backup/backup.h"
#include "client/read/history.h"
#include "server/server.h"
#include "support/team.h"

#include <sys/types.h>

#define WORLD_PASSPHRASE "correct horse"

typedef struct {
    char *root, *repo;
    repository stores;
    authority_custody custody; /* unlocked */
    session admin;             /* the founder's */
    VEC(pid_t) services;
} world;
/* Chooses the format of every world that this process makes from now on, also within a fixture or a hostile
 * writer. At first it is the newest. */
void world_use_format(uint8_t format);
/* Likewise the URL of an empty catalog, which it borrows. With NULL, as at first, each has a file. */
void world_use_catalog(const char *url);
/* `chosen` may be NULL for the defaults. */
world *world_new(const settings *chosen);
/* Stops the services, and deletes the directory. */
void world_free(world *w);
DEFINE_OWNED(world, world_free)

/* For the authority in the repository's key store, which has yet to be fetched. */
authority_custody world_locked_custody(world *w);
/* For the calls of client/admin/, as the founder. */
roster_change world_roster_change(world *w);
/* One enrollee with new keys, whose file is NAME.id. `vault_name` may be NULL. */
enrollees world_enrollee(const world *w, const char *name, const char *vault_name);
/* `attributes` are separated by spaces. */
void world_add_user(world *w, const char *name, const char *attributes);
void world_add_host(world *w, const char *name, const char *vault_name);
/* `address` is NULL for the directory. */
STATUS world_login(const world *w, const char *name, const char *address, session *out);

/* Registers a service on a free port of the loopback, and returns HOST:PORT, which the caller frees. */
char *world_add_service(world *w, const char *name, member_kind kind);
/* Runs `reed serve` or `reed keyd` with those further flags, and waits until it listens. Its log is NAME.log.
 */
pid_t world_start_service(world *w, const char *name, member_kind kind, const char *flags);

/* Seeded bytes that do not compress. Makes the directories above the file. */
void write_random_file(const char *path, uint64_t seed, size_t size);
STATUS backup_path(session *s, const char *vault_name, const char *path, backup_report *out);
/* Restores `path` of the snapshot, or with NULL of the latest, to `target`. Damage is ERR_DAMAGED. */
STATUS restore_path(session *s, const char *vault_name, const digest *id, const char *path,
                    const char *target);

/* Runs a line of shell, in which `reed` is the program under test, and returns the exit code. */
int shell(const char *format, ...) PRINTF(1);
