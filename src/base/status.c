#include "base/status.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static _Thread_local char message[STATUS_MESSAGE_MAX];

const char *status_name(status code) {
    static const char *const names[STATUS_COUNT] = {
        "ok",          "failed",  "usage", "denied",      "damaged",   "absent",        "exists",
        "stale",       "missing", "full",  "unavailable", "throttled", "no_repository", "passphrase",
        "interrupted", "newer"};
    return names[code];
}

const char *status_message(void) {
    return message;
}

void status_clear_message(void) {
    message[0] = 0;
}

/* A message that is too long loses its middle, because the cause stands at the end. */
__attribute__((format(printf, 2, 0))) static void format_message(const char *cause, const char *format,
                                                                 va_list args) {
    char text[16 * STATUS_MESSAGE_MAX];
    vsnprintf(text, sizeof text - 256, format, args);
    size_t n = strlen(text);
    if (cause)
        n += (size_t)snprintf(text + n, 256, ": %.200s", cause);
    if (n < sizeof message)
        memcpy(message, text, n + 1);
    else
        snprintf(message, sizeof message, "%.500s ... %.500s", text, text + n - 500);
}

void status_set_message(const char *format, ...) {
    va_list args;
    va_start(args, format);
    format_message(NULL, format, args);
    va_end(args);
}

bool status_set_errno_message(const char *format, ...) {
    int error = errno;
    char text[128];
    va_list args;
    va_start(args, format);
    format_message(strerror_r(error, text, sizeof text), format, args);
    va_end(args);
    errno = error;
    return error == ENOSPC || error == EDQUOT;
}

void status_save(status_saved *saved, status code) {
    saved->code = code;
    memcpy(saved->message, message, strlen(message) + 1);
}

status status_restore(const status_saved *saved) {
    memcpy(message, saved->message, strlen(saved->message) + 1);
    return saved->code;
}

status callback_result(reed_status result) {
    if (result == OK)
        return OK;
    if ((unsigned)result >= STATUS_COUNT)
        result = ERR_FAILED;
    if (!*message)
        status_set_message("a callback of the program stopped the work");
    return result;
}
