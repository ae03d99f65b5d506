/* Passphrases: from a file, a command or the environment, and otherwise from the terminal. */
#pragma once

#include "cli/command.h"

typedef struct {
    buf text;
    /* Release 1.0 did not decode UTF-16, so what it sealed with such a file opens only with these bytes. They
     * are empty for every other source. */
    buf undecoded;
} given_passphrase;
void given_passphrase_free(given_passphrase *p);

/* To unlock something. `what` completes "Passphrase of". */
STATUS passphrase_get(const invocation *call, const char *what, given_passphrase *out);
STATUS passphrase_of_authority(const invocation *call, given_passphrase *out);
/* From the file, or if that is NULL from the output of the shell command. */
STATUS passphrase_read(const char *file, const char *line, given_passphrase *out);
/* From the same sources, to seal a new authority. One that is typed must be repeated. */
STATUS passphrase_of_new_authority(const invocation *call, buf *out);
/* From --new-password-file, REED_NEW_PASSWORD or the terminal. It may be empty. */
STATUS passphrase_new(const invocation *call, const char *what, buf *out);
bool passphrase_new_is_given(const invocation *call);
#define NEW_PASSWORD_FLAG                                                                                    \
    { "new-password-file", 0, "FILE", "Read the new passphrase from FILE" }
/* What a person who looks at it would not notice, such as "has several lines"; or NULL. */
const char *passphrase_oddity(span text);
/* Keeps them from any program that reed starts. */
void passphrases_forget(void);

bool has_terminal(void);
STATUS ask_terminal(const char *prompt, bool hidden, buf *out);
