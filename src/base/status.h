/* The one status type, and the message that goes with a failure.
 *
 * The message is written where the failure happens and is kept per thread until the next failure. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The numbers travel in the wire protocol. */
typedef enum {
    OK = 0,
    ERR_FAILED = 1,
    ERR_USAGE = 2,
    ERR_DENIED = 3,
    ERR_DAMAGED = 4,      /* bytes are corrupt or forged */
    ERR_ABSENT = 5,       /* no such blob, vault or snapshot */
    ERR_EXISTS = 6,       /* the name is taken */
    ERR_STALE = 7,        /* a newer roster or key record overtook the request */
    ERR_MISSING = 8,      /* an object refers to something that the vault does not hold */
    ERR_FULL = 9,         /* disk or quota */
    ERR_UNAVAILABLE = 10, /* worth trying again */
    ERR_THROTTLED = 11,
    ERR_NO_REPO = 12,
    ERR_PASSPHRASE = 13,
    ERR_INTERRUPTED = 14,
    ERR_NEWER = 15, /* written by a later version of reed */
    STATUS_COUNT
} status;

#define STATUS __attribute__((warn_unused_result)) status
#define PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

enum { STATUS_MESSAGE_MAX = 1024 };

/* One lower-case word, for logs and JSON. */
const char *status_name(status code);
const char *status_message(void);
/* The arguments may include status_message(), to put context around it. */
void status_say(const char *format, ...) PRINTF(1);
/* Appends the text of errno. Returns whether errno means that the disk is full. */
bool status_say_errno(const char *format, ...) PRINTF(1);

#define failure(code, ...) (status_say(__VA_ARGS__), (status)(code))
#define failure_errno(...) (status_say_errno(__VA_ARGS__) ? ERR_FULL : ERR_FAILED)

#define TRY(call)                                                                                            \
    do {                                                                                                     \
        status tried_ = (call);                                                                              \
        if (tried_ != OK)                                                                                    \
            return tried_;                                                                                   \
    } while (0)

/* For clean-up whose failure changes nothing. Keeps the message of the failure being handled. */
#define BEST_EFFORT(call)                                                                                    \
    do {                                                                                                     \
        status_saved saved_;                                                                                 \
        status_save(&saved_, OK);                                                                            \
        status ignored_ = (call);                                                                            \
        (void)ignored_;                                                                                      \
        (void)status_restore(&saved_);                                                                       \
    } while (0)

/* A status with its message, to carry across threads or past other calls. */
typedef struct {
    status code;
    char message[STATUS_MESSAGE_MAX];
} status_saved;

void status_save(status_saved *saved, status code);
status status_restore(const status_saved *saved);

/* Every stored structure starts with its version. `what` names it in the error. */
STATUS check_version(uint64_t found, uint64_t known, const char *what);
