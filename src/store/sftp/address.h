/* The two spellings of a store on SFTP, which mean what they do in restic:
 *
 *     sftp:[USER@]HOST:PATH           the path is as it stands
 *     sftp://[USER@]HOST[:PORT]/PATH  the path starts after that slash, and %XX is decoded
 *
 * In both, a path that does not start with a slash is relative to the directory that the login starts in. */
#pragma once

#include "store/ssh/destination.h"

typedef struct {
    destination server;
    char *path; /* without empty parts, "." parts or a slash at the end, unless it is "/" or "." */
} sftp_address;
void sftp_address_free(sftp_address *address);

/* The URL starts with "sftp:". ERR_USAGE with the cause. */
STATUS sftp_address_parse(const char *url, sftp_address *out);
