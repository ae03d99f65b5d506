/* What the files of the SFTP store share. Their messages give only the cause, and sftp.c adds the blob. */
#pragma once

#include "store/backend.h"
#include "store/sftp/address.h"
#include "store/sftp/pool.h"
#include "store/sftp/requests.h"

typedef struct {
    store base;
    sftp_address address;
    sftp_pool *pool;
    atomic_bool has_made_link;       /* so the server's file system is known to have hard links */
    atomic_bool has_warned_of_syncs; /* that the server lacks them */

    pthread_mutex_t lock; /* of the rest */
    strings durable;      /* directories that this process knows to be synced into their parents */
    uint64_t space;       /* as the server last told it */
    double space_told_at;
} sftp_store;

/* The path on the server of a blob, or of a prefix. The caller frees it. */
NONNULL char *sftp_path_of(const sftp_store *s, const char *name);

/* One attempt at each of the methods of store/backend.h. */
STATUS sftp_put_blob(sftp_store *s, sftp_connection *c, const store_upload *upload);
STATUS sftp_remove_blob(sftp_store *s, sftp_connection *c, const char *name);
STATUS sftp_get_blob(sftp_connection *c, const char *path, size_t max, buf *out);
STATUS sftp_read_blob(sftp_connection *c, const char *path, uint64_t offset, const store_stretch *stretches,
                      size_t count);
STATUS sftp_list_blobs(const sftp_store *s, sftp_connection *c, store_listing *listing);
/* UINT64_MAX if the server does not tell. It keeps status_message(). */
uint64_t sftp_free_space(const sftp_store *s, sftp_connection *c);
