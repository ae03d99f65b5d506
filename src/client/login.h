/* From a caller's options to a session: which repository, who is asking, and with what passphrase. */
#pragma once

#include "client/admin/custody.h"
#include "client/session.h"

typedef struct {
    session session;
    identity identity; /* unset for the founder */
    char *address, *cache_directory, *authority_file;
    repository stores; /* of a directory, where the authority may lie */
    custody authority;
} member_login;
void member_login_free(member_login *login);

/* The authority stays unlocked only with `as_admin`. */
STATUS member_login_open(member_login *login, const reed_open_options *options);

/* The steps of that, for work that needs only some. The first sets `address`, and `identity` if there is one.
 * The second unlocks `authority`, from `stores` unless it is in a file. */
STATUS member_login_identify(member_login *login, const reed_open_options *options);
STATUS member_login_unlock_authority(member_login *login, const reed_open_options *options);
STATUS member_login_connect(member_login *login, const reed_open_options *options);

STATUS check_repository_address(const char *address);
/* The same for work that cannot be done through a server. `work` names it in the error. */
STATUS check_repository_directory(const char *address, const char *work);
/* The one that the options name, or else the default. The caller frees it. */
char *identity_file_path(const reed_open_options *options);
/* Asks for the passphrase only if the identity is locked. `path` is for messages. */
STATUS unlock_identity_file(const reed_open_options *options, const char *path, identity *id);

/* What stands behind a reed_passphrase_request. */
typedef struct {
    reed_passphrase_request request;
    status (*unlock)(void *locked, span passphrase);
    void *locked;
    bool unlocked;
} passphrase_prompt;
STATUS passphrase_prompt_try(passphrase_prompt *prompt, span passphrase);
