#include "support/depot.h"

#include "client/identity_file.h"
#include "client/requests.h"
#include "support/check.h"
#include "support/second_base.h"

depot_site site;

static STATUS count_write(failing_store *s) {
    size_t number = ++s->writes;
    return s->fails_from_on && number >= s->fails_from_on ? failure(ERR_FAILED, "the store is down") : OK;
}

static status failing_put(store *base, const store_upload *upload) {
    failing_store *s = (failing_store *)base;
    TRY(count_write(s));
    if (s->refused && strstr(upload->name, s->refused))
        return failure(ERR_FULL, "no space left");
    return s->wrapper.inner->methods->put(s->wrapper.inner, upload);
}

static status failing_remove(store *base, const char *name) {
    TRY(count_write((failing_store *)base));
    return wrapper_remove(base, name);
}

static const store_methods failing_methods = {.put = failing_put,
                                              .get = wrapper_get,
                                              .read = wrapper_read,
                                              .list_page = wrapper_list_page,
                                              .remove = failing_remove,
                                              .space = wrapper_space,
                                              .close = wrapper_close};

void depot_kill(depot *d) {
    server_close(d->server);
    repository_close_catalog(&d->repo);
    d->repo.keys = d->keys.wrapper.inner;
    free(d->keys.wrapper.base.url);
    repository_free(&d->repo);
    identity_free(&d->me);
    free(d);
}

depot *depot_start(const char *name) {
    depot *d = xcalloc(1, sizeof *d);
    AUTO_FREE char *file = xprintf("%s.id", name);
    OWNED(team_roster) roster = NULL;
    INSIST(identity_load(file, &d->me));
    INSIST(repository_locate(site.w->repo, &d->repo));
    wrapper_init(&d->keys.wrapper, &failing_methods, d->repo.keys);
    d->repo.keys = &d->keys.wrapper.base;
    INSIST(repository_open(&d->repo));
    INSIST(server_open(&d->repo, &d->me.anchor, 0, &d->server));
    INSIST(server_roster(d->server, &roster));
    d->slot = roster_find(roster, name)->slot;
    d->log = server_keep_access_log(d->server, &d->me.sign, d->slot, KEEP);
    return d;
}

static status visitor_call(service *base, const message *request, buf *reply) {
    visitor *v = (visitor *)base;
    caller from = {.key = v->s.me.sign.public, .address = v->address};
    return server_handle(v->to->server, &from, request, reply);
}

void visitor_leave(visitor *v) {
    vault_free(&v->lab);
    v->s.storage = v->direct;
    session_free(&v->s);
    free(v);
}

visitor *visit(depot *d, const char *name) {
    visitor *v = xcalloc(1, sizeof *v);
    *v = (visitor){.base = {.call = visitor_call}, .to = d, .address = "192.0.2.7:50000"};
    INSIST(world_login(site.w, name, NULL, &v->s));
    INSIST(vault_open(&site.w->admin, "lab", &v->lab));
    v->direct = v->s.storage;
    v->s.storage = &v->base;
    return v;
}

static digest back_up(session *s, const char *vault_name, uint64_t seed) {
    backup_report report = {0};
    write_random_file("data/file", seed, 200 * KIB);
    INSIST(backup_path(s, vault_name, "data", &report));
    return report.snapshot;
}

int site_set_up(void **state) {
    (void)state;
    site.w = world_new(NULL);
    world_add_user(site.w, "ann", "");
    world_add_user(site.w, "bo", "");
    world_add_user(site.w, "cy", "");
    world_add_user(site.w, "boss", ADMIN_ATTRIBUTE);
    world_add_user(site.w, "op", OPERATOR_ATTRIBUTE);
    free(world_add_service(site.w, "one", MEMBER_SERVER));
    free(world_add_service(site.w, "two", MEMBER_SERVER));
    if (shell("reed -q -i ann.id vault create lab --policy cy && reed -q -i bo.id vault create bo") != 0)
        return -1;
    SCOPED(session) ann = {0};
    INSIST(world_login(site.w, "ann", NULL, &ann));
    site.first_id = back_up(&ann, "lab", 1);
    site.second_id = back_up(&ann, "lab", 2);
    return 0;
}

int site_tear_down(void **state) {
    (void)state;
    world_free(site.w);
    release_scratch();
    return 0;
}

const access_filter everything = {.before = INT64_MAX};

access_history stored_log(void) {
    access_history logged = {0};
    assert_ok(access_history_load(&site.w->admin, &everything, &logged));
    return logged;
}

uint64_t fetch_key_state(visitor *v) {
    SCOPED(buf) state = {0};
    get_state_request request = {.vault = v->lab.id, .epoch = vault_head(&v->lab)->epoch};
    assert_ok(ask_get_state(&v->base, &request, &state));
    return state.n;
}

void enter_batches(depot *d, size_t count) {
    OWNED(visitor) cy = visit(d, "cy");
    for (size_t i = 0; i < count; i++) {
        fetch_key_state(cy);
        assert_ok(access_log_enter(d->log));
    }
}
