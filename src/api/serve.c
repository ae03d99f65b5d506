/* Running services: the second half of reed/services.h. */
#include "net/serve.h"

#include "api/call.h"
#include "api/login.h"
#include "client/identity_file.h"
#include "client/passphrase.h"

enum { DEFAULT_MAX_CONNECTIONS = 1024, DEFAULT_TIMEOUT_SECONDS = 30 };
/* A year and a month, so that a yearly review sees all of its year. */
enum { DEFAULT_KEEP_ACCESS_LOG_SECONDS = 400 * 24 * 3600 };

#define MAX_KEEP_DELETED_SECONDS ((uint64_t)100 * 366 * 24 * 3600)

/* Other failures, such as ERR_NOT_FOUND and ERR_STALE, are a normal part of a client's work. */
static bool is_noteworthy(const server_event *event) {
    switch (event->result) {
    case ERR_DENIED:
    case ERR_DAMAGED:
    case ERR_USAGE:
    case ERR_FULL:
    case ERR_FAILED:
    case ERR_THROTTLED:
        return true;
    default:
        return event->audited;
    }
}

static void report_request(void *context, const server_event *event, const char *peer, const char *cause) {
    const reed_listen_options *options = context;
    if (!options->on_request)
        return;
    reed_request_event shown = {.peer = peer,
                                .member = event->member,
                                .vault = event->vault,
                                .action = event->action,
                                .result = event->result,
                                .cause = cause,
                                .noteworthy = is_noteworthy(event)};
    options->on_request(options->context, &shown);
}

/* `out` borrows `copy`. */
static STATUS read_listen_options(const reed_listen_options *given, reed_listen_options *copy,
                                  listener_options *out) {
    TRY(READ_OPTIONS(given, copy));
    if (copy->max_connections > REED_MAX_CONNECTIONS)
        return failure(ERR_USAGE, "there can be at most %d connections", REED_MAX_CONNECTIONS);
    *out = (listener_options){.address = copy->address,
                              .metrics_address = copy->metrics_address,
                              .max_connections = DEFAULT_MAX_CONNECTIONS,
                              .stall_seconds = DEFAULT_TIMEOUT_SECONDS,
                              .on_request = report_request,
                              .log_context = copy};
    if (copy->max_connections)
        out->max_connections = copy->max_connections;
    if (copy->timeout_seconds)
        out->stall_seconds = (double)copy->timeout_seconds;
    return OK;
}

static STATUS load_service_identity(const reed_open_options *login, identity *out) {
    AUTO_FREE char *path = identity_file_path(login);
    TRY(identity_load(path, out));
    return unlock_identity_file(login, path, out);
}

reed_status reed_run_server(reed_operation *op, const reed_open_options *login_options,
                            const reed_server_options *options) {
    REQUIRE_ARGUMENT(op);
    API_CALL(op);
    reed_open_options login;
    reed_server_options chosen;
    reed_listen_options listening;
    listener_options listener;
    TRY(READ_OPTIONS(login_options, &login));
    TRY(READ_OPTIONS(options, &chosen));
    TRY(check_repository_directory(login.repository, "serve"));
    TRY(read_listen_options(chosen.listen, &listening, &listener));
    if (chosen.keep_deleted_seconds > MAX_KEEP_DELETED_SECONDS)
        return failure(ERR_USAGE, "what is deleted can be kept for at most 100 years");
    SCOPED(identity) me = {0};
    TRY(load_service_identity(&login, &me));
    storage_options storage = {.quota = chosen.quota,
                               .keep_deleted_seconds = (int64_t)chosen.keep_deleted_seconds,
                               .keep_access_log_seconds = DEFAULT_KEEP_ACCESS_LOG_SECONDS};
    if (chosen.keep_access_log_seconds)
        storage.keep_access_log_seconds =
            (int64_t)LESSER(chosen.keep_access_log_seconds, (uint64_t)INT64_MAX / 2);
    return serve_storage(&me, login.repository, storage, listener);
}

reed_status reed_run_key_manager(reed_operation *op, const reed_open_options *login_options,
                                 const char *state_directory, const reed_key_manager_options *options) {
    REQUIRE_ARGUMENT(op);
    REQUIRE_ARGUMENT(state_directory);
    API_CALL(op);
    reed_open_options login;
    reed_key_manager_options chosen;
    reed_listen_options listening;
    listener_options listener;
    TRY(READ_OPTIONS(login_options, &login));
    TRY(READ_OPTIONS(options, &chosen));
    TRY(read_listen_options(chosen.listen, &listening, &listener));
    SCOPED(identity) me = {0};
    TRY(load_service_identity(&login, &me));
    rate_limit limit = {.per_second = chosen.keys_per_second, .burst = chosen.burst};
    return serve_keys(&me, state_directory, limit, listener);
}
