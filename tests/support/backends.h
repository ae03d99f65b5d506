/* MinIO, PostgreSQL and sshd on the loopback, by scripts/backends.bash. They stop when the test program ends,
 * however it ends. A failure to start ends the process. */
#pragma once

typedef struct backend backend;

/* Has the bucket "bucket", and sets the AWS_* variables. */
backend *minio_start(void);
backend *postgres_start(void);
/* A hot standby that follows it. */
backend *postgres_start_standby(const backend *primary);
/* Stops PostgreSQL as a crash would, and starts it again. */
void postgres_crash(backend *b);
/* Sets REED_SSH_CONFIG, under which the host "loopback" leads to it. */
backend *sshd_start(void);
/* Sends that signal, such as "KILL" or "STOP", to the processes that serve its connections. */
void sshd_signal_sessions(backend *b, const char *signal);
/* Where it keeps its files. Those of the store on sshd are in files/store. */
const char *backend_directory(const backend *b);
/* Of the bucket, the database or the store. */
const char *backend_url(const backend *b);
void backend_stop(backend *b);

/* A new directory under TMPDIR, which the caller frees. */
char *scratch_directory(void);
