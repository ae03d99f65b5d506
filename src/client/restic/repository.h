/* A repository of restic: its address, its master key, and the files that are named by their hashes. It is
 * only ever read. Once it is unlocked, threads may share it. */
#pragma once

#include "client/restic/sealed.h"
#include "store/store.h"

enum { RESTIC_MAX_KEYS = 256, RESTIC_MAX_FILES = 1 << 24 };

typedef enum { RESTIC_KEYS, RESTIC_SNAPSHOTS, RESTIC_INDEXES, RESTIC_PACKS } restic_file_kind;

typedef struct {
    store *files;
    buf sealed_config;
    bool has_legacy_layout; /* as early releases of restic wrote on S3 */
    bool is_unlocked;
    restic_key key;
    digest id;
} restic_repository;

/* `address` is spelled as for restic. ERR_NO_REPO if there is none. */
STATUS restic_repository_open(const char *address, restic_repository **out);
/* `key_hint` may be NULL. It is the start of the id of the key file to try first. */
STATUS restic_repository_unlock(restic_repository *repo, span password, const char *key_hint);
void restic_repository_close(restic_repository *repo);
DEFINE_OWNED(restic_repository, restic_repository_close)

typedef struct {
    digest id;
    uint64_t size;
} restic_file;
typedef VEC(restic_file) restic_files;

typedef struct {
    char s[80];
} restic_file_name;
restic_file_name restic_name_of(const restic_repository *repo, restic_file_kind kind, const digest *id);

/* In the order of their ids. As in restic, a name that is no id is passed over. */
STATUS restic_list(const restic_repository *repo, restic_file_kind kind, restic_files *out);
/* Appends the JSON of an index or a snapshot. */
STATUS restic_read_document(const restic_repository *repo, restic_file_kind kind, const digest *id,
                            size_t max, buf *out);
/* If `result` is damage or ERR_NEWER, this puts the file's name before its message. */
STATUS about_restic_file(const restic_repository *repo, restic_file_kind kind, const digest *id,
                         status result);
