/* Those who get an identity file from a change of the roster: new members and services, and a member whose
 * keys are replaced. */
#pragma once

#include "client/session.h"

typedef struct {
    identity id; /* with its name, and with private keys unless only the public ones were given */
    char *file;
} enrollee;
typedef VEC(enrollee) enrollees;
void enrollees_free(enrollees *list);

typedef struct {
    bool are_services;
    const char *file;            /* where the only identity goes */
    const char *directory;       /* or else where each goes, as NAME.id */
    const char *public_key_file; /* if set, the only enrollee has made their own keys */
    const char *default_vault;   /* may be NULL */
    reed_new_passphrase passphrase;
    bool is_for_dry_run; /* so it needs no file, and the enrollee's may be NULL */
} enrollee_options;
/* Checks the names, and makes or reads the keys. It needs no repository, and writes nothing. */
STATUS enrollees_prepare(const strings *names, const enrollee_options *options, enrollees *out);

/* Fails if writing the identities would overwrite keys that somebody may need. */
STATUS enrollees_check_files(const enrollees *list, const session *s, const team_roster *draft);
/* Pins each identity to the signed draft, tells it where the repository is, and writes it. */
STATUS enrollees_write_files(enrollees *list, const session *s, const team_roster *draft);
