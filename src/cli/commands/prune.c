/* reed prune */
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/pruning.h"

static status run(invocation *call) {
    OWNED(reed_session) session = NULL;
    reed_prune_options options;
    AUTO_RESULT reed_prune_result *result = NULL;
    TRY(open_session(call, &session));
    TRY(read_prune_options(call, &options));
    TRY(reed_prune(call->op, session, &options, &result));
    if (call->json)
        print_json(prune_json(result));
    else
        print_pruned(result);
    return OK;
}

const command prune_command = {
    .name = "prune",
    .arguments = "",
    .purpose = "Free the space that no snapshot uses",
    .details = "It works on the vaults that you own, or on all for an admin or an operator, and needs no "
               "vault's key. Backups, restores and rekeys go on meanwhile. A backup whose uploads it gives "
               "up sends them again.",
    .examples = "reed prune",
    .flags = FLAGS(ABANDON_FLAG),
    .run = run,
};
