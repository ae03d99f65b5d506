/* A libssh session on its socket, and how to wait for it. The session never blocks, so that every wait has a
 * limit and notices when the operation is cancelled. */
#pragma once

#include "store/ssh/route.h"

#include <libssh/libssh.h>

/* Zero it. */
typedef struct {
    const host_settings *settings;
    route route;
    ssh_session session;
    double deadline; /* of the current wait, on the monotonic clock */
} host_link;

/* Connects, and verifies the host key. Sets the deadline for that and for logging in. Close the link even if
 * this fails. */
STATUS host_link_open(host_link *link, const host_settings *settings);
void host_link_close(host_link *link);

bool host_link_is_up(const host_link *link);
/* Call it when libssh has said "again". ERR_UNAVAILABLE after the deadline. */
STATUS host_link_wait(host_link *link);
/* Call it when libssh has failed. It returns ERR_UNAVAILABLE. */
STATUS host_link_failure(const host_link *link);
