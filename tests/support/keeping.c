#include "support/keeping.h"

#include "base/file.h"
#include "support/world.h"

void move_clock(int64_t seconds) {
    AUTO_FREE char *path = path_absolute("clock");
    require_memory(shell("echo %lld >clock.new && mv clock.new clock", (long long)seconds) == 0);
    const char *in_use = getenv("MOVED_CLOCK");
    if (!in_use || strcmp(in_use, path) != 0)
        setenv("MOVED_CLOCK", path, 1);
}

void keeping_server_free(keeping_server *k) {
    if (k->s) {
        service_close(k->s->storage);
        k->s->storage = k->direct;
    }
    if (k->server)
        server_close(k->server);
    *k = (keeping_server){0};
}

status keeping_server_insert(keeping_server *k, repository *repo, session *s, int64_t period) {
    TRY(server_open(repo, &s->me.anchor, 0, &k->server));
    server_keep_deleted(k->server, period);
    k->s = s;
    k->direct = s->storage;
    s->storage = server_service(k->server, &s->me.sign.public);
    return OK;
}
