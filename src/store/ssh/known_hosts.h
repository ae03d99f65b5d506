/* Whether a server's key is the one that known_hosts has for it. No setting turns this check off.
 *
 * libssh's own check is not used: it obeys StrictHostKeyChecking=no, and overlooks @revoked and !PATTERN. */
#pragma once

#include "store/ssh/settings.h"

#include <libssh/libssh.h>

typedef struct {
    ssh_key key;
    const char *file;
    size_t line;
    bool is_revoked;
} known_key;

/* What the files say of one server. */
typedef struct {
    const host_settings *settings;
    char *name; /* under which they list it */
    VEC(known_key) keys;
    bool has_authority; /* a @cert-authority line applies to it */
} known_host;
void known_host_free(known_host *host);

STATUS known_host_load(const host_settings *settings, known_host *out);
/* The host key algorithms to offer, with those of the known keys first. The caller frees the list. */
NONNULL char *known_host_algorithms(const known_host *host);
/* ERR_FAILED, with advice, if the key is unknown, changed or revoked. */
STATUS known_host_verify(const known_host *host, ssh_key offered);
