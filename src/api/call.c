#include "api/call.h"

#include "crypto/seal.h"

#include <time.h>

/* No struct of options will ever be larger, so a size beyond this was not initialised. */
enum { OPTIONS_MAX_BYTES = 4096 };

static const int write_signals[] = {SIGPIPE, SIGXFSZ};

static void block_write_signals(sigset_t *before) {
    sigset_t blocked;
    sigemptyset(&blocked);
    for (size_t i = 0; i < COUNT(write_signals); i++)
        sigaddset(&blocked, write_signals[i]);
    pthread_sigmask(SIG_BLOCK, &blocked, before);
}

/* A signal that the caller had blocked already is the caller's to deal with. */
static void discard_write_signals(const sigset_t *before) {
    sigset_t ours;
    sigemptyset(&ours);
    for (size_t i = 0; i < COUNT(write_signals); i++)
        if (!sigismember(before, write_signals[i]))
            sigaddset(&ours, write_signals[i]);
    while (sigtimedwait(&ours, NULL, &(struct timespec){0}) > 0)
        continue;
    pthread_sigmask(SIG_UNBLOCK, &ours, NULL);
}

status api_call_enter(api_call *call, reed_operation *op) {
    block_write_signals(&call->signal_mask);
    call->outer = operation_enter(op ? op : &call->unwatched);
    call->entered = true;
    TRY(crypto_start());
    return check_cancelled();
}

void api_call_free(api_call *call) {
    if (!call->entered)
        return;
    operation_enter(call->outer);
    discard_write_signals(&call->signal_mask);
}

status read_options(const void *given, void *copy, size_t copy_size) {
    memset(copy, 0, copy_size);
    if (!given)
        return OK;
    size_t given_size = *(const size_t *)given;
    /* The size of a pointer is a likely slip, and would drop every option, a dry run too. */
    if (given_size <= sizeof given_size || given_size > OPTIONS_MAX_BYTES)
        return failure(ERR_USAGE, "a struct of options must have its size in struct_size");
    for (size_t i = copy_size; i < given_size; i++)
        if (((const uint8_t *)given)[i] != 0)
            return failure(ERR_NEWER, "an option is set that libreed %s does not know. Upgrade libreed",
                           REED_VERSION);
    memcpy(copy, given, LESSER(given_size, copy_size));
    return OK;
}

status read_strings(reed_strings given, const char *what, strings *out) {
    for (size_t i = 0; i < given.count; i++) {
        if (!given.items || !given.items[i])
            return failure(ERR_USAGE, "the list of %s holds a NULL", what);
        strings_add(out, given.items[i]);
    }
    return OK;
}
