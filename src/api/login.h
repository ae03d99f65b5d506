/* From a caller's options to a session: which repository, who is asking, and with what passphrase.
 *
 * It lies above the client because it reads the authority straight from the key store. */
#pragma once

#include "api/local_repository.h"
#include "client/session.h"

typedef struct {
    session session;
    identity identity; /* unset for the founder */
    char *address, *cache_directory, *authority_file;
    repository stores;   /* unless the address is a server's. The session borrows it */
    status_saved opened; /* the outcome of opening its catalog, so that a failure is not waited for twice */
    bool is_recovering;  /* the caller sets it, and the catalog is then left alone */
    authority_custody custody;
    bool keyring_may_be_lost; /* for the session's options. Whoever wants it sets it before connecting */
} member_login;
void member_login_free(member_login *login);

/* The authority stays unlocked only with `as_admin`. */
STATUS member_login_open(member_login *login, const reed_open_options *options);

/* The steps of that, for work that needs only some. */

/* Sets `address`, and unlocks `identity` if there is one. */
STATUS member_login_identify(member_login *login, const reed_open_options *options);
/* After that step: whether there is no identity, so that the keys must come from the authority. */
bool member_login_is_founder(const member_login *login);
/* Unlocks `custody`. If `stores` is not open yet, it is opened at `address`. */
STATUS member_login_unlock_authority(member_login *login, const reed_open_options *options);
STATUS member_login_connect(member_login *login, const reed_open_options *options);

/* Unlocks `custody` and opens no session. An authority in a file needs no repository, and the identity is
 * used only if nothing else says where the authority is. */
STATUS member_login_authority_only(member_login *login, const reed_open_options *options);

STATUS check_repository_address(const char *address);
/* The same for work that cannot be done through a server. `work` names it in the error. */
STATUS check_repository_directory(const char *address, const char *work);
/* The one that the options name, or else the default. The caller frees it. */
char *identity_file_path(const reed_open_options *options);
