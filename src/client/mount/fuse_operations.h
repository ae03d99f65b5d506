/* The answers to the kernel's requests. One thread gives them all, so nothing here is locked. */
#pragma once

#include "client/mount/mount_paths.h"

#define FUSE_USE_VERSION 31
#include <fuse.h>

typedef struct open_node open_node;

/* The private data that fuse_new must be given with the operations. */
typedef struct {
    mount_paths paths;
    bool allow_other;
    VEC(open_node *) open_nodes; /* by libfuse's file handle; NULL where one is free */
} mounted_tree;
void mounted_tree_free(mounted_tree *tree);

extern const struct fuse_operations mounted_tree_operations;
