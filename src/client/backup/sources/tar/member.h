/* What a tar header says, as the entry of a tree. */
#pragma once

#include "client/backup/sources/tar/input.h"

typedef struct {
    entry e;  /* it borrows from the header and from the buffers here, and its size is not set */
    buf path; /* absolute, and empty for the root */
    bool is_link;
    buf link;               /* of a hard link: the other name, as a path of the same kind */
    uint64_t size;          /* of a file that is no hard link */
    const char *defect;     /* why it cannot be stored, or NULL */
    bool has_bad_path;      /* the defect is in the path, and `path` is the part before it */
    bool acl_is_incomplete; /* an ACL is left out, or lacks the rule of someone whom this machine does not
                               know */
    buf xattrs, acl_names;
} tar_member;
void tar_member_free(tar_member *m);

/* `root` is the path that the archive's root gets, and is empty for "/". `out` may be used again. */
void tar_member_read(const tar_header *header, span root, tar_member *out);
/* Appends a name from an archive to the absolute `path`. Returns why it cannot be stored, or NULL. */
const char *tar_path_append(buf *path, const char *given);
