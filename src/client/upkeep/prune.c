#include "client/upkeep/prune.h"

#include "base/operation.h"
#include "base/stored_versions.h"
#include "client/requests.h"
#include "client/vault_deletion.h"

status prune_run(session *s, uint64_t abandon_after, prune_reply *out) {
    prune_request request = {.abandon_after = (uint32_t)LESSER(abandon_after, UINT32_MAX)};
    progress_begin("pruning", 0, false);
    status result = ask_prune(s->storage, &request, out);
    progress_end();
    return result;
}

status prune_run_to_limit(session *s, const prune_to_limit_request *request, prune_to_limit_reply *out) {
    *out = (prune_to_limit_reply){0};
    if (!request->dry_run && request->max_unused.unit == UNUSED_BY_DEFAULT)
        return prune_run(s, request->abandon_after, &out->pruned);
    progress_begin(request->dry_run ? "counting" : "pruning", 0, false);
    status result = ask_prune_to_limit(s->storage, request, out);
    progress_end();
    if (result == ERR_USAGE)
        return failure(ERR_USAGE, "the server is too old for --max-unused and --dry-run. Upgrade it");
    return result;
}

status purge_vault(const vault *v, bool *is_complete) {
    TRY(session_require_format(v->s, FORMAT_2, "erasing"));
    purge_reply reply = {0};
    progress_begin("removing unused data", 0, false);
    status result = ask_purge(v->s->storage, &(purge_request){.vault = v->id}, &reply);
    progress_end();
    *is_complete = reply.is_complete;
    return result;
}

status end_expired_vaults(session *s, const kept_totals_list *kept, strings *ended) {
    vec_each (totals, kept) {
        if (!totals->deletion.has_expired)
            continue;
        bool has_ended;
        status result = vault_end_if_expired(s, totals->name, &has_ended);
        TRY(check_cancelled());
        if (result != OK)
            warning("vault %s has expired, and keeps its name and key: %s", totals->name, status_message());
        else if (has_ended)
            strings_add(ended, totals->name);
        else
            notice(NOTICE_INFO,
                   "vault %s has expired, and keeps its name and key until its owner or an admin runs: reed "
                   "vault "
                   "delete %s",
                   totals->name, totals->name);
    }
    return OK;
}
