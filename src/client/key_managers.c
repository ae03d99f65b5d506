#include "client/key_managers.h"

#include "client/roster_feed.h"
#include "net/remote.h"

static status open_manager(void *context, const member *manager, team_roster *roster, service **out) {
    const session *s = context;
    return remote_open_service(manager, &s->me.sign, roster, out);
}

static status accept_step(void *context, const roster_walk *walk) {
    (void)context;
    (void)walk;
    return OK;
}

static status get_newest_roster(void *context, team_roster *known, team_roster **out) {
    const session *s = context;
    SCOPED(roster_walk) walk = {.roster = roster_keep(known)};
    TRY(rosters_follow(s->storage, known->number + 1, &walk, accept_step, NULL));
    if (!roster_find_key(walk.roster, &s->me.sign.public))
        return failure(ERR_DENIED, "access denied: this identity is not a member of the repository");
    *out = TAKE(walk.roster);
    return OK;
}

manager_access session_manager_access(session *s) {
    return (manager_access){.open = open_manager,
                            .get_newest = get_newest_roster,
                            .context = s,
                            .rosters = rosters_from(&s->storage)};
}
