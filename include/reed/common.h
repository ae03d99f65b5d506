/* What all of libreed shares: statuses, plain value types, and the rules for options and results. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A later release may add statuses. Treat one that you do not know as REED_ERR_FAILED. */
typedef enum {
    REED_OK = 0,
    REED_ERR_FAILED = 1,
    REED_ERR_USAGE = 2,             /* an argument is wrong */
    REED_ERR_DENIED = 3,            /* the member lacks the right */
    REED_ERR_DAMAGED = 4,           /* stored bytes are corrupt or forged */
    REED_ERR_NOT_FOUND = 5,         /* no such file, vault or snapshot */
    REED_ERR_EXISTS = 6,            /* the name is taken */
    REED_ERR_STALE = 7,             /* a newer roster or key record overtook the request */
    REED_ERR_MISSING_REFERENCE = 8, /* an object refers to something that the vault does not hold */
    REED_ERR_FULL = 9,              /* a disk or a quota */
    REED_ERR_UNAVAILABLE = 10,      /* a service is down, so it is worth trying again */
    REED_ERR_THROTTLED = 11,        /* a key manager's rate limit */
    REED_ERR_NO_REPO = 12,
    REED_ERR_PASSPHRASE = 13,
    REED_ERR_INTERRUPTED = 14, /* the operation was cancelled */
    REED_ERR_NEWER = 15,       /* it takes a later release of reed */
} reed_status;

#define REED_CHECK __attribute__((warn_unused_result))

/* One lower-case word, such as "denied". */
const char *reed_status_name(reed_status status);
/* Why this thread's last call failed. The text is valid until the thread's next call of libreed. It can hold
 * names from a backup, so escape it before it goes to a terminal or a page. */
const char *reed_last_error(void);
/* For a callback that fails: sets the text that reed_last_error will give. Returns `status`. */
reed_status reed_set_error(reed_status status, const char *message);

/* A struct of options starts with its own size, so that a later release can add fields at its end. Zero is
 * every field's default, and a NULL pointer to options stands for all the defaults:
 *
 *     reed_open_options options = {.struct_size = sizeof options, .repository = "/srv/reed"};
 *
 * A result is allocated by the library, so it can grow as well. Its lists are arrays of pointers for the same
 * reason. reed_free releases a result with all that it points to, and accepts NULL. */
void reed_free(const void *result);

/* The value types below never change. */

/* The SHA-256 that names a repository, a vault or a snapshot. */
typedef struct {
    uint8_t bytes[32];
} reed_id;
enum { REED_ID_TEXT_SIZE = 65 };
/* Writes 64 hex digits and a NUL. Returns `text`. */
char *reed_id_text(const reed_id *id, char text[REED_ID_TEXT_SIZE]);

/* Since 1970, in UTC. */
typedef struct {
    int64_t seconds;
    uint32_t nanoseconds;
} reed_time;

typedef struct {
    const char *const *items;
    size_t count;
} reed_strings;

typedef struct {
    const void *data;
    size_t size;
} reed_bytes;

typedef struct {
    const char *version;             /* of reed, such as "1.0.0" */
    const char *sha256_kernel;       /* avx512, shani or openssl */
    const char *zstd_version;        /* the one that this build compresses with */
    const char *pinned_zstd_version; /* the one that reed's own builds use */
    bool zstd_is_pinned;             /* if not, equal data from other builds may be stored twice */
    reed_strings features;           /* the optional parts that were built in */
} reed_build_info;
REED_CHECK reed_status reed_get_build_info(reed_build_info **out);

/* For a program that owns its process, to call first in main. It turns off core dumps and tracing by other
 * processes, makes jansson wipe what it frees, and tunes malloc to give large buffers back. All of that holds
 * for the whole process, so libreed never does it unasked. */
void reed_harden_process(void);
