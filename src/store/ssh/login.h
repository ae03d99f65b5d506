/* Logging in to an SSH server with a key from a file or from the agent. Nobody is asked for anything. */
#pragma once

#include "store/ssh/link.h"

/* ERR_FAILED, with advice, if the server accepts no key. */
STATUS log_in_to_host(host_link *link);
