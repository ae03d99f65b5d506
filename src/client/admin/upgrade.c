#include "client/admin/upgrade.h"

#include "base/operation.h"
#include "base/stored_versions.h"
#include "net/remote.h"
#include "protocol/formats.h"

/* It asks once, and does not wait for a service that is down. */
static STATUS ask_newest_format(service *link, uint8_t *format) {
    SCOPED(buf) bytes = {0};
    newest_format_reply reply = {.format = FORMAT_1};
    status result = link->call(link, &(message){.op = OP_NEWEST_FORMAT}, &bytes);
    bool is_release_1_0 = result == ERR_USAGE;
    if (!is_release_1_0) {
        TRY(result);
        TRY(newest_format_reply_decode(buf_span(&bytes), &reply));
    }
    *format = reply.format;
    return OK;
}

static STATUS cannot_follow(const char *service_title, uint8_t format) {
    return failure(ERR_FAILED,
                   "%s runs a release of reed that knows only format %u, so nothing was changed. Install "
                   "this release there and restart it first",
                   service_title, format);
}

static STATUS ask_member(const session *s, const member *m, uint8_t *format) {
    OWNED(service) link = NULL;
    TRY(remote_open_service(m, &s->me.sign, s->roster, &link));
    return ask_newest_format(link, format);
}

static STATUS require_service_follows(const session *s, const member *m, bool despite_unreachable) {
    AUTO_FREE char *title = xprintf("%s %s", m->kind == MEMBER_KEYD ? "key manager" : "server", m->name);
    uint8_t format = 0;
    if (ask_member(s, m, &format) == OK)
        return format >= FORMAT_NEWEST ? OK : cannot_follow(title, format);
    TRY(check_cancelled());
    if (!despite_unreachable)
        return failure(ERR_FAILED,
                       "%s cannot be asked whether it knows format %d, so nothing was changed: %s. Start it, "
                       "remove it with "
                       "`reed service remove`, or go on with --despite-unreachable",
                       title, FORMAT_NEWEST, status_message());
    warning("%s does not answer, and will not work again until it runs this release (%s)", title,
            status_message());
    return OK;
}

/* The session may reach its server at another address than the registered one. */
static STATUS require_own_server_follows(const session *s) {
    if (connection_is_direct(s->connection))
        return OK;
    uint8_t format;
    TRY(ask_newest_format(s->storage, &format));
    return format >= FORMAT_NEWEST ? OK : cannot_follow("the server", format);
}

typedef struct {
    bool despite_unreachable;
    format_change *out;
} edit_args;

static status edit_upgrade(roster_change *change, const void *context) {
    const edit_args *args = context;
    const session *s = change->s;
    *args->out = (format_change){.from = session_format(s), .to = FORMAT_NEWEST};
    change->already_done = session_format(s) == FORMAT_NEWEST;
    if (change->already_done)
        return OK;
    vec_each (m, &s->roster->members)
        if (member_is_service(m) && !m->removed)
            TRY(require_service_follows(s, m, args->despite_unreachable));
    TRY(require_own_server_follows(s));
    change->draft->version = FORMAT_NEWEST;
    return OK;
}

status repository_upgrade(roster_change *change, bool despite_unreachable, format_change *out) {
    return roster_change_apply(change, edit_upgrade,
                               &(edit_args){.despite_unreachable = despite_unreachable, .out = out});
}
