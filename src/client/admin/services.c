#include "client/admin/services.h"

#include "base/operation.h"
#include "client/admin/threshold.h"
#include "net/socket.h"

/* Each edit uses those that it needs. */
typedef struct {
    const char *name;
    const char *address;
    member_kind kind;
} edit_args;

static STATUS find_service(const team_roster *draft, const char *name, member **out) {
    *out = roster_find(draft, name);
    if (!*out || !member_is_service(*out))
        return failure(ERR_NOT_FOUND, "there is no service called %s. See: reed service list", name);
    return OK;
}

static void set_address(member *m, const char *address) {
    free(m->address);
    m->address = xstrdup(address);
}

static status edit_add(roster_change *change, const void *context) {
    const edit_args *args = context;
    member *added;
    TRY(draft_enroll(change->draft, &change->enrollees->at[0].id, args->kind, &added));
    set_address(added, args->address);
    TRY(check_threshold_still_fits(change->draft));
    bool is_first_key_manager = args->kind == MEMBER_KEYD && roster_count(change->draft, MEMBER_KEYD) == 1;
    if (!is_first_key_manager)
        return OK;
    notice(NOTICE_INFO, "the first key manager gets a new secret, since members knew the old one. New data "
                        "will not deduplicate against other vaults' older data");
    return roster_change_new_oprf_secret(change);
}

status service_add(roster_change *change, member_kind kind, const char *address) {
    TRY(check_address(address));
    return roster_change_apply(change, edit_add, &(edit_args){.address = address, .kind = kind});
}

static status edit_remove(roster_change *change, const void *context) {
    const edit_args *args = context;
    member *m;
    TRY(find_service(change->draft, args->name, &m));
    bool is_last_server = m->kind == MEMBER_SERVER && roster_count(change->draft, MEMBER_SERVER) == 1;
    if (is_last_server && !connection_is_direct(change->s->connection))
        return failure(ERR_FAILED,
                       "%s is the last server; to remove it, give the repository's directory as --repo",
                       m->name);
    draft_retire_slot(change->draft, m->slot);
    if (m->kind == MEMBER_SERVER) {
        notice(NOTICE_INFO,
               "take away its access to the stores too. With that and its key, it could still add "
               "to the access log, or declare it expired");
        return OK;
    }
    TRY(check_threshold_still_fits(change->draft));
    size_t threshold = roster_threshold(change->draft);
    if (threshold > 1)
        notice(
            NOTICE_INFO,
            "the others get new shares, but earlier rosters keep the old ones. If its keys may have leaked, "
            "replace the secret with: reed service threshold %zu --new-secret",
            threshold);
    else if (roster_count(change->draft, MEMBER_KEYD) > 0)
        notice(NOTICE_INFO,
               "if its keys may have leaked, replace the secret that it knew with: reed authority rotate");
    else
        notice(NOTICE_INFO,
               "without a key manager, members hold the secret themselves, and nothing limits their guesses");
    return OK;
}

status service_remove(roster_change *change, const char *name) {
    return roster_change_apply(change, edit_remove, &(edit_args){.name = name});
}

static status edit_address(roster_change *change, const void *context) {
    const edit_args *args = context;
    member *m;
    TRY(find_service(change->draft, args->name, &m));
    set_address(m, args->address);
    return OK;
}

status service_set_address(roster_change *change, const char *name, const char *address) {
    TRY(check_address(address));
    TRY(session_refresh(change->s));
    OWNED(team_roster) before = roster_keep(change->s->roster);
    TRY(roster_change_apply(change, edit_address, &(edit_args){.name = name, .address = address}));

    /* A key manager starts at the address in the newest roster that it has. Everyone else now looks for it at
     * the new address, so nobody would ever bring it that roster. */
    const member *moved = roster_find(before, name);
    if (moved && moved->kind == MEMBER_KEYD && session_notify_key_manager(change->s, moved) != OK)
        warning("%s was not told at its old address, so start it with --listen the next time", name);
    return OK;
}
