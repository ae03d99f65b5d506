/* How a public function begins: it enters its operation, and checks and copies its arguments. */
#pragma once

#include "base/bytes.h"
#include "base/operation.h"

#include <signal.h>

typedef struct {
    operation unwatched; /* stands in if the caller gave none */
    operation *outer;    /* of a call that is further out on this thread */
    sigset_t signal_mask;
    bool entered;
} api_call;
STATUS api_call_enter(api_call *call, reed_operation *op);
void api_call_free(api_call *call);

/* The first statement, after REQUIRE_OUTPUT, of a public function that takes an operation. Until the function
 * returns, this thread works for `op`. A write to a closed pipe or beyond the limit on a file's size then
 * fails with an error, and sends no signal that would end the caller's process. */
#define API_CALL(op)                                                                                         \
    SCOPED(api_call) call_ = {0};                                                                            \
    TRY(api_call_enter(&call_, op))

#define REQUIRE_ARGUMENT(pointer)                                                                            \
    do {                                                                                                     \
        if (!(pointer))                                                                                      \
            return failure(ERR_USAGE, "%s needs its argument %s", __func__, #pointer);                       \
    } while (0)
/* Also clears it, so that the caller may free the result whether or not the call succeeded. */
#define REQUIRE_OUTPUT(out)                                                                                  \
    do {                                                                                                     \
        REQUIRE_ARGUMENT(out);                                                                               \
        *(out) = NULL;                                                                                       \
    } while (0)

/* Copies the caller's options, which may be NULL or come from another release. Fields that they lack are
 * zero. Fails if they set a field that this release does not know. */
STATUS read_options(const void *given, void *copy, size_t copy_size);
#define READ_OPTIONS(given, copy) ((void)sizeof((given) == (copy)), read_options(given, copy, sizeof *(copy)))

/* Appends copies. `what` names the list in the error, if it holds a NULL. */
STATUS read_strings(reed_strings given, const char *what, strings *out);
