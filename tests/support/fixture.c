#include "support/fixture.h"

fixture *fixture_new(const char *readers) {
    fixture *f = xcalloc(1, sizeof *f);
    f->w = world_new(NULL);
    world_add_user(f->w, "ann", "");
    world_add_user(f->w, "bob", "dept:lab");
    INSIST(world_login(f->w, "ann", NULL, &f->ann));
    SCOPED(vault) made = {0};
    INSIST(vault_create(&f->ann, "lab", &(vault_change){.readers = readers}, &made));
    INSIST(vault_open(&f->w->admin, "lab", &f->v));
    fixture_back_up(f, 1);
    return f;
}

void fixture_free(fixture *f) {
    vault_free(&f->v);
    session_free(&f->ann);
    world_free(f->w);
    free(f);
}

void fixture_back_up(fixture *f, uint64_t seed) {
    AUTO_FREE char *path = xprintf("data/%u", (unsigned)seed);
    write_random_file(path, seed, 100 * KIB);
    INSIST(session_refresh(&f->ann));
    INSIST(backup_path(&f->ann, "lab", "data", NULL));
}

/* Brings `v` up to date, and passes the result on with its message. */
static status refresh_after(fixture *f, status result) {
    status_saved saved;
    status_save(&saved, result);
    INSIST(vault_refresh(&f->v));
    return status_restore(&saved);
}

status fixture_rekey(fixture *f, session *by, vault_change change) {
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) report = {0};
    TRY(session_refresh(by));
    TRY(vault_open(by, "lab", &v));
    return refresh_after(f, vault_rekey(&v, &change, &report));
}

status fixture_revoke(fixture *f, const char *name, const char *attribute, bool lazy) {
    SCOPED(roster_change) a = world_roster_change(f->w);
    SCOPED(strings) attributes = {0};
    SCOPED(vault_outcomes) outcomes = {0};
    if (attribute)
        strings_add(&attributes, attribute);
    return refresh_after(f, member_revoke(&a, name, &attributes, (rekey_options){.lazy = lazy}, &outcomes));
}

void fixture_grant(fixture *f, const char *name, const char *attribute) {
    SCOPED(roster_change) a = world_roster_change(f->w);
    SCOPED(strings) attributes = {0};
    strings_add(&attributes, attribute);
    INSIST(refresh_after(f, member_grant(&a, name, &attributes)));
}

bool fixture_restores(const fixture *f, const char *name) {
    SCOPED(session) s = {0};
    return shell("rm -rf out") == 0 && world_login(f->w, name, NULL, &s) == OK &&
           restore_path(&s, "lab", NULL, "data", "out") == OK && shell("diff -r data out") == 0;
}

typedef struct {
    service base;
    service *inner;
    interception how;
    atomic_size_t seen;
} interceptor;

static status interceptor_call(service *s, const message *request, buf *reply) {
    interceptor *m = (interceptor *)s;
    bool chosen = request->op == m->how.op;
    if (chosen && m->how.before && m->seen++ == m->how.passes)
        TRY(m->how.before(m->how.context));
    if (!chosen || !m->how.reply || !m->how.reply->n)
        return m->inner->call(m->inner, request, reply);
    buf_set(reply, buf_span(m->how.reply));
    return OK;
}

static void interceptor_close(service *s) {
    service_close(((interceptor *)s)->inner);
    free(s);
}

void intercept(session *s, interception how) {
    interceptor *m = xcalloc(1, sizeof *m);
    *m = (interceptor){
        .base = {.call = interceptor_call, .close = interceptor_close}, .inner = s->storage, .how = how};
    s->storage = &m->base;
}

status cut_short(void *context) {
    (void)context;
    return failure(ERR_FAILED, "the request was lost");
}
