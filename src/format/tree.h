/* What objects say: directory entries, the extents of files, and the indexes above long lists of them.
 *
 * A directory object holds a run of entries in name order. The extents of its small files stand together
 * in one recipe object, so that new time stamps leave the stubs alone. A large file has its own recipes.
 *
 * None of these has a version of its own: each decoder takes the object, which has it. */
#pragma once

#include "crypto/caont.h"
#include "format/object.h"

enum {
    ENTRY_MAX_NAME = 1023,
    ENTRY_MAX_TARGET = 4095,
    TREE_MAX_DEPTH = 2048,
    INDEX_MAX_DEPTH = 16,
    INLINE_MAX = 128, /* a file this small lies in its recipe */
};
#define ENTRY_MAX_XATTRS MIB

typedef struct {
    int64_t seconds;
    uint32_t nanoseconds;
} timestamp;
int timestamp_compare(timestamp a, timestamp b);
timestamp timestamp_now(void);
void timestamp_write(timestamp t, buf *out);
timestamp timestamp_read(reader *in);

typedef enum {
    ENTRY_FILE,
    ENTRY_DIRECTORY,
    ENTRY_SYMLINK,
    ENTRY_FIFO,
    ENTRY_CHARACTER_DEVICE,
    ENTRY_BLOCK_DEVICE,
    ENTRY_SOCKET,
} entry_type;

/* How a backup came by a directory. A restore needs to know, so that it changes only what was saved.
 * Release 1.0 set none of these. One that was not saved is also partial, and one that is both partial and
 * behind a link is stored as not saved. */
enum {
    DIRECTORY_PARTIAL = 1,     /* The directory held something that the snapshot does not list. */
    DIRECTORY_NOT_SAVED = 2,   /* It only leads to what was saved, or was made up for a stream or archive. */
    DIRECTORY_BEHIND_LINK = 4, /* Its name was a symbolic link, which the backup followed. */
};

/* One name in a directory. The spans are borrowed. */
typedef struct {
    span name;
    entry_type type;
    uint32_t mode, uid, gid; /* the mode has the twelve permission bits */
    timestamp mtime;
    uint64_t link[2]; /* equal and not zero for the names of one inode */
    span xattrs;      /* pairs of blobs, name then value; ACLs are among them */
    span target;      /* of a symlink */
    uint32_t major, minor;
    uint64_t size, holes;  /* of a file; `holes` is how much of it they take */
    uint32_t extents;      /* how many it has in the shared recipe */
    uint32_t first_extent; /* where they start there. Not stored */
    bool has_object;       /* a directory's entries, or a large file's recipe */
    digest object;
    uint32_t marks; /* of a directory: a sum of DIRECTORY_* */
} entry;

/* The S_IFMT bits of a type, and back. */
uint32_t entry_format(entry_type type);
entry_type entry_type_of(uint32_t st_mode);
static inline bool entry_is_linked(const entry *e) {
    return e->link[0] || e->link[1];
}
bool entry_name_is_valid(span name);
void entry_write(const entry *e, buf *out);
/* Leaves `object` unset, and does not check the name. */
void entry_read(reader *in, entry *e);
/* Reads the next of an entry's xattrs. False at the end, and if they are malformed. */
bool xattr_next(reader *in, span *name, span *value);

typedef enum { EXTENT_CHUNK, EXTENT_HOLE, EXTENT_INLINE } extent_kind;

/* All that it takes to read a chunk back, and to make the same package again if it is lost. */
typedef struct {
    digest fingerprint, package;
    caont_stub stub;
    mle_key key;
} chunk_ref;

/* A run of a file's bytes. */
typedef struct {
    extent_kind kind;
    uint64_t size;
    union {
        chunk_ref chunk;
        uint8_t bytes[INLINE_MAX];
    };
} extent;
typedef VEC(extent) extents;

/* A self-contained form, for the client's own files. */
void extent_write(const extent *x, buf *out);
void extent_read(reader *in, extent *x);

void recipe_encode(const extent *list, size_t count, object *out);
STATUS recipe_decode(const object *o, extents *out);

/* A decoded directory object. */
typedef struct {
    VEC(entry) entries; /* they borrow from the object */
    bool has_recipe;
    digest recipe;       /* which its small files share */
    size_t extent_count; /* in that recipe */
} listing;
void listing_free(listing *l);
/* Refuses names that could leave the directory, and names out of order. */
STATUS listing_decode(const object *o, listing *out);

/* One child of an index: a directory's by its first name, a file's by its size. */
typedef struct {
    digest object;
    span first_name;
    uint64_t size;
} branch;
typedef VEC(branch) branches;
void index_append(object *o, const branch *b);
STATUS index_decode(const object *o, branches *out);
