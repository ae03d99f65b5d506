/* A service's counters, and the Prometheus endpoint that shows them. They count requests and bytes on the
 * wire, and say nothing about what is stored. */
#pragma once

#include "base/memory.h"
#include "base/status.h"

typedef struct {
    _Atomic uint64_t connections; /* that are open now */
    _Atomic uint64_t accepted, refused;
    _Atomic uint64_t throttled;
    _Atomic uint64_t bytes_in, bytes_out;
    _Atomic uint64_t replies[STATUS_COUNT];
} listener_counts;

typedef struct MHD_Daemon metrics;
/* Borrows the counters. It fails in a build without metrics. */
STATUS metrics_start(const char *address, listener_counts *counts, metrics **out);
void metrics_stop(metrics *m);
DEFINE_OWNED(metrics, metrics_stop)
