/* MinIO and PostgreSQL on the loopback, by scripts/backends.bash. They stop when the test program ends,
 * however it ends. A failure to start ends the process. */
#pragma once

typedef struct backend backend;

/* Has the bucket "bucket", and sets the AWS_* variables. */
backend *minio_start(void);
backend *postgres_start(void);
/* Stops PostgreSQL as a crash would, and starts it again. */
void postgres_crash(backend *b);
/* Of the bucket or the database. */
const char *backend_url(const backend *b);
void backend_stop(backend *b);

/* A new directory under TMPDIR, which the caller frees. */
char *scratch_directory(void);
