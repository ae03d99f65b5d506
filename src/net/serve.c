#include "net/serve.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/stored_versions.h"
#include "keyd/roster_offer.h"
#include "net/remote.h"
#include "protocol/formats.h"
#include "server/access_log/log.h"
#include "server/stored_rosters.h"

enum { OFFER_EVERY_SECONDS = 5, OFFER_AGAIN_SECONDS = 1 };
#define LOOK_EVERY_SECONDS 0.25

typedef struct {
    const identity *me;
    repository repo;
    server *server;
    access_log *log; /* the server's */
} storage;

static void storage_free(storage *s) {
    server_release(&s->server);
    repository_free(&s->repo);
}

static STATUS tell_newest_format(const message *request, buf *reply) {
    TRY(empty_request_decode(request));
    newest_format_reply_encode(&(newest_format_reply){.format = FORMAT_NEWEST}, reply);
    return OK;
}

static status storage_handle(void *context, const caller *from, const message *request, buf *reply) {
    if (request->op == OP_NEWEST_FORMAT)
        return tell_newest_format(request, reply);
    return server_handle(((storage *)context)->server, from, request, reply);
}

static team_roster *storage_roster(void *context) {
    team_roster *roster = NULL;
    return server_roster(((storage *)context)->server, &roster) == OK ? roster : NULL;
}

typedef struct {
    const repository *repo;
    const team_roster *newest;
} offered_chain;

static status add_to_offer(void *offer, span roster) {
    roster_offer_add(offer, roster);
    return OK;
}

static status read_offer(void *context, uint32_t number, buf *out) {
    const offered_chain *offered = context;
    bool goes_alone = offered->newest->version == FORMAT_1;
    SCOPED(roster_source) source = {.repo = offered->repo,
                                    .last = goes_alone ? number : offered->newest->number,
                                    .known = offered->newest};
    return roster_source_read_batch(&source, number, add_to_offer, out);
}

static STATUS offer_to(storage *s, team_roster *roster, const member *manager) {
    OWNED(service) link = NULL;
    offered_chain offered = {.repo = &s->repo, .newest = roster};
    TRY(remote_open_service(manager, &s->me->sign, roster, &link));
    return offer_rosters(link, (roster_supplier){.get = read_offer, .context = &offered}, roster);
}

typedef struct {
    storage *storage;
    team_roster *roster;
    notice_level level;
} offer_round;

static bool offer_or_say(void *context, const member *manager) {
    const offer_round *round = context;
    if (offer_to(round->storage, round->roster, manager) == OK || is_cancelled())
        return true;
    notice(round->level, "key manager %s has yet to get roster %u: %s", manager->name, round->roster->number,
           status_message());
    return false;
}

/* Whether every key manager now has the roster. A notice of that level names each one that does not. */
static bool offer_to_all(storage *s, team_roster *roster, notice_level level) {
    return for_each_key_manager(roster, offer_or_say,
                                &(offer_round){.storage = s, .roster = roster, .level = level});
}

/* A key manager that was down during a revocation, or lost its state, hears of it from here. */
static void keep_key_managers_current(storage *s) {
    uint32_t last_offered = 0;
    double due = 0;
    do {
        server_tend(s->server);
        OWNED(team_roster) roster = storage_roster(s);
        if (!roster)
            continue;
        bool is_new = roster->number != last_offered;
        if (!is_new && clock_seconds() < due)
            continue;
        bool all_have_it = offer_to_all(s, roster, is_new ? NOTICE_INFO : NOTICE_DETAIL);
        last_offered = roster->number;
        due = clock_seconds() + (all_have_it ? OFFER_EVERY_SECONDS : OFFER_AGAIN_SECONDS);
    } while (pause_for(LOOK_EVERY_SECONDS) == OK);
}

