/* An entry: one name in a directory, with its attributes. */
#pragma once

#include "format/object.h"
#include "os/inode_flags.h"

enum { ENTRY_MAX_NAME = 1023, ENTRY_MAX_TARGET = 4095, ENTRY_MAX_ACCOUNT_NAME = 255 };
#define ENTRY_MAX_XATTRS MIB
#define ENTRY_MAX_NESTED (16 * KIB)
#define ENTRY_MAX_SKIPPED (64 * KIB)
#define ENTRY_MAX_ACL_NAMES (64 * KIB)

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

/* How a backup came by an entry. A restore needs to know, so that it changes only what was saved. A directory
 * that was not saved is also partial. Release 1.0 set no marks, and format 1 has room only for the first
 * three. */
enum {
    DIRECTORY_PARTIAL = 1,     /* The directory held something that the snapshot does not name. */
    DIRECTORY_NOT_SAVED = 2,   /* It only leads to what was saved, or was made up for a stream or archive. */
    DIRECTORY_BEHIND_LINK = 4, /* Its name was a symbolic link, which the backup followed. */
    DIRECTORY_UNREADABLE = 8,  /* It was to be saved, but could not be listed. */
    DIRECTORY_SKIPPED_MORE = 16, /* More was skipped in it than `skipped` has room for. */
    FILE_CHANGED = 32,           /* It changed while it was read, so its contents may never have been so. */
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
    span nested;           /* a small directory's encoded entries. None of them has an object */
    uint32_t extents;      /* how many it has in the shared recipe, with those of all nested entries */
    uint32_t first_extent; /* where they start there. Not stored */
    bool has_object;       /* a directory's entries, or a large file's recipe */
    digest object;         /* for a nested directory, listing_decode puts the shared recipe's id here */
    uint32_t marks;        /* a sum of DIRECTORY_* or FILE_* */

    /* Format 1 has none of these. */
    span user, group;     /* the names of `uid` and `gid`; empty if they are unknown */
    span acl_names;       /* those of the users and groups in its ACLs, as acl_name_write encodes them */
    uint32_t inode_flags; /* of a file or a directory: a sum of INODE_* */
    span skipped;         /* of a directory: the names in it that could not be saved, as blobs in order */
} entry;

/* The S_IFMT bits of a type, and back. */
uint32_t entry_format(entry_type type);
entry_type entry_type_of(uint32_t st_mode);
static inline bool entry_is_linked(const entry *e) {
    return e->link[0] || e->link[1];
}
static inline bool directory_is_empty(const entry *e) {
    return !e->has_object && e->nested.n == 0;
}
/* Whether the directory held anything that is not among its entries. */
static inline bool directory_lacks_entries(const entry *e) {
    return (e->marks & DIRECTORY_PARTIAL) || e->skipped.n > 0;
}
bool entry_name_is_valid(span name);
/* `version` is that of the object. It leaves out what that version has no field for, so the client's own
 * files take FORMAT_NEWEST. */
void entry_write(const entry *e, uint8_t version, buf *out);
/* Leaves `object` unset, and does not check the name. */
void entry_read(reader *in, uint8_t version, entry *e);
/* Reads the next of an entry's xattrs. False at the end, and if they are malformed. */
bool xattr_next(reader *in, span *name, span *value);
/* The same for its skipped names. */
bool skipped_next(reader *in, span *name);

typedef enum { ACCOUNT_USER, ACCOUNT_GROUP } account_kind;

/* The name of somebody whom an ACL gives by number. */
typedef struct {
    account_kind kind;
    uint32_t id;
    span name;
} acl_name;
/* Appends it to an entry's list, unless that is full. */
void acl_name_write(const acl_name *named, buf *list);
bool acl_name_next(reader *in, acl_name *out);
