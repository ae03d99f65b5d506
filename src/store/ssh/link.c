#include "store/ssh/link.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "store/ssh/known_hosts.h"

#include <fcntl.h>
#include <poll.h>

enum { POLL_MILLISECONDS = 100 };

bool host_link_is_up(const host_link *link) {
    return ssh_is_connected(link->session) && !(ssh_get_status(link->session) & SSH_CLOSED_ERROR);
}

status host_link_failure(const host_link *link) {
    const char *cause = ssh_get_error(link->session);
    status_set_message("the connection was lost (%s)", *cause ? cause : "the server closed it");
    route_explain_failure(&link->route);
    return ERR_UNAVAILABLE;
}

status host_link_wait(host_link *link) {
    TRY(check_cancelled());
    if (!host_link_is_up(link))
        return host_link_failure(link);
    if (clock_seconds() > link->deadline) {
        status_set_message("the server did not answer in time");
        route_explain_failure(&link->route);
        return ERR_UNAVAILABLE;
    }
    struct pollfd socket = {.fd = ssh_get_fd(link->session), .events = POLLIN};
    if (ssh_get_poll_flags(link->session) & SSH_WRITE_PENDING)
        socket.events |= POLLOUT;
    poll(&socket, 1, POLL_MILLISECONDS);
    return OK;
}

/* A NULL value leaves libssh's default. Of a list of algorithms, libssh keeps those that it has. */
static STATUS set_option(ssh_session session, enum ssh_options_e option, const void *value) {
    if (value && ssh_options_set(session, option, value) != SSH_OK)
        return failure(ERR_FAILED, "libssh cannot follow ssh's settings: %s", ssh_get_error(session));
    return OK;
}

static STATUS choose_algorithms(ssh_session session, const known_host *known) {
    const host_settings *s = known->settings;
    AUTO_FREE char *host_key_algorithms = known_host_algorithms(known);
    TRY(set_option(session, SSH_OPTIONS_HOSTKEYS, host_key_algorithms));
    TRY(set_option(session, SSH_OPTIONS_KEY_EXCHANGE, s->key_exchanges));
    TRY(set_option(session, SSH_OPTIONS_CIPHERS_C_S, s->ciphers));
    TRY(set_option(session, SSH_OPTIONS_CIPHERS_S_C, s->ciphers));
    TRY(set_option(session, SSH_OPTIONS_HMAC_C_S, s->macs));
    TRY(set_option(session, SSH_OPTIONS_HMAC_S_C, s->macs));
    return set_option(session, SSH_OPTIONS_PUBLICKEY_ACCEPTED_TYPES, s->signature_algorithms);
}

/* libssh is to read no file by itself. It insists on a host's name, but has no use for it. */
static STATUS configure(ssh_session session, const known_host *known) {
    ssh_set_blocking(session, false);
    TRY(set_option(session, SSH_OPTIONS_PROCESS_CONFIG, &(bool){false}));
    TRY(set_option(session, SSH_OPTIONS_HOST, "server"));
    TRY(set_option(session, SSH_OPTIONS_SSH_DIR, "/dev/null"));
    TRY(set_option(session, SSH_OPTIONS_KNOWNHOSTS, "/dev/null"));
    TRY(set_option(session, SSH_OPTIONS_GLOBAL_KNOWNHOSTS, "/dev/null"));
    TRY(set_option(session, SSH_OPTIONS_IDENTITY_AGENT, known->settings->agent));
    return choose_algorithms(session, known);
}

/* From ssh_connect on, the socket is libssh's to close. */
static STATUS attach_socket(host_link *link) {
    AUTO_CLOSE int socket = -1;
    TRY(route_open(&link->route, link->settings, &socket));
    /* libssh keeps only 16 bits of a descriptor. */
    if (socket > UINT16_MAX)
        return failure(ERR_FAILED, "this process has too many open files for libssh");
    TRY(set_option(link->session, SSH_OPTIONS_FD, &socket));
    socket = -1;
    return OK;
}

static STATUS exchange_keys(host_link *link) {
    int outcome;
    while ((outcome = ssh_connect(link->session)) == SSH_AGAIN)
        TRY(host_link_wait(link));
    const char *cause = ssh_get_error(link->session);
    if (outcome != SSH_OK && strstr(cause, "no match for method"))
        return failure(ERR_FAILED,
                       "the server has no algorithm that both ssh's settings and libssh allow (%s)", cause);
    if (outcome != SSH_OK)
        return host_link_failure(link);
    /* libssh has made the socket block, so a write to a server that has stopped would never return. */
    int socket = ssh_get_fd(link->session);
    if (fcntl(socket, F_SETFL, O_NONBLOCK) != 0)
        return host_link_failure(link);
    return OK;
}

static STATUS verify_host_key(const host_link *link, const known_host *known) {
    ssh_key offered = NULL;
    if (ssh_get_server_publickey(link->session, &offered) != SSH_OK)
        return host_link_failure(link);
    status result = known_host_verify(known, offered);
    ssh_key_free(offered);
    return result;
}

status host_link_open(host_link *link, const host_settings *settings) {
    SCOPED(known_host) known = {0};
    TRY(known_host_load(settings, &known));
    link->settings = settings;
    link->session = ssh_new();
    require_memory(link->session != NULL);
    TRY(configure(link->session, &known));
    TRY(attach_socket(link));
    link->deadline = clock_seconds() + settings->connect_seconds;
    TRY(exchange_keys(link));
    return verify_host_key(link, &known);
}

/* There is no ssh_disconnect, after which the versions of libssh differ on who closes the socket. */
void host_link_close(host_link *link) {
    ssh_free(link->session);
    route_close(&link->route);
    *link = (host_link){0};
}
