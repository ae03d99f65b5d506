/* restic's trees, whose nodes become reed's entries. */
#pragma once

#include "format/entry.h"

#include <stdatomic.h>

#define RESTIC_MAX_TREE (1024 * MIB)

typedef enum {
    NODE_WHOLE,
    NODE_FLAWED,  /* the entry lacks something that the node has, or restic noted an error */
    NODE_UNUSABLE /* of the entry, only the name is set, and that may not be valid */
} node_state;

/* One name in a directory. The trees that have it share it, so only its memo changes once it is made. */
typedef struct {
    atomic_uint references;
    node_state state;
    const char *problem; /* unless it is whole */
    bool has_windows_attributes;
    entry e;
    uint64_t claimed_size;
    const digest *blobs; /* of a file's contents */
    size_t blob_count;
    digest key;    /* a directory's tree, or a hash of a file's blob ids */
    span text;     /* its JSON, if that was kept */
    size_t memory; /* all that it takes, but for its memo */
    /* For the thread that gives it to the writer: what its contents became there, and when. */
    buf memo;
    uint64_t memo_generation;
    uint8_t storage[];
} restic_node;
NONNULL restic_node *restic_node_share(restic_node *node);
void restic_node_drop(restic_node *node);

/* In the order of their names, which may repeat. */
typedef struct {
    VEC(restic_node *) nodes;
    size_t memory;
} restic_tree;
void restic_tree_free(restic_tree *tree);

/* `earlier` may be NULL. Its nodes are taken over where the text is the same, which saves parsing them. */
STATUS restic_tree_decode(span text, const restic_tree *earlier, restic_tree *out);
