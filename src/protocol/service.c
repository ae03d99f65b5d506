#include "protocol/service.h"

#include "base/clock.h"
#include "base/operation.h"

status service_call(service *s, const message *request, buf *reply) {
    SCOPED(buf) discarded = {0};
    backoff pause = {.patience = retry_patience()};
    if (!reply)
        reply = &discarded;
    for (size_t attempt = 0;; attempt++) {
        reply->n = 0;
        status result = s->call(s, request, reply);
        if (result != ERR_UNAVAILABLE)
            return result;
        if (attempt == QUIET_RETRIES)
            notice(NOTICE_INFO, "%s; trying again", status_message());
        if (!backoff_wait(&pause)) {
            TRY(check_cancelled());
            return result;
        }
    }
}

void service_close(service *s) {
    s->close(s);
}
