#include "support/fixture.h"

fixture *fixture_new(const char *readers) {
    fixture *l = xcalloc(1, sizeof *l);
    l->w = world_new(NULL);
    world_add_user(l->w, "ann", "");
    world_add_user(l->w, "bob", "dept:lab");
    INSIST(world_login(l->w, "ann", NULL, &l->ann));
    SCOPED(vault) made = {0};
    INSIST(vault_create(&l->ann, "lab", &(vault_change){readers}, &made));
    INSIST(vault_open(&l->w->admin, "lab", &l->v));
    fixture_back_up(l, 1);
    return l;
}

void fixture_free(fixture *l) {
    vault_free(&l->v);
    session_free(&l->ann);
    world_free(l->w);
    free(l);
}

void fixture_back_up(fixture *l, uint64_t seed) {
    AUTO_FREE char *path = xprintf("data/%u", (unsigned)seed);
    write_random_file(path, seed, 100 * KIB);
    INSIST(session_refresh(&l->ann));
    INSIST(backup_path(&l->ann, "lab", "data", NULL));
}

static status caught_up(fixture *l, status result) {
    status_saved saved;
    status_save(&saved, result);
    INSIST(vault_refresh(&l->v));
    return status_restore(&saved);
}

status fixture_rekey(fixture *l, session *by, vault_change change) {
    SCOPED(vault) v = {0};
    SCOPED(rekey_report) report = {0};
    TRY(session_refresh(by));
    TRY(vault_open(by, "lab", &v));
    return caught_up(l, vault_rekey(&v, &change, &report));
}

status fixture_revoke(fixture *l, const char *name, const char *attribute, bool lazy) {
    SCOPED(amendment) a = world_amendment(l->w);
    SCOPED(strings) attributes = {0};
    SCOPED(vault_outcomes) outcomes = {0};
    if (attribute)
        strings_add(&attributes, attribute);
    return caught_up(l, member_revoke(&a, name, &attributes, (rekey_options){lazy}, &outcomes));
}

void fixture_grant(fixture *l, const char *name, const char *attribute) {
    SCOPED(amendment) a = world_amendment(l->w);
    SCOPED(strings) attributes = {0};
    strings_add(&attributes, attribute);
    INSIST(caught_up(l, member_grant(&a, name, &attributes)));
}

bool fixture_restores(const fixture *l, const char *name) {
    SCOPED(session) s = {0};
    return shell("rm -rf out") == 0 && world_login(l->w, name, NULL, &s) == OK &&
           restore_path(&s, "lab", NULL, "data", "out") == OK && shell("diff -r data out") == 0;
}

typedef struct {
    service base;
    service *inner;
    meddling how;
    atomic_bool sprung;
} meddler;

static status meddler_call(service *s, const message *request, buf *reply) {
    meddler *m = (meddler *)s;
    bool chosen = request->op == m->how.op;
    if (chosen && m->how.before && !atomic_exchange(&m->sprung, true))
        TRY(m->how.before(m->how.context));
    if (!chosen || !m->how.reply || !m->how.reply->n)
        return m->inner->call(m->inner, request, reply);
    buf_set(reply, buf_span(m->how.reply));
    return OK;
}

static void meddler_close(service *s) {
    service_close(((meddler *)s)->inner);
    free(s);
}

void meddle(session *s, meddling how) {
    meddler *m = xcalloc(1, sizeof *m);
    *m = (meddler){{meddler_call, NULL, meddler_close}, s->storage, how};
    s->storage = &m->base;
}

status cut_short(void *context) {
    (void)context;
    return failure(ERR_FAILED, "the request was lost");
}
