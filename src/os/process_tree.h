/* Finding and keeping the descendants of a child process. */
#pragma once

#include "base/memory.h"

#include <sys/types.h>

typedef struct {
    pid_t pid, parent, session;
} process_info;
typedef VEC(process_info) process_list;

/* Appends every living process that this one can see. The caller frees `out->at`. */
void list_processes(process_list *out);
/* While this is on, a descendant whose parent ends becomes a child of this process. It is a setting of the
 * whole process. */
void adopt_orphans(bool on);
