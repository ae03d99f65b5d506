/* Making and updating a mirror. It takes access to the stores, and no key. */
#pragma once

#include "server/repository.h"

enum { ALL_PER_MILLION = 1000000, DEFAULT_MAX_DELETED = ALL_PER_MILLION / 4 };

typedef struct {
    uint32_t max_deleted; /* in parts per million */
    bool verify;
    size_t threads; /* 0 for as many as suit the stores */
} mirror_plan;

/* `source` comes from repository_locate, and may have its cache directory set. `target` comes from
 * repository_relocate. Both are good only for freeing afterwards. `report` starts zeroed, and its address is
 * set if there is anything to report. It is the target's own. */
STATUS mirror_update(repository *source, repository *target, const mirror_plan *plan,
                     reed_mirror_result *report);
