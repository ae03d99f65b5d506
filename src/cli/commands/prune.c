#include "cli/commands.h"
#include "cli/login.h"
#include "cli/pruning.h"
#include "client/upkeep/space.h"

status prune_and_report(const invocation *call, session *s, json_t *result) {
    uint64_t patience = DEFAULT_ABANDON_SECONDS;
    prune_report r;
    TRY(flag_seconds(call, "abandon-after", &patience));
    TRY(prune_run(s, patience, &r));
    json_set_count(result, "packages", r.packages);
    json_set_count(result, "objects", r.objects);
    json_set_count(result, "bytes_released", r.released_bytes);
    json_set_count(result, "unfinished_backups", r.held_runs);
    if (r.sees_all) {
        json_set_count(result, "bytes_freed", r.freed_bytes);
        json_set_count(result, "bytes_stored", r.stored_bytes);
        json_set_count(result, "repacked", r.repacked);
        json_set_count(result, "leftovers", r.leftovers);
    }
    if (call->json)
        return OK;
    print_summary("released %s and %s, %s", counted(r.packages, "package").s, counted(r.objects, "object").s,
                  format_size(r.released_bytes).s);
    if (r.sees_all)
        print_summary("freed %s; %s are stored", format_size(r.freed_bytes).s, format_size(r.stored_bytes).s);
    if (r.held_runs)
        print_summary("spared the uploads of %s; --abandon-after 0 gives them up",
                      counted(r.held_runs, "unfinished backup").s);
    return OK;
}

static status run(invocation *call) {
    SCOPED(login) l = {0};
    OWNED(json_t) result = json_object();
    TRY(login_open(call, &l));
    TRY(prune_and_report(call, &l.s, result));
    if (call->json)
        print_json(TAKE(result));
    return OK;
}

const command prune_command = {
    "prune",
    "",
    0,
    0,
    "Free the space that no snapshot uses",
    "It works on the vaults that you own, or on all for an admin or an operator, and needs no vault's key. "
    "Backups, "
    "restores and rekeys go on meanwhile. A backup whose uploads it gives up sends them again.",
    "reed prune",
    FLAGS(ABANDON_FLAG),
    run};
