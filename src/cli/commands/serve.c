/* The commands that run the two services: serve and keyd. */
#include "base/operation.h"
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/output.h"

static void log_as_text(void *context, const reed_request_event *event) {
    (void)context;
    SCOPED(buf) line = {0};
    buf_printf(&line, "%s %s: %s", event->peer, *event->member ? event->member : "-", event->action);
    if (*event->vault)
        buf_printf(&line, " vault %s", event->vault);
    buf_printf(&line, ": %s", reed_status_name(event->result));
    if (event->cause)
        buf_printf(&line, ": %s", event->cause);
    notice(event->noteworthy ? NOTICE_INFO : NOTICE_DETAIL, "%s", buf_string(&line));
}

static void log_as_json(void *context, const reed_request_event *event) {
    (void)context;
    if (!event->noteworthy)
        return;
    json_t *fields = json_object();
    json_set_text(fields, "event", "request");
    json_set_text(fields, "peer", event->peer);
    json_set_text(fields, "member", event->member);
    json_set_text(fields, "action", event->action);
    json_set_text(fields, "vault", event->vault);
    json_set_text(fields, "result", reed_status_name(event->result));
    if (event->cause)
        json_set_text(fields, "cause", event->cause);
    log_json(fields);
}

static bool logs_json(const invocation *call) {
    return call->json || call->json_events || flag_count(call, "log-json");
}

static STATUS read_listen_options(const invocation *call, reed_listen_options *out) {
    uint64_t max_connections = 0;
    uint64_t timeout_seconds = 0;
    TRY(flag_number(call, "max-connections", 1, REED_MAX_CONNECTIONS, &max_connections));
    TRY(flag_seconds(call, "timeout", &timeout_seconds));
    if (flag_count(call, "timeout") && timeout_seconds == 0)
        return failure(ERR_USAGE, "--timeout must be at least 1s");
    *out = (reed_listen_options){.struct_size = sizeof *out,
                                 .address = flag_value(call, "listen"),
                                 .metrics_address = flag_value(call, "metrics"),
                                 .max_connections = (uint32_t)max_connections,
                                 .timeout_seconds = timeout_seconds,
                                 .on_request = logs_json(call) ? log_as_json : log_as_text};
    return OK;
}

static status run_serve(invocation *call) {
    reed_open_options login;
    reed_listen_options listening;
    reed_server_options options = {.struct_size = sizeof options, .listen = &listening};
    TRY(read_open_options(call, &login));
    TRY(flag_size(call, "quota", 1, &options.quota));
    TRY(flag_seconds(call, "keep-access-log", &options.keep_access_log_seconds));
    if (flag_count(call, "keep-access-log") && options.keep_access_log_seconds == 0)
        return failure(ERR_USAGE, "--keep-access-log must be at least 1s");
    TRY(flag_seconds(call, "keep-deleted", &options.keep_deleted_seconds));
    TRY(read_listen_options(call, &listening));
    output_as_log(logs_json(call));
    return reed_run_server(call->op, &login, &options);
}

static status run_keyd(invocation *call) {
    const char *state_directory;
    uint64_t rate = 0;
    uint64_t burst = 0;
    reed_open_options login;
    reed_listen_options listening;
    TRY(flag_required(call, "state", &state_directory));
    TRY(flag_number(call, "rate", 1, UINT32_MAX, &rate));
    TRY(flag_number(call, "burst", 1, UINT32_MAX, &burst));
    TRY(read_open_options(call, &login));
    TRY(read_listen_options(call, &listening));
    reed_key_manager_options options = {.struct_size = sizeof options,
                                        .listen = &listening,
                                        .keys_per_second = (uint32_t)rate,
                                        .burst = (uint32_t)burst};
    output_as_log(logs_json(call));
    return reed_run_key_manager(call->op, &login, state_directory, &options);
}

#define METRICS_FLAG                                                                                         \
    { "metrics", 0, "HOST:PORT", "Serve Prometheus metrics there, over plain HTTP" }
#define LISTENER_FLAGS                                                                                       \
    {"listen", 0, "HOST:PORT", "By default the registered address"},                                         \
        {"max-connections", 0, "N", "By default 1024"},                                                      \
        {"timeout", 0, "DURATION", "How long a request may stand still; by default 30s"},                    \
        {"log-json", 0, NULL, "Log as JSON lines; --json does the same"}, METRICS_FLAG

const command serve_command = {
    .name = "serve",
    .arguments = "--identity FILE --repo DIR|URL",
    .purpose = "Serve a repository over TLS",
    .details = "It holds no member's secret and can read nothing. It runs in the foreground until SIGTERM, "
               "and logs reads, deletions, changes of keys and denials to standard error. Servers that a "
               "client names together must share a catalog in PostgreSQL.",
    .examples = "reed serve --identity store1.id --repo /srv/backup --listen 0.0.0.0:7400 --quota 2T",
    .flags =
        FLAGS(LISTENER_FLAGS, {"quota", 0, "SIZE", "For each vault, counted on what it uploaded"},
              {"keep-access-log", 0, "DURATION", "How long audit --reads can look back; by default 400d"},
              {"keep-deleted", 0, "DURATION",
               "How long undelete can undo a forget or a vault's deletion; by default 0s"}),
    .run = run_serve,
};

const command keyd_command = {
    .name = "keyd",
    .arguments = "--identity FILE --state DIR",
    .purpose = "Run a key manager",
    .details = "It gives members the keys that make equal data deduplicate, without learning anything of the "
               "data, and limits how fast each may ask. A key serves about 1 MiB. With one key for each "
               "chunk the defaults grow in proportion.",
    .examples = "reed keyd --identity keys1.id --state /var/lib/reed-keyd --listen 0.0.0.0:7401",
    .flags = FLAGS(LISTENER_FLAGS, {"state", 0, "DIR", "Where it keeps the newest roster"},
                   {"rate", 0, "N", "Keys a second for each member; by default 2000"},
                   {"burst", 0, "N",
                    "Keys that a member may save up; by default 250000, or with --rate one second's worth"}),
    .run = run_keyd,
};
