/* Giving the library a new passphrase, at the moment when it asks for one. */
#pragma once

#include "cli/passphrase.h"

typedef struct {
    const invocation *call;
    const char *what; /* completes "New passphrase of", unless the library names a member */
    buf text;
} passphrase_asker;
void passphrase_asker_free(passphrase_asker *asker);

/* These borrow the asker. This one takes it from --new-password-file, REED_NEW_PASSWORD or the terminal. */
reed_new_passphrase ask_new_passphrase(passphrase_asker *asker);
/* The same if one of LOCK_FLAGS is given, and otherwise none. */
reed_new_passphrase ask_new_passphrase_if_flagged(passphrase_asker *asker);
/* For a new repository, from the places that will later unlock its authority. */
reed_new_passphrase ask_first_passphrase(passphrase_asker *asker);

#define LOCK_FLAGS {"passphrase", 0, NULL, "Ask for a passphrase to lock the file with"}, NEW_PASSWORD_FLAG
