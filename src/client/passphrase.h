/* Getting passphrases from the program that uses libreed: to unlock something, and to lock it anew. */
#pragma once

#include "access/identity.h"

/* What stands behind a reed_passphrase_request. */
typedef struct {
    reed_passphrase_request request; /* first, so that its address is the prompt's */
    status (*unlock)(void *locked, span passphrase);
    void *locked;
    bool unlocked;
} passphrase_prompt;
/* Tries the passphrase that the options give, or lets their callback try some. */
STATUS passphrase_prompt_run(passphrase_prompt *prompt, const reed_open_options *options);
STATUS passphrase_prompt_try(passphrase_prompt *prompt, span passphrase);

/* Asks for the passphrase only if the identity is locked. `path` is for messages. */
STATUS unlock_identity_file(const reed_open_options *options, const char *path, identity *id);

static inline bool new_passphrase_is_set(reed_new_passphrase given) {
    return given.text || given.ask;
}
/* Leaves `out` empty if none is set. `member_name` is passed to the callback, and may be NULL. */
STATUS new_passphrase_get(reed_new_passphrase given, const char *member_name, buf *out);
