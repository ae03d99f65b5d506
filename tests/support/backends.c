#include "support/backends.h"

#include "base/file.h"
#include "net/socket.h"
#include "support/world.h"

#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

struct backend {
    int shell; /* a socket to a shell, which cleans up when it is closed */
    char *url, *directory;
};

char *scratch_directory(void) {
    const char *temporary = getenv("TMPDIR");
    char *path = xprintf("%s/reed-test-XXXXXX", temporary ? temporary : "/tmp");
    require_memory(mkdtemp(path) && chmod(path, 0755) == 0);
    return path;
}

/* Runs the line in the back end's shell, and ends the process if it fails. */
static void run_in_shell(const backend *b, const char *line) {
    AUTO_FREE char *whole = xprintf("{ %s; } >&2; printf %%.1s $?\n", line);
    char code = 0;
    if (!write_fully(b->shell, span_text(whole), -1) || read(b->shell, &code, 1) != 1 || code != '0')
        INSIST(failure(ERR_FAILED, "this failed: %s", line));
}

/* Starts a shell with $dir and $port set. It runs `stop` when it ends, even if this process has crashed. */
static backend *start_backend(const char *url_start, const char *url_end, const char *stop) {
    int ends[2];
    require_memory(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
    pid_t child = fork();
    require_memory(child >= 0);
    if (child == 0) {
        dup2(ends[1], STDIN_FILENO);
        dup2(ends[1], STDOUT_FILENO);
        execl("/bin/bash", "bash", "--norc", (char *)NULL);
        _exit(127);
    }
    close(ends[1]);
    int probe = -1;
    INSIST(socket_listen("127.0.0.1:0", &probe));
    phrase address = socket_name(probe, false);
    close(probe);
    backend *b = xcalloc(1, sizeof *b);
    *b = (backend){.shell = ends[0], .url = xprintf("%s%s%s", url_start, address.s, url_end)};
    b->directory = scratch_directory();
    AUTO_FREE char *line = xprintf("dir='%s' port=%s; trap '%s; rm -rf \"$dir\"' EXIT; "
                                   ". \"$REED_SOURCE/scripts/backends.bash\"",
                                   b->directory, strchr(address.s, ':') + 1, stop);
    run_in_shell(b, line);
    return b;
}

backend *minio_start(void) {
    backend *b = start_backend("s3:http://", "/bucket", "stop_minio \"$dir\"");
    run_in_shell(b, "start_minio \"$dir\" $port && make_bucket $port bucket");
    setenv("AWS_ACCESS_KEY_ID", "reed-dummy-key", 1);
    setenv("AWS_SECRET_ACCESS_KEY", "reed-dummy-secret", 1);
    setenv("AWS_REGION", "us-east-1", 1);
    setenv("no_proxy", "127.0.0.1", 1);
    unsetenv("AWS_SESSION_TOKEN");
    unsetenv("AWS_S3_ADDRESSING_STYLE");
    return b;
}

#define START_POSTGRES "start_postgres \"$dir\" $port -c fsync=off"
#define CRASH_POSTGRES "stop_postgres \"$dir\" immediate"

backend *postgres_start(void) {
    backend *b = start_backend("postgresql://reed@", "/reed", CRASH_POSTGRES);
    run_in_shell(b, START_POSTGRES);
    return b;
}

backend *postgres_start_standby(const backend *primary) {
    backend *b = start_backend("postgresql://reed@", "/reed", CRASH_POSTGRES);
    AUTO_FREE char *copy =
        xprintf("{ [ $UID != 0 ] || chown nobody \"$dir\"; } && run_postgres pg_basebackup -d '%s' "
                "-D \"$dir/data\" --write-recovery-conf --checkpoint=fast --no-sync",
                primary->url);
    run_in_shell(b, copy);
    run_in_shell(b, START_POSTGRES);
    return b;
}

void postgres_crash(backend *b) {
    run_in_shell(b, CRASH_POSTGRES " && " START_POSTGRES);
}

backend *sshd_start(void) {
    backend *b = start_backend("", "", "stop_sshd \"$dir\"");
    run_in_shell(b, "start_sshd \"$dir\" $port");
    free(b->url);
    b->url = xstrdup("sftp:loopback:store");
    AUTO_FREE char *config = xprintf("%s/ssh_config", b->directory);
    setenv("REED_SSH_CONFIG", config, 1);
    return b;
}

void sshd_signal_sessions(backend *b, const char *signal) {
    AUTO_FREE char *line = xprintf("signal_ssh_sessions \"$dir\" %s", signal);
    run_in_shell(b, line);
}

const char *backend_directory(const backend *b) {
    return b->directory;
}

const char *backend_url(const backend *b) {
    return b->url;
}

void backend_stop(backend *b) {
    char end;
    shutdown(b->shell, SHUT_WR);
    require_memory(read(b->shell, &end, 1) <= 0);
    close(b->shell);
    free(b->url);
    free(b->directory);
    free(b);
}
