/* The two services behind a listener. Both run until the operation is cancelled. Without an address in the
 * options they listen on the one that is registered for the identity. */
#pragma once

#include "keyd/keyd.h"
#include "net/listener.h"

STATUS serve_storage(const identity *me, const char *directory, uint64_t quota, listener_options options);
STATUS serve_keys(const identity *me, const char *state_directory, rate_limit limit,
                  listener_options options);
