/* The one status type, and the message that goes with a failure.
 *
 * The message is written where the failure happens and is kept per thread until the next failure. */
#pragma once

#include "reed.h"

/* The public statuses, under shorter names. Their numbers also travel in the wire protocol. */
typedef reed_status status;
#define OK REED_OK
#define ERR_FAILED REED_ERR_FAILED
#define ERR_USAGE REED_ERR_USAGE
#define ERR_DENIED REED_ERR_DENIED
#define ERR_DAMAGED REED_ERR_DAMAGED
#define ERR_NOT_FOUND REED_ERR_NOT_FOUND
#define ERR_EXISTS REED_ERR_EXISTS
#define ERR_STALE REED_ERR_STALE
#define ERR_MISSING_REFERENCE REED_ERR_MISSING_REFERENCE
#define ERR_FULL REED_ERR_FULL
#define ERR_UNAVAILABLE REED_ERR_UNAVAILABLE
#define ERR_THROTTLED REED_ERR_THROTTLED
#define ERR_NO_REPO REED_ERR_NO_REPO
#define ERR_PASSPHRASE REED_ERR_PASSPHRASE
#define ERR_INTERRUPTED REED_ERR_INTERRUPTED
#define ERR_NEWER REED_ERR_NEWER
#define STATUS_COUNT (ERR_NEWER + 1)

#define STATUS __attribute__((warn_unused_result)) status
#define PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

enum { STATUS_MESSAGE_MAX = 1024 };

/* One lower-case word, for logs and JSON. */
const char *status_name(status code);
const char *status_message(void);
void status_clear_message(void);
/* The arguments may include status_message(), to put context around it. */
void status_set_message(const char *format, ...) PRINTF(1);
/* Appends the text of errno. Returns whether errno means that the disk is full. */
bool status_set_errno_message(const char *format, ...) PRINTF(1);

#define failure(code, ...) (status_set_message(__VA_ARGS__), (status)(code))
#define failure_errno(...) (status_set_errno_message(__VA_ARGS__) ? ERR_FULL : ERR_FAILED)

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

/* Calls a function of the program that uses libreed. If that fails without reed_set_error, there is a message
 * even so. */
#define CALL_BACK(call) (status_clear_message(), callback_result(call))
STATUS callback_result(reed_status result);
