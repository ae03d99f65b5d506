#include "client/upkeep/prune.h"

#include "base/operation.h"
#include "client/requests.h"

status prune_run(session *s, uint64_t abandon_after, prune_reply *out) {
    prune_request request = {.abandon_after = (uint32_t)LESSER(abandon_after, UINT32_MAX)};
    progress_begin("pruning", 0, false);
    status result = ask_prune(s->storage, &request, out);
    progress_end();
    return result;
}
