/* What objects say: the entries of directories, the extents of files, and the indexes above long lists of
 * them.
 *
 * A directory object holds a run of entries in name order. The extents of its small files stand together
 * in one recipe object, so that new time stamps leave the stubs alone. A large file has its own recipes. From
 * format 2 on, a small directory is nested in its parent's object, and shares that one's recipe, and a
 * short recipe lies in its directory's object.
 *
 * None of these has a version of its own: each decoder takes the object, which has it. */
#pragma once

#include "format/entry.h"
#include "format/recipe.h"

enum { TREE_MAX_DEPTH = 2048, INDEX_MAX_DEPTH = 16 };
/* Nested directories compress so well that a small object could otherwise hold a huge tree. */
#define LISTING_MAX_NESTED (64 * KIB)

/* A decoded directory object. */
typedef struct {
    VEC(entry) entries; /* they borrow from the object */
    bool has_recipe;
    digest recipe;       /* which its small files share */
    size_t extent_count; /* in that recipe, up to the last of these entries' */
} listing;
void listing_free(listing *l);
/* Turns a recipe into a directory object with these encoded entries, none of which has an object. */
void listing_encode_with_recipe(span entries, object *recipe);
/* Refuses names that could leave the directory, and names out of order. */
STATUS listing_decode(const object *o, listing *out);
/* The same for the entries of a nested directory, from which they borrow. */
STATUS listing_decode_nested(const entry *directory, listing *out);

/* One child of an index: a directory's by its first name, a file's by its size. */
typedef struct {
    digest object;
    span first_name;
    uint64_t size;
} branch;
typedef VEC(branch) branches;
void index_append(object *o, const branch *b);
STATUS index_decode(const object *o, branches *out);
