#include "client/session.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "base/threads.h"
#include "client/pins.h"
#include "crypto/sha256.h"
#include "net/remote.h"
#include "os/processors.h"

enum { MOST_LANES = 24 };

bool address_is_remote(const char *address) {
    return starts_with(address, REMOTE_SCHEME);
}

void session_free(session *s) {
    service_release(&s->storage);
    server_release(&s->server);
    repository_free(&s->repo);
    team_roster_release(&s->roster);
    keyring_free(&s->keys);
    identity_free(&s->me);
    free(s->pins);
    *s = (session){0};
}

static STATUS get_rosters(session *s, uint32_t from, buf *reply, reader *in, uint32_t *newest) {
    SCOPED(buf) fields = {0};
    buf_var(&fields, from);
    TRY(service_ask(s->storage, OP_GET_ROSTERS, &fields, reply));
    *in = reader_of(buf_span(reply));
    *newest = rd_var32(in);
    return from <= *newest && !in->n ? failure(ERR_DAMAGED, "the server withholds roster %u", from) : OK;
}

status session_each_roster(session *s, uint32_t from, roster_visitor *visit, void *context) {
    SCOPED(buf) reply = {0};
    for (uint32_t newest = from; from <= newest;) {
        reader in;
        TRY(get_rosters(s, from, &reply, &in, &newest));
        for (; in.n; from++) {
            OWNED(team_roster) r = NULL;
            TRY(roster_decode(rd_blob(&in, ROSTER_MAX_BYTES), &r));
            if (r->number != from)
                return failure(ERR_DAMAGED, "roster %u is forged: it calls itself %u", from, r->number);
            TRY(visit(context, r));
        }
    }
    return OK;
}

typedef struct {
    const session *s;
    pin pinned;
    team_roster *newest;
} follower;

static void follower_free(follower *f) {
    team_roster_release(&f->newest);
}

/* Trust starts at the pin, or else at the identity's anchor, and passes along the chain. */
static status follow(void *context, team_roster *r) {
    follower *f = context;
    const trust_anchor *anchor = &f->s->me.anchor;
    if (f->newest)
        TRY(roster_follows(f->newest, r));
    if (r->number == f->pinned.number && !digest_equal(&r->hash, &f->pinned.hash))
        return pin_broken(f->s->pins, "the roster", "forked or replaced");
    if (r->number == anchor->number && !anchor_matches(anchor, r))
        return failure(ERR_DAMAGED,
                       "roster %u is not the one that this identity trusts: the repository is "
                       "forged, or is another one",
                       r->number);
    if (f->newest || r->number == f->pinned.number || anchor_matches(anchor, r)) {
        team_roster_release(&f->newest);
        f->newest = roster_keep(r);
    }
    return OK;
}

static STATUS refresh_roster(session *s) {
    SCOPED(follower) f = {s, .newest = s->roster ? roster_keep(s->roster) : NULL};
    /* Each root has its own, so that pinning a new root leaves a thief's line of rosters behind. */
    AUTO_FREE char *pin_name = xprintf("roster-%.16s", hex_of(SPAN_OF(s->me.anchor.root)).s);
    TRY(pin_read(s->pins, pin_name, &f.pinned));
    uint32_t from = f.newest ? f.newest->number + 1 : f.pinned.number ? f.pinned.number : s->me.anchor.number;
    TRY(session_each_roster(s, GREATER(from, 1), follow, &f));
    if (f.pinned.number > (f.newest ? f.newest->number : 0))
        return pin_broken(s->pins, "the roster", "rolled back");
    if (!f.newest || f.newest->number < s->me.anchor.number)
        return failure(ERR_DAMAGED,
                       "the repository lacks the roster that this identity trusts: it was rolled "
                       "back, or is another one");
    if (s->storage->trust)
        TRY(s->storage->trust(s->storage, f.newest));
    if (f.newest->number > f.pinned.number)
        pin_advance(s->pins, pin_name, &(pin){.number = f.newest->number, .hash = f.newest->hash});
    const member *self = roster_find_key(f.newest, &s->me.sign.public);
    if (!self)
        return failure(ERR_DENIED, "access denied: this identity is not a member of the repository");
    team_roster_release(&s->roster);
    s->roster = TAKE(f.newest);
    s->self = self;
    return OK;
}

/* One small request tells how far away the store is, and so how many must overlap to keep it busy. */
static void gauge_distance(session *s, double seconds) {
    size_t extra = s->distant ? 2 + (size_t)LESSER(seconds / 0.003, MOST_LANES) : 1;
    s->lanes = GREATER(LESSER(s->threads + extra, (size_t)MOST_LANES), s->threads + 1);
}

