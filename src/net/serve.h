/* The two services behind a listener. Both run until the operation is cancelled. Without an address in the
 * options they listen on the one that is registered for the identity. */
#pragma once

#include "keyd/keyd.h"
#include "net/listener.h"

typedef struct {
    uint64_t quota; /* bytes for each vault, or 0 */
    int64_t keep_access_log_seconds;
    int64_t keep_deleted_seconds; /* or 0 */
} storage_options;

STATUS serve_storage(const identity *me, const char *directory, storage_options chosen,
                     listener_options options);
STATUS serve_keys(const identity *me, const char *state_directory, rate_limit limit,
                  listener_options options);
