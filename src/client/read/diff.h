/* How two trees differ. */
#pragma once

#include "client/read/cursor.h"

/* Where one side of a comparison starts. */
typedef struct {
    vault *v;
    const node *start;
    const char *path; /* of `start` */
} diff_tree;

typedef struct {
    /* `before` is NULL if the entry was added, and `after` if it was removed. */
    status (*changed)(void *context, reed_change_kind kind, const char *path, const entry *before,
                      const entry *after);
    void *context;
    bool include_metadata; /* or else REED_CHANGE_METADATA is left out */
} diff_visitor;

/* Opens only the directories that differ. If the two trees start at different paths, "/" stands for both. */
STATUS tree_diff(const diff_tree *before, const diff_tree *after, const diff_visitor *visitor);
