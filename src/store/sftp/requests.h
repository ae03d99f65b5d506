/* The requests that the store makes. Each function queues one. `opened` is the ticket of a request that has
 * opened a file or a directory, and whose success has been awaited. */
#pragma once

#include "store/sftp/connection.h"

/* Every server takes reads and writes of this size. */
enum { SFTP_TRANSFER_BYTES = 32 * 1024 };

sftp_ticket sftp_queue_open(sftp_connection *c, const char *path);
/* Fails if the file exists. Unless it is private, the server chooses its mode. */
sftp_ticket sftp_queue_create(sftp_connection *c, const char *path, bool is_private);
sftp_ticket sftp_queue_read(sftp_connection *c, sftp_ticket opened, uint64_t offset, size_t n);
sftp_ticket sftp_queue_write(sftp_connection *c, sftp_ticket opened, uint64_t offset, span data);
sftp_ticket sftp_queue_fstat(sftp_connection *c, sftp_ticket opened);
sftp_ticket sftp_queue_stat(sftp_connection *c, const char *path);
sftp_ticket sftp_queue_lstat(sftp_connection *c, const char *path);
sftp_ticket sftp_queue_remove(sftp_connection *c, const char *path);
sftp_ticket sftp_queue_mkdir(sftp_connection *c, const char *path);
sftp_ticket sftp_queue_opendir(sftp_connection *c, const char *path);
sftp_ticket sftp_queue_readdir(sftp_connection *c, sftp_ticket opened);
/* It replaces `to` if the server offers SFTP_POSIX_RENAME. Otherwise the server may refuse to. */
sftp_ticket sftp_queue_rename(sftp_connection *c, const char *from, const char *to);

/* These need the extension of their name. */
sftp_ticket sftp_queue_fsync(sftp_connection *c, sftp_ticket opened);
sftp_ticket sftp_queue_hardlink(sftp_connection *c, const char *from, const char *to);
sftp_ticket sftp_queue_statvfs(sftp_connection *c, const char *path);
