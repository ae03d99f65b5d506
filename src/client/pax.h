/* The records of a pax extended header. libarchive reads and writes the archives, but it disagrees with GNU
 * tar about three things: the names of extended attributes, fractions of a second before 1970, and the mode
 * of a file with an ACL. For those, reed reads and writes the records itself. */
#pragma once

#include "format/tree.h"

enum { TAR_BLOCK = 512 };
#define PAX_XATTR "SCHILY.xattr."
#define PAX_LIBARCHIVE_XATTR "LIBARCHIVE.xattr."

typedef struct {
    span key, value;
} pax_record;

/* Steps through records. False at their end, or at one that is malformed. */
bool pax_next(reader *records, pax_record *out);
/* Of two records with one key, the later counts. `value` may be NULL. */
bool pax_find(span records, const char *key, span *value);
bool pax_key_starts_with(const pax_record *record, const char *prefix);
void pax_add(buf *records, span key, span value);

void pax_add_xattr(buf *records, span name, span value);
/* The name in a PAX_XATTR record. GNU tar escapes only = and %, and libarchive much else as well. */
void pax_xattr_name(const pax_record *record, bool from_libarchive, buf *out);

/* The time must be before 1970. */
void pax_add_early_mtime(buf *records, timestamp time);
/* Sets `time` if the records have one before 1970, and otherwise leaves it. */
void pax_read_early_mtime(span records, timestamp *time);

/* A directory's marks travel as a comment, which other readers pass over in silence. */
void pax_add_marks(buf *records, uint32_t marks);
uint32_t pax_read_marks(span records);

/* What the header blocks of one member say. */
typedef struct {
    span records;
    char type;          /* the type flag of the member's own header */
    bool sets_defaults; /* a global header before it gives all later members an owner or a time */
} pax_member;
pax_member pax_member_of(span headers);
/* Whether the bytes start like a ustar, pax or GNU header. */
bool pax_is_header(span bytes);
/* Copies a member's header blocks, with other records in the extended header that they start with. */
void pax_replace_records(span headers, span records, buf *out);
