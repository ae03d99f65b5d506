/* From the flags to a session: which repository, who is asking, and with what passphrase. */
#pragma once

#include "cli/open.h"
#include "client/admin/amendment.h"

typedef struct {
    session s;
    identity me; /* unset for the founder */
    char *address;
    repository stores; /* of a directory, where the authority may lie */
    custody held;
    amendment change;
} login;
void login_free(login *l);

STATUS login_open(const invocation *call, login *l);
/* With the authority too, and `change` ready for use. */
STATUS login_admin(const invocation *call, login *l);

/* The steps of those, for commands that need only some. The first sets `address`, and `me` if there is an
 * identity; the second unlocks `held`, from `stores` unless it is in a file. */
STATUS login_identify(const invocation *call, login *l);
STATUS login_authority(const invocation *call, login *l);
STATUS login_connect(const invocation *call, login *l);

STATUS check_repository_name(const char *address);
/* The caller frees it. */
char *identity_path(const invocation *call);
STATUS load_identity(const invocation *call, const char *path, bool unlock, identity *out);
const char *chosen_vault(const invocation *call, const session *s);

#define STORE_FLAGS                                                                                          \
    {"data-store", 0, "URL", "A directory, or s3:https://HOST/BUCKET/PREFIX, for the data"},                 \
        {"key-store", 0, "URL", "The same for rosters and key records; by default with the data"}, {         \
        "catalog", 0, "URL", "postgresql://USER@HOST/DATABASE, or sqlite"                                    \
    }
void given_locations(const invocation *call, locations *out);
/* The repository's directory, for a command that cannot work through a server. */
STATUS local_repository(const invocation *call, const char **out);
