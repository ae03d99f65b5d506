#include "support/backends.h"

#include "base/file.h"
#include "net/socket.h"
#include "support/world.h"

#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

struct backend {
    int keeper; /* a socket to a shell, which cleans up when it is closed */
    char *url;
};

char *scratch_directory(void) {
    const char *temporary = getenv("TMPDIR");
    char *path = xprintf("%s/reed-test-XXXXXX", temporary ? temporary : "/tmp");
    require_memory(mkdtemp(path) && chmod(path, 0755) == 0);
    return path;
}

static void command(const backend *b, const char *line) {
    AUTO_FREE char *whole = xprintf("{ %s; } >&2; printf %%.1s $?\n", line);
    char code = 0;
    if (!write_fully(b->keeper, span_text(whole), -1) || read(b->keeper, &code, 1) != 1 || code != '0')
        INSIST(failure(ERR_FAILED, "this failed: %s", line));
}

static backend *start_keeper(const char *url_start, const char *url_end, const char *stop) {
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
    *b = (backend){ends[0], xprintf("%s%s%s", url_start, address.s, url_end)};
    AUTO_FREE char *directory = scratch_directory();
    AUTO_FREE char *line = xprintf("dir='%s' port=%s; trap '%s; rm -rf \"$dir\"' EXIT; "
                                   ". \"$REED_SOURCE/scripts/backends.bash\"",
                                   directory, strchr(address.s, ':') + 1, stop);
    command(b, line);
    return b;
}

backend *minio_start(void) {
    backend *b = start_keeper("s3:http://", "/bucket", "stop_minio \"$dir\"");
    command(b, "start_minio \"$dir\" $port && make_bucket $port bucket");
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
    backend *b = start_keeper("postgresql://reed@", "/reed", CRASH_POSTGRES);
    command(b, START_POSTGRES);
    return b;
}

void postgres_crash(backend *b) {
    command(b, CRASH_POSTGRES " && " START_POSTGRES);
}

const char *backend_url(const backend *b) {
    return b->url;
}

void backend_stop(backend *b) {
    char end;
    shutdown(b->keeper, SHUT_WR);
    require_memory(read(b->keeper, &end, 1) <= 0);
    close(b->keeper);
    free(b->url);
    free(b);
}