static void *work_in_background(void *context) {
    storage *s = context;
    thread_group threads = {0};
    if (thread_group_start(&threads, 1, access_log_save_drafts, s->log) != OK ||
        thread_group_start(&threads, 1, access_log_enter_batches, s->log) != OK)
        warning("the access log may not be stored until the server stops: %s", status_message());
    keep_key_managers_current(s);
    thread_group_join(&threads);
    return NULL;
}

static STATUS require_service(const identity *me) {
    if (!me->anchored || me->anchor.number == 0)
        return failure(ERR_USAGE, "this is not a service's identity; make one with: reed service add");
    return OK;
}

static void warn_of_risks(const repository *repo) {
    SCOPED(buf) sealed = {0};
    if (repository_get_authority(repo, &sealed) != ERR_NOT_FOUND)
        warning("the authority lies in the key store, where whoever can read the store can try passphrases "
                "on it. Move it out with: reed authority export --remove FILE");
    if (store_keeps_versions(repo->data))
        warning("%s keeps old versions of objects, which undoes an active rekey", repo->data->url);
}

status serve_storage(const identity *me, const char *directory, storage_options chosen,
                     listener_options options) {
    TRY(require_service(me));
    SCOPED(storage) s = {.me = me};
    TRY(repository_locate(directory, &s.repo));
    if (s.repo.is_mirror)
        return failure(ERR_FAILED,
                       "%s is a mirror, and is never served. Read it by giving it as --repo, or make it live "
                       "with: reed recover --promote",
                       s.repo.address);
    TRY(repository_open(&s.repo));
    TRY(server_open(&s.repo, &me->anchor, chosen.quota, &s.server));
    server_keep_deleted(s.server, chosen.keep_deleted_seconds);

    OWNED(team_roster) roster = NULL;
    TRY(server_roster(s.server, &roster));
    const member *self = roster_find_key(roster, &me->sign.public);
    if (!self || self->kind != MEMBER_SERVER)
        return failure(ERR_DENIED, "this identity is not a server of the repository; make one with: "
                                   "reed service add NAME --role server");
    warn_of_risks(&s.repo);
    s.log = server_keep_access_log(s.server, &me->sign, self->slot, chosen.keep_access_log_seconds);

    if (!options.address)
        options.address = self->address;
    listener_service served = {.handle = storage_handle,
                               .roster = storage_roster,
                               .background = work_in_background,
                               .context = &s,
                               .stranger_frame = KIB,
                               .reply_bytes = BATCH_MAX_BYTES};
    TRY(listener_run(&options, &me->sign, &served));
    access_log_finish(s.log);
    return OK;
}

static status keys_handle(void *context, const caller *from, const message *request, buf *reply) {
    if (request->op == OP_NEWEST_FORMAT)
        return tell_newest_format(request, reply);
    return keyd_handle(context, from, request, reply);
}

static team_roster *keys_roster(void *context) {
    return keyd_roster(context);
}

status serve_keys(const identity *me, const char *state_directory, rate_limit limit,
                  listener_options options) {
    TRY(require_service(me));
    OWNED(keyd) k = NULL;
    TRY(keyd_open(me, state_directory, limit, &k));
    OWNED(team_roster) roster = keyd_roster(k);
    const member *self = roster ? roster_find_key(roster, &me->sign.public) : NULL;
    /* Before its first roster, a key manager has only its identity to go by. An address with a slash is that
     * of a repository, and so belongs to a member's identity. */
    const char *registered = self ? self->address : me->address;
    bool has_own_address = registered && !strchr(registered, '/');
    if (!has_own_address || (self && self->kind != MEMBER_KEYD))
        return failure(ERR_DENIED, "this identity is not a key manager's; make one with: "
                                   "reed service add NAME --role keyd");

    if (!options.address)
        options.address = registered;
    /* Anyone may offer a roster, so strangers may send frames of any size. */
    listener_service served = {.handle = keys_handle,
                               .roster = keys_roster,
                               .context = k,
                               .stranger_frame = MESSAGE_MAX,
                               .reply_bytes = MIB};
    return listener_run(&options, &me->sign, &served);
}
