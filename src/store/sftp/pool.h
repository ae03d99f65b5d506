/* The connections to one server. They are opened as threads need them, and each serves one call at a time. */
#pragma once

#include "store/sftp/connection.h"

typedef struct sftp_pool sftp_pool;

/* The destination must outlive the pool. Nothing is read or contacted yet. */
NONNULL sftp_pool *sftp_pool_new(const destination *server);
void sftp_pool_free(sftp_pool *pool);

/* A connection that returns to its pool at the end of the scope. */
typedef struct {
    sftp_pool *pool;
    sftp_connection *connection;
} sftp_lease;
void sftp_lease_free(sftp_lease *lease);
/* Fails with ERR_UNAVAILABLE, ERR_INTERRUPTED or ERR_FAILED. */
STATUS sftp_pool_lease(sftp_pool *pool, sftp_lease *out);
