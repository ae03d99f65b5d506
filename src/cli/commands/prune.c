/* reed prune */
#include "base/text.h"
#include "cli/commands.h"
#include "cli/open.h"
#include "cli/pruning.h"

static status run(invocation *call) {
    OWNED(reed_session) session = NULL;
    reed_prune_options options;
    AUTO_RESULT reed_prune_result *result = NULL;
    TRY(read_prune_options(call, &options));
    TRY(open_session(call, &session));
    options.dry_run = flag_count(call, "dry-run") > 0;
    options.compact = flag_count(call, "compact") > 0;
    TRY(reed_prune(call->op, session, &options, &result));
    if (call->json)
        print_json(prune_json(result));
    else
        print_pruned(result);
    if (result->vaults_not_compacted)
        return failure(result->met_damage ? ERR_DAMAGED : ERR_FAILED, "%s%s could not be compacted",
                       result->dry_run ? "" : "the prune is done, but ",
                       counted(result->vaults_not_compacted, "vault").s);
    return check_prune_limit(result);
}

const command prune_command = {
    .name = "prune",
    .arguments = "",
    .purpose = "Free the space that no snapshot uses",
    .details = "It works on the vaults that you own, or on all for an admin or an operator, and needs no "
               "vault's key. Backups, restores and rekeys go on meanwhile. A backup whose uploads it gives "
               "up sends them again.\n\n"
               "Small files are stored in bundles, and a bundle stays whole while any snapshot uses one of "
               "its files. --compact reads the vaults that you own, stores what is still in use of such "
               "bundles anew, and frees the rest. No snapshot changes. A backup that runs meanwhile goes "
               "over its files again, and one from a stream fails.",
    .examples = "reed prune\nreed prune --max-unused 0 --dry-run\nreed prune --compact",
    .flags =
        FLAGS(MAX_UNUSED_FLAG, DRY_RUN_FLAG, ABANDON_FLAG,
              {"compact", 0, NULL, "Also free the unused parts of bundles, which takes the vault's key"}),
    .run = run,
};
