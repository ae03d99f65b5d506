/* The real restic, on a repository that is written here. restic tunes its own keys to take half a second to
 * open, and makes one snapshot a call, which is too slow for comparing many random cases. */
#pragma once

#include "base/bytes.h"

/* A line of shell that starts restic on that repository. */
#define RESTIC "RESTIC_PASSWORD=secret restic --repo restic-repo --no-cache --no-lock"

/* Makes restic-repo in the working directory, or skips the test if restic 0.18 is not on the PATH. */
void restic_create(void);
/* Adds a snapshot without a tree. `time` is RFC 3339, and `tag` may be empty. Returns its id. */
digest restic_add_snapshot(const char *time, const char *host, const char *path, const char *tag);

/* The rest writes what restic itself never would. */

void restic_write_config(unsigned version);
/* It is for the master key, and has that password. It states `scrypt_n`, but was made with 2. Returns its id.
 */
digest restic_add_key(const char *password, uint64_t scrypt_n);
/* Seals the bytes, and stores them under their hash, which it returns. */
digest restic_add_file(const char *directory, span plain);

/* A pack that is being made. Zero it to start. */
typedef struct {
    buf bytes, header;
    buf index; /* the JSON of its blobs */
} restic_pack;
/* `stored` is what gets sealed. `expanded_size` is 0 unless that is compressed. */
void restic_pack_add_as(restic_pack *pack, const digest *id, span stored, uint32_t expanded_size);
digest restic_pack_add(restic_pack *pack, span plain);
/* Stores the pack, and an index file that names it, and empties `pack`. */
typedef struct {
    digest pack, index;
} restic_stored_pack;
restic_stored_pack restic_pack_store(restic_pack *pack);
