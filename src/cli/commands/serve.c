/* The two services. */
#include "net/serve.h"

#include "base/operation.h"
#include "cli/commands.h"
#include "cli/login.h"
#include "cli/output.h"

enum { DEFAULT_CONNECTIONS = 1024, DEFAULT_STALL_SECONDS = 30 };

static bool is_worth_logging(const server_event *event) {
    return event->audited || event->result == ERR_DENIED || event->result == ERR_DAMAGED ||
           event->result == ERR_USAGE || event->result == ERR_FULL || event->result == ERR_FAILED ||
           event->result == ERR_THROTTLED;
}

static void log_as_text(const server_event *event, const char *peer, const char *cause) {
    notice(is_worth_logging(event) ? NOTICE_INFO : NOTICE_DETAIL, "%s %s: %s%s%s: %s%s%s", peer,
           *event->member ? event->member : "-", event->action, *event->vault ? " vault " : "", event->vault,
           status_name(event->result), cause ? ": " : "", cause ? cause : "");
}

static void log_as_json(const server_event *event, const char *peer, const char *cause) {
    if (!is_worth_logging(event))
        return;
    json_t *fields =
        json_pack("{ssssssssssss}", "event", "request", "peer", peer, "member", event->member, "action",
                  event->action, "vault", event->vault, "result", status_name(event->result));
    if (cause)
        json_set_text(fields, "cause", cause);
    log_json(fields);
}

static STATUS prepare(const invocation *call, identity *me, listener_options *options) {
    AUTO_FREE char *path = identity_path(call);
    uint64_t connections = DEFAULT_CONNECTIONS, stall = DEFAULT_STALL_SECONDS;
    bool json = call->json || flag_count(call, "log-json");
    TRY(flag_number(call, "max-connections", 1, 20000, &connections));
    TRY(flag_seconds(call, "timeout", &stall));
    if (!stall)
        return failure(ERR_USAGE, "--timeout must be at least 1s");
    TRY(load_identity(call, path, true, me));
    *options = (listener_options){flag_value(call, "listen"), flag_value(call, "metrics"),
                                  (size_t)connections, (double)stall, json ? log_as_json : log_as_text};
    output_as_log(json);
    return OK;
}

static status serve(invocation *call) {
    SCOPED(identity) me = {0};
    listener_options options;
    const char *directory;
    uint64_t quota = 0;
    TRY(local_repository(call, &directory));
    TRY(flag_size(call, "quota", 1, &quota));
    TRY(prepare(call, &me, &options));
    return serve_storage(&me, directory, quota, options);
}

static status keyd_run(invocation *call) {
    SCOPED(identity) me = {0};
    listener_options options;
    const char *state;
    uint64_t rate = 0, burst = 0;
    TRY(flag_required(call, "state", &state));
    TRY(flag_number(call, "rate", 1, UINT32_MAX, &rate));
    TRY(flag_number(call, "burst", 1, UINT32_MAX, &burst));
    TRY(prepare(call, &me, &options));
    return serve_keys(&me, state, (rate_limit){(double)rate, (double)burst}, options);
}

#define LISTENER_FLAGS                                                                                       \
    {"listen", 0, "HOST:PORT", "By default the registered address"},                                         \
        {"max-connections", 0, "N", "By default 1024"},                                                      \
        {"timeout", 0, "DURATION", "How long a request may stand still; by default 30s"},                    \
        {"log-json", 0, NULL, "Log as JSON lines; --json does the same"}, {                                  \
        "metrics", 0, "HOST:PORT", "Serve Prometheus metrics there, over plain HTTP"                         \
    }

const command serve_command = {
    "serve",
    "--identity FILE --repo DIR",
    0,
    0,
    "Serve a repository over TLS",
    "It holds no member's secret and can read nothing. It runs in the foreground until SIGTERM, and logs "
    "reads, "
    "deletions, changes of keys and denials to standard error.",
    "reed serve --identity store1.id --repo /srv/backup --listen 0.0.0.0:7400 --quota 2T",
    FLAGS(LISTENER_FLAGS, {"quota", 0, "SIZE", "For each vault, counted on what it uploaded"}),
    serve};

const command keyd_command = {
    "keyd",
    "--identity FILE --state DIR",
    0,
    0,
    "Run a key manager",
    "It gives members the keys that make equal data deduplicate, without learning anything of the data, and "
    "limits how "
    "fast each may ask. A key serves about 1 MiB. With one key for each chunk the defaults grow in "
    "proportion.",
    "reed keyd --identity keys1.id --state /var/lib/reed-keyd --listen 0.0.0.0:7401",
    FLAGS(LISTENER_FLAGS, {"state", 0, "DIR", "Where it keeps the newest roster"},
          {"rate", 0, "N", "Keys a second for each member; by default 2000"},
          {"burst", 0, "N",
           "Keys that a member may save up; by default 250000, or with --rate one second's worth"}),
    keyd_run};
