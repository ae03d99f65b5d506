#include "client/admin/service_formats.h"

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

status require_service_follows(const session *s, const member *m, uint8_t needed, bool despite_unreachable) {
    AUTO_FREE char *title = xprintf("%s %s", m->kind == MEMBER_KEYD ? "key manager" : "server", m->name);
    uint8_t format = 0;
    if (ask_member(s, m, &format) == OK)
        return format >= needed ? OK : cannot_follow(title, format);
    TRY(check_cancelled());
    if (!despite_unreachable)
        return failure(ERR_FAILED,
                       "%s cannot be asked whether it knows format %u, so nothing was changed: %s. Start it, "
                       "remove it with `reed service remove`, or go on with --despite-unreachable",
                       title, needed, status_message());
    warning("%s does not answer, and will not work again until it runs this release (%s)", title,
            status_message());
    return OK;
}

status require_own_server_follows(const session *s, uint8_t needed) {
    if (connection_is_direct(s->connection))
        return OK;
    uint8_t format;
    TRY(ask_newest_format(s->storage, &format));
    return format >= needed ? OK : cannot_follow("the server", format);
}
