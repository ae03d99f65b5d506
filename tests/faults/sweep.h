/* Moving a fault from one operation of a command to the next, and verifying what each trial leaves. */
#pragma once

#include "faults/disk.h"
#include "faults/setup.h"

/* A sanitizer makes each trial so slow that only every 29th operation is tried. */
#ifdef REED_SANITIZED
enum { STRIDE = 29 };
#else
enum { STRIDE = 1 };
#endif

/* `kind` is FAIL_ONCE or FAIL_FOR_GOOD. */
STATUS fail_every_operation(fault_setup *s, fault_kind kind);
/* `ignored_syncs` is as in a fault. */
STATUS cut_power_everywhere(fault_setup *s, const char *ignored_syncs);