status session_refresh(session *s) {
    SCOPED(buf) sealed = {0};
    for (int attempt = 0; attempt < 4; attempt++) {
        TRY(refresh_roster(s));
        if (digest_equal(&s->keys_hash, &s->self->keys_hash))
            return OK;
        double asked = clock_seconds();
        TRY(service_ask(s->storage, OP_GET_KEYRING, NULL, &sealed));
        if (!s->lanes)
            gauge_distance(s, clock_seconds() - asked);
        digest hash = sha256(buf_span(&sealed));
        if (!digest_equal(&hash, &s->self->keys_hash))
            continue;
        SCOPED(keyring) fresh = {0};
        TRY(keyring_open(buf_span(&sealed), &s->me.box, &fresh));
        keyring_free(&s->keys);
        s->keys = fresh;
        s->keys_hash = hash;
        fresh = (keyring){0};
        return OK;
    }
    return failure(ERR_DAMAGED,
                   "the keyring of %s is damaged or forged. An admin can issue another with: "
                   "reed user replace %s",
                   s->self->name, s->self->name);
}

status session_become(session *s, const secret_key *seed) {
    identity_set_seed(&s->me, seed);
    if (s->storage)
        service_close(TAKE(s->storage));
    if (s->server)
        s->storage = server_service(s->server, &s->me.sign.public);
    else
        TRY(remote_open(s->options.address, &s->me.sign, MEMBER_SERVER, s->options.upload_limit,
                        &s->storage));
    TRY(session_refresh(s));
    s->settings = s->roster->settings;
    return OK;
}

static STATUS prepare(session *s, const session_options *options, const identity *me) {
    s->options = *options;
    s->threads = options->threads ? options->threads : processor_count();
    s->me.anchor = me->anchor;
    s->me.anchored = true;
    memcpy(s->me.vault, me->vault, sizeof me->vault);
    s->me.vault_id = me->vault_id;
    s->pins = pins_directory(&me->anchor.repository);
    s->distant = address_is_remote(options->address);
    if (s->distant)
        return OK;
    TRY(repository_locate(options->address, &s->repo));
    if (!digest_equal(&s->repo.id, &me->anchor.repository))
        return failure(ERR_DENIED, "access denied: this identity belongs to another repository than %s",
                       s->repo.directory);
    store_limit_uploads(s->repo.data, options->upload_limit);
    store_limit_uploads(s->repo.keys, options->upload_limit);
    s->distant = store_is_remote(s->repo.data->url) || s->repo.where.catalog;
    TRY(repository_open_catalog(&s->repo, CATALOG_EXISTING));
    return server_open(&s->repo, NULL, 0, &s->server);
}

status session_open(session *s, const session_options *options, const identity *me) {
    TRY(prepare(s, options, me));
    return session_become(s, &me->seed);
}

/* The newest generation may belong to a rotation that was never published. */
status session_open_founder(session *s, const session_options *options, const authority *a) {
    TRY(prepare(s, options, &(identity){.anchor = a->anchor}));
    uint32_t newest = authority_generations(a);
    status result = ERR_DENIED;
    for (uint32_t g = newest; g && g + 1 >= newest && result == ERR_DENIED; g--) {
        SCOPED(secret_key) seed;
        authority_founder(a, g, &seed);
        result = session_become(s, &seed);
    }
    return result == ERR_DENIED
               ? failure(ERR_DENIED, "%s. Name your own identity with --identity", status_message())
               : result;
}

static status get_one_roster(void *context, uint32_t number, buf *out) {
    SCOPED(buf) reply = {0};
    reader in;
    uint32_t newest;
    TRY(get_rosters(context, number, &reply, &in, &newest));
    buf_add(out, rd_blob(&in, ROSTER_MAX_BYTES));
    return OK;
}

static STATUS reach_key_manager(session *s, team_roster *roster, const member *m, service **out) {
    TRY(remote_open(m->address, &s->me.sign, MEMBER_KEYD, 0, out));
    return (*out)->trust(*out, roster);
}

status session_key_service(session *s, key_service **out) {
    if (roster_count(s->roster, MEMBER_KEYD) == 0)
        return key_service_local(s->settings.oprf, buf_span(&s->keys.oprf_secret), out);
    AUTO_FREE VEC(service *) replicas = {0};
    vec_each (m, &s->roster->members) {
        OWNED(service) link = NULL;
        if (m->kind == MEMBER_KEYD && !m->removed && reach_key_manager(s, s->roster, m, &link) == OK)
            vec_add(&replicas, TAKE(link));
    }
    if (replicas.n == 0)
        return ERR_FAILED;
    *out = key_service_remote(replicas.at, replicas.n, s->roster, (roster_source){get_one_roster, s});
    return OK;
}

void session_notify_key_managers(session *s) {
    vec_each (m, &s->roster->members) {
        OWNED(service) link = NULL;
        if (m->kind != MEMBER_KEYD || m->removed || m->added == s->roster->number)
            continue;
        if (reach_key_manager(s, s->roster, m, &link) != OK ||
            offer_rosters(link, (roster_source){get_one_roster, s}, s->roster->number) != OK)
            warning("key manager %s has yet to hear of this change; a server or the next backup will tell it "
                    "(%s)",
                    m->name, status_message());
    }
}
