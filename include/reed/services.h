/* Servers and key managers: registering them in a repository, and running them.
 *
 * A change needs a session that was opened with `as_admin`. */
#pragma once

#include "members.h"

/* Adds the one service of the enrollment, and writes its identity file, which takes the place of a
 * certificate. Once there is a key manager, a backup of new data needs one to be running. */
REED_CHECK reed_status reed_service_add(reed_operation *operation, reed_session *session,
                                        reed_enrollment *enrollment, reed_enrollment_result **out);
/* Any member may ask. */
REED_CHECK reed_status reed_service_list(reed_operation *operation, reed_session *session,
                                         reed_members **out);
/* The last server can be removed only by a session that has opened the repository without a server. */
REED_CHECK reed_status reed_service_remove(reed_operation *operation, reed_session *session,
                                           const char *name);
/* Clients follow a key manager by themselves. A server's address is also in each member's identity, where
 * reed_identity_set_repository changes it. */
REED_CHECK reed_status reed_service_set_address(reed_operation *operation, reed_session *session,
                                                const char *name, const char *address);

enum { REED_MAX_THRESHOLD = 16 };
typedef struct {
    size_t struct_size;
    /* Also replaces the secret that keys come from. Earlier rosters keep the old one, or its shares, for the
     * key managers of their time. New data then does not deduplicate against other vaults' older data. */
    bool new_secret;
    bool despite_unreachable; /* go on if a key manager cannot be asked whether it can follow */
} reed_threshold_options;
typedef struct {
    uint32_t previous_threshold, threshold, key_managers;
} reed_threshold_result;
/* From now on it takes `threshold` key managers to make a key, and fewer learn nothing from their shares. It
 * is 1 for none, or else more than half of the key managers, which reed_service_add and reed_service_remove
 * then hold to. Above 1 it needs format 2, and an OPRF other than RSA. */
REED_CHECK reed_status reed_service_set_threshold(reed_operation *operation, reed_session *session,
                                                  uint32_t threshold, const reed_threshold_options *options,
                                                  reed_threshold_result **out);
/* The threshold and the number of key managers, as of the session's last look at the list of members. Both
 * are 0 if there is no key manager, and for NULL. */
uint32_t reed_session_threshold(reed_session *session);
uint32_t reed_session_key_managers(reed_session *session);

/* REED_ERR_USAGE unless it has the form HOST:PORT or [IPV6]:PORT. Nothing is contacted. */
REED_CHECK reed_status reed_service_address_validate(const char *address);

/* One request that a service has answered. It and its texts are valid only during the callback. */
typedef struct {
    const char *peer;   /* the address that it came from */
    const char *member; /* these two are empty if there is no such party */
    const char *vault;
    const char *action;
    reed_status result;
    const char *cause; /* NULL unless it failed */
    /* It is a read of data, a deletion, a change of keys, or a failure that does not occur in normal use.
     * These belong in a log, and the others are for debugging. */
    bool noteworthy;
} reed_request_event;
/* It is called on the threads of the connections, and may run on several at once. */
typedef void reed_request_callback(void *context, const reed_request_event *event);

enum { REED_MAX_CONNECTIONS = 20000 };
typedef struct {
    size_t struct_size;
    const char *address;         /* HOST:PORT; by default the registered one */
    const char *metrics_address; /* serves Prometheus metrics there, over plain HTTP; by default nowhere */
    uint32_t max_connections;    /* up to REED_MAX_CONNECTIONS; by default 1024 */
    uint64_t timeout_seconds;    /* how long a request may stand still; by default 30 */
    reed_request_callback *on_request; /* may be NULL */
    void *context;
} reed_listen_options;

/* The two functions below run a service, as the identity that `login` names, until the operation is
 * cancelled. So they need an operation. A notice that starts with "listening" says that the service is ready.
 * When it is cancelled, they return REED_OK once every connection has ended. */

typedef struct {
    size_t struct_size;
    const reed_listen_options *listen;
    uint64_t quota;                   /* bytes for each vault, counted on what it uploaded; by default none */
    uint64_t keep_access_log_seconds; /* by default 400 days. Among several servers, the shortest counts */
    /* Forgotten snapshots and deleted vaults can be brought back for this long, which is at most 100 years.
     * By default they cannot. */
    uint64_t keep_deleted_seconds;
} reed_server_options;
/* Serves the directory or the store's URL that `login` names as the repository. A server holds no member's
 * secret. */
REED_CHECK reed_status reed_run_server(reed_operation *operation, const reed_open_options *login,
                                       const reed_server_options *options);

/* A key serves about 1 MiB. In a repository with one key for each chunk, the defaults grow in proportion. */
typedef struct {
    size_t struct_size;
    const reed_listen_options *listen;
    uint32_t keys_per_second; /* for each member; by default 2000 */
    uint32_t burst; /* keys that a member may save up; by default 250000, or one second's worth of a rate that
                       is set */
} reed_key_manager_options;
/* A key manager gives members the keys that make equal data deduplicate, without learning anything of the
 * data. It keeps the newest roster in `state_directory`. */
REED_CHECK reed_status reed_run_key_manager(reed_operation *operation, const reed_open_options *login,
                                            const char *state_directory,
                                            const reed_key_manager_options *options);
