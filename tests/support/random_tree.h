/* Small random trees on disk, and a census of all that a restore could change in one. */
#pragma once

#include "support/check.h"

#include <sys/stat.h>

/* There are so few names that two random trees have many paths in common. */
enum { TREE_NAMES = 4 };
extern const char *const tree_names[TREE_NAMES];

typedef struct {
    rng *generator;
    const strings *link_texts; /* what symbolic links may say */
    const char *linked_file;   /* a file to which hard links may be made, or NULL */
} tree_recipe;
void random_file_make(rng *generator, const char *path);
/* Makes the directory, and fills it down to that depth. */
void random_tree_make(const tree_recipe *recipe, const char *directory, unsigned depth);

typedef struct {
    char *path; /* below the top, with a leading slash */
    struct stat st;
    digest contents; /* of a file, or the text of a link */
} census_item;
typedef VEC(census_item) census;
void census_free(census *c);
/* Follows no link. */
census census_take(const char *top);
const census_item *census_find(const census *c, const char *path);
/* Of one path, which may lead through links. False if nothing is there. */
bool census_look(const char *path, census_item *out);
