/* What a snapshot lacks of all that its backup was asked to save. What was excluded is not among that. */
#pragma once

#include "client/read/browse.h"

typedef struct {
    /* It must not fail with ERR_DAMAGED, which a walk takes for damage at that path. */
    status (*omitted)(void *context, reed_omission_kind kind, const char *path);
    void *context;
} omission_visitor;

/* Gives those at or below `path`, where `start` lies. After damage it goes on, and is then ERR_DAMAGED. */
STATUS list_omissions(const history_item *item, const node *start, const char *path,
                      const omission_visitor *visitor, uint64_t *damaged_paths);
