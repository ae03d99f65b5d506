/* A directory tree in memory, so that thousands of them can be compared and put in place quickly. */
#pragma once

#include "base/bytes.h"

typedef struct {
    char *path; /* from the tree's root */
    bool is_directory;
    buf bytes;
    size_t padding; /* the size of a file that only holds room, which has no bytes here */
} tree_file;
/* In the order of paths. */
typedef VEC(tree_file) file_tree;
void file_tree_free(file_tree *tree);

/* The reserve and the ballast are most of a small repository, and nothing depends on their bytes. */
bool is_padding(const char *name);
/* SQLite's shared memory means nothing once its processes have ended. */
bool outlives_process(const char *name);

/* Adds root/path and all below it, if that exists. With an empty path it adds all that is in the root. */
void file_tree_load(file_tree *tree, const char *root, const char *path);
/* For one who has added files by hand. */
void file_tree_sort(file_tree *tree);
/* Removes the files whose paths start with that. */
void file_tree_remove(file_tree *tree, const char *prefix);
/* Makes the directory hold just this tree. */
void file_tree_store(const file_tree *tree, const char *root);

/* Equal trees have equal encodings. */
void file_tree_encode(const file_tree *tree, buf *out);
void file_tree_decode(span encoded, file_tree *out);
