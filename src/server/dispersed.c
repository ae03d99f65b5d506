#include "server/dispersed.h"

#include "base/operation.h"
#include "store/dispersal/dispersal.h"

status repository_may_delete(const repository *repo, bool *may_delete) {
    status result = store_require_whole(repo->data);
    *may_delete = result == OK;
    return result == ERR_FAILED ? OK : result;
}

/* NULL if there is nothing to tell. It keeps the status message. */
static char *describe_missed_store(const repository *repo) {
    if (!store_is_dispersed(repo->data))
        return NULL;
    status_saved earlier;
    status_save(&earlier, OK);
    char *text = NULL;
    if (store_require_whole_lately(repo->data) == ERR_FAILED)
        text =
            xprintf("%s. Until every store has it all, nothing is deleted and no active rekey finishes. Once "
                    "the store is back or replaced, run: reed repair --quick",
                    status_message());
    (void)status_restore(&earlier);
    return text;
}

void report_if_store_missed(const repository *repo) {
    AUTO_FREE char *text = describe_missed_store(repo);
    if (text)
        report_missed_store(text);
}

void request_report_if_store_missed(const server_request *request) {
    const caller *from = request->caller;
    AUTO_FREE char *text = describe_missed_store(request->repo);
    if (text && from->missed_store)
        from->missed_store(from->context, text);
}
