#include "base/operation.h"
#include "cli/commands.h"
#include "cli/login.h"
#include "cli/output.h"

static void report(const invocation *call, const recovery *r) {
    if (!call->json) {
        print_summary("recovered %s with %s, %s and %s", counted(r->vaults, "vault").s,
                      counted(r->snapshots, "snapshot").s, counted(r->packages, "package").s,
                      counted(r->objects, "object").s);
        return;
    }
    json_t *result = json_object();
    json_set_count(result, "vaults", r->vaults);
    json_set_count(result, "snapshots", r->snapshots);
    json_set_count(result, "packages", r->packages);
    json_set_count(result, "objects", r->objects);
    json_set_count(result, "lost", r->lost);
    json_set_count(result, "unreadable", r->unreadable);
    print_json(result);
}

static status run(invocation *call) {
    SCOPED(login) l = {0};
    SCOPED(locations) where = {0};
    OWNED(team_roster) first = NULL;
    const char *directory;
    recovery r = {0};
    TRY(local_repository(call, &directory));
    given_locations(call, &where);
    TRY(repository_relocate(directory, &where, &l.stores));
    status found = repository_get_roster(&l.stores, 1, &first);
    TRY(found == ERR_NOT_FOUND ? failure(ERR_NO_REPO,
                                         "there is no repository in %s. Name the stores with --data-store "
                                         "and --key-store",
                                         l.stores.keys->url)
                               : found);
    TRY(login_identify(call, &l));
    if (!l.me.anchored)
        TRY(login_authority(call, &l));
    if (!digest_equal(&first->repository,
                      l.me.anchored ? &l.me.anchor.repository : &l.held.authority.anchor.repository))
        return failure(ERR_DENIED, "access denied: your keys are for another repository than the one in %s",
                       l.stores.keys->url);
    TRY(repository_recover(&l.stores, &r));
    /* A store that cannot be written is still good for restores. */
    if (repository_try_stores(&l.stores) != OK)
        warning("restore from this repository, but do not write to it: %s", status_message());
    if (r.vaults && !r.snapshots)
        warning("%s holds no snapshot. If it should, run recover again with the right --data-store",
                l.stores.data->url);
    report(call, &r);
    return r.lost || r.unreadable ? failure(ERR_DAMAGED,
                                            "the repository can be used, but the stores are damaged: %s "
                                            "missing, and %s unreadable. See: reed check",
                                            counted(r.lost, "piece").s, counted(r.unreadable, "blob").s)
                                  : OK;
}

const command recover_command = {"recover",
                                 "",
                                 0,
                                 0,
                                 "Rebuild a repository from its stores",
                                 "It makes the catalog and the config file anew, in the directory that "
                                 "--repo names. Stop all servers and clients "
                                 "first. After a plain copy of the stores, it also moves a repository "
                                 "between a directory and S3, or between SQLite "
                                 "and PostgreSQL.",
                                 "reed -r /srv/backup recover\nreed -r /srv/new recover --data-store "
                                 "s3:https://s3.example.com/bucket/reed\n"
                                 "reed -r /srv/backup recover --catalog postgresql://reed@db/reed",
                                 FLAGS(STORE_FLAGS),
                                 run};
