#include "store/ssh/route.h"

#include "base/file.h"
#include "os/program.h"
#include "os/sockets.h"
#include "os/tcp.h"

#include <unistd.h>

static void add_shell_command(const char *command, strings *words) {
    const char *shell = getenv("SHELL");
    strings_add(words, shell && *shell ? shell : "/bin/sh");
    strings_add(words, "-c");
    vec_add(words, xprintf("exec %s", command));
}

/* ssh logs in to the last jump host, by way of any others, and connects from there to the server. It must ask
 * nobody anything. Nor may it become a master of other sessions, since it ends with this connection. */
static STATUS add_jump_command(const host_settings *s, strings *words) {
    const char *comma = strrchr(s->proxy_jump, ',');
    SCOPED(destination) last = {0};
    if (destination_parse(comma ? comma + 1 : s->proxy_jump, &last) != OK)
        return failure(ERR_FAILED, "cannot use ssh's ProxyJump: %s", status_message());
    strings_add(words, "ssh");
    strings_add(words, "-oBatchMode=yes");
    strings_add(words, "-oStrictHostKeyChecking=yes");
    strings_add(words, "-oControlMaster=no");
    if (s->config)
        vec_add(words, xprintf("-F%s", s->config));
    if (comma)
        vec_add(words, xprintf("-J%.*s", (int)(comma - s->proxy_jump), s->proxy_jump));
    if (last.user)
        vec_add(words, xprintf("-l%s", last.user));
    if (last.port)
        vec_add(words, xprintf("-p%u", last.port));
    vec_add(words, xprintf("-W[%s]:%s", s->host, s->port));
    strings_add(words, "--");
    strings_add(words, last.host);
    return OK;
}

static STATUS start_proxy(route *r, const strings *words, int *socket) {
    AUTO_CLOSE int errors = -1;
    TRY(file_temporary(NULL, &errors));
    int ends[2];
    if (stream_socket_pair(ends) != 0)
        return failure_errno("cannot make a pair of sockets");
    pid_t pid;
    status result =
        program_start(words, (program_streams){.input = ends[1], .output = ends[1], .errors = errors}, &pid);
    close(ends[1]);
    if (result != OK) {
        close(ends[0]);
        return result;
    }
    *r = (route){.proxy = pid, .proxy_errors = errors};
    errors = -1;
    *socket = ends[0];
    return OK;
}

status route_open(route *r, const host_settings *s, int *socket) {
    SCOPED(strings) words = {0};
    if (s->proxy_command)
        add_shell_command(s->proxy_command, &words);
    else if (s->proxy_jump)
        TRY(add_jump_command(s, &words));
    else
        return tcp_connect(s->host, s->port, s->connect_seconds, socket);
    return start_proxy(r, &words, socket);
}

void route_explain_failure(const route *r) {
    if (r->proxy)
        program_quote_errors(r->proxy_errors);
}

void route_close(route *r) {
    if (!r->proxy)
        return;
    program_stop(r->proxy);
    close(r->proxy_errors);
    *r = (route){0};
}
