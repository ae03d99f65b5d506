#include "net/serve.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/threads.h"
#include "keyd/key_service.h"
#include "net/remote.h"

enum { OFFER_EVERY_SECONDS = 5, OFFER_AGAIN_SECONDS = 1 };

typedef struct {
    const identity *me;
    repository repo;
    server *server;
} storage;

static void storage_free(storage *s) {
    server_release(&s->server);
    repository_free(&s->repo);
}

static status storage_handle(void *context, const caller *from, const message *request, buf *reply) {
    return server_handle(((storage *)context)->server, from, request, reply);
}

static team_roster *storage_people(void *context) {
    team_roster *roster = NULL;
    return server_roster(((storage *)context)->server, &roster) == OK ? roster : NULL;
}

static status stored_roster(void *context, uint32_t number, buf *out) {
    return store_get(((storage *)context)->repo.keys, roster_blob(number).s, ROSTER_MAX_BYTES, out);
}

static STATUS offer_to(storage *s, team_roster *roster, const member *manager) {
    OWNED(service) link = NULL;
    TRY(remote_open(manager->address, &s->me->sign, MEMBER_KEYD, 0, &link));
    TRY(link->trust(link, roster));
    return offer_rosters(link, (roster_source){stored_roster, s}, roster->number);
}

/* A key manager that was down during a revocation, or lost its state, hears of it from here. */
static void *keep_key_managers_current(void *context) {
    storage *s = context;
    uint32_t offered = 0;
    double due = 0;
    do {
        OWNED(team_roster) roster = storage_people(s);
        if (!roster || (roster->number == offered && clock_seconds() < due))
            continue;
        double rest = OFFER_EVERY_SECONDS;
        vec_each (m, &roster->members) {
            if (m->removed || m->kind != MEMBER_KEYD || offer_to(s, roster, m) == OK || is_cancelled())
                continue;
            notice(roster->number == offered ? NOTICE_DETAIL : NOTICE_INFO,
                   "key manager %s has yet to get roster %u: %s", m->name, roster->number, status_message());
            rest = OFFER_AGAIN_SECONDS;
        }
        offered = roster->number;
        due = clock_seconds() + rest;
    } while (pause_for(0.25) == OK);
    return NULL;
}

static STATUS require_service(const identity *me) {
    return me->anchored && me->anchor.number
               ? OK
               : failure(ERR_USAGE, "this is not a service's identity; make one with: reed service add");
}

status serve_storage(const identity *me, const char *directory, uint64_t quota, listener_options options) {
    TRY(require_service(me));
    SCOPED(storage) s = {me};
    OWNED(team_roster) roster = NULL;
    TRY(repository_locate(directory, &s.repo));
    TRY(repository_open_catalog(&s.repo, CATALOG_EXISTING));
    TRY(server_open(&s.repo, &me->anchor, quota, &s.server));
    TRY(server_roster(s.server, &roster));
    const member *self = roster_find_key(roster, &me->sign.public);
    if (!self || self->kind != MEMBER_SERVER)
        return failure(ERR_DENIED, "this identity is not a server of the repository; make one with: "
                                   "reed service add NAME --role server");
    SCOPED(buf) sealed = {0};
    if (repository_get_authority(&s.repo, &sealed) != ERR_NOT_FOUND)
        warning("the authority lies in the key store, where whoever can read the store can try passphrases "
                "on it. Move it out with: reed authority export --remove FILE");
    if (store_keeps_versions(s.repo.data))
        warning("%s keeps old versions of objects, which undoes an active rekey", s.repo.data->url);
    options.address = options.address ? options.address : self->address;
    thread_group background = {0};
    thread_group_start(&background, 1, keep_key_managers_current, &s);
    status_saved result;
    status_save(&result,
                listener_run(&options, &me->sign,
                             &(listener_service){storage_handle, storage_people, &s, KIB, BATCH_MAX_BYTES}));
    operation_current()->cancelled = true;
    thread_group_join(&background);
    return status_restore(&result);
}

static status keys_handle(void *context, const caller *from, const message *request, buf *reply) {
    return keyd_handle(context, from, request, reply);
}

static team_roster *keys_people(void *context) {
    return keyd_roster(context);
}

status serve_keys(const identity *me, const char *state_directory, rate_limit limit,
                  listener_options options) {
    TRY(require_service(me));
    OWNED(keyd) k = NULL;
    TRY(keyd_open(me, state_directory, limit, &k));
    OWNED(team_roster) roster = keyd_roster(k);
    const member *self = roster ? roster_find_key(roster, &me->sign.public) : NULL;
    const char *registered = self ? self->address : me->address;
    options.address = options.address ? options.address : registered;
    if (!registered || strchr(registered, '/') || (self && self->kind != MEMBER_KEYD))
        return failure(ERR_DENIED, "this identity is not a key manager's; make one with: "
                                   "reed service add NAME --role keyd");
    return listener_run(&options, &me->sign,
                        &(listener_service){keys_handle, keys_people, k, MESSAGE_MAX, MIB});
}
