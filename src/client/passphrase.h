/* Getting passphrases from the program that uses libreed: to unlock something, and to lock it anew. */
#pragma once

#include "base/bytes.h"

static inline bool new_passphrase_is_set(reed_new_passphrase given) {
    return given.text || given.ask;
}
/* Leaves `out` empty if none is set. `member_name` is passed to the callback, and may be NULL. */
STATUS new_passphrase_get(reed_new_passphrase given, const char *member_name, buf *out);
