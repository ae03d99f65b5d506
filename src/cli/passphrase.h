/* Passphrases: from a file, a command or the environment, and otherwise from the terminal. */
#pragma once

#include "cli/command.h"

/* `what` completes "Passphrase of". With `twice`, one that is typed must be repeated. */
STATUS passphrase_get(const invocation *call, const char *what, bool twice, buf *out);
STATUS passphrase_of_authority(const invocation *call, bool twice, buf *out);
/* From --new-password-file, REED_NEW_PASSWORD or the terminal. It may be empty. */
STATUS passphrase_new(const invocation *call, const char *what, buf *out);
bool passphrase_new_is_given(const invocation *call);
#define NEW_PASSWORD_FLAG                                                                                    \
    { "new-password-file", 0, "FILE", "Read the new passphrase from FILE" }
/* Keeps them from any program that reed starts. */
void passphrases_forget(void);

bool has_terminal(void);
STATUS ask_terminal(const char *prompt, bool hidden, buf *out);
