/* Takes the place of metrics.c in a build without libmicrohttpd. */
#include "net/metrics.h"

status metrics_start(const char *address, listener_counts *counts, metrics **out) {
    (void)counts;
    *out = NULL;
    return failure(ERR_FAILED,
                   "cannot serve metrics on %s: this reed was built without them. Build it with "
                   "-DREED_WITH_METRICS=ON",
                   address);
}

void metrics_stop(metrics *m) {
    (void)m;
}
