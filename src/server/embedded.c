/* The storage service as a function call. */
#include "base/operation.h"
#include "server/server.h"

typedef struct {
    service base;
    server *server;
    caller as;
} embedded;

static status show_progress(void *context, uint64_t done, uint64_t total) {
    (void)context;
    progress_set(done, total);
    return OK;
}

static void show_missed_store(void *context, const char *text) {
    (void)context;
    report_missed_store(text);
}

static status embedded_call(service *s, const message *request, buf *reply) {
    embedded *e = (embedded *)s;
    return server_handle(e->server, &e->as, request, reply);
}

static void embedded_close(service *s) {
    free(s);
}

service *server_service(server *s, const sign_public *as) {
    embedded *e = xcalloc(1, sizeof *e);
    *e = (embedded){
        .base = {.call = embedded_call, .close = embedded_close},
        .server = s,
        .as = {.key = *as, .progress = show_progress, .missed_store = show_missed_store},
    };
    return &e->base;
}
