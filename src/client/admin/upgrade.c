#include "client/admin/upgrade.h"

#include "base/stored_versions.h"
#include "client/admin/service_formats.h"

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
            TRY(require_service_follows(s, m, FORMAT_NEWEST, args->despite_unreachable));
    TRY(require_own_server_follows(s, FORMAT_NEWEST));
    change->draft->version = FORMAT_NEWEST;
    return OK;
}

status repository_upgrade(roster_change *change, bool despite_unreachable, format_change *out) {
    return roster_change_apply(change, edit_upgrade,
                               &(edit_args){.despite_unreachable = despite_unreachable, .out = out});
}
