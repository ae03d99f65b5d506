/* What the reader of an archive tells the sorter. The pipeline between them carries only entries, so each
 * note is packed into the start of one. */
#pragma once

#include "client/backup/writer/pipeline.h"

typedef enum {
    NOTE_MEMBER,    /* a member that is kept. A file's contents follow */
    NOTE_LEFT_OUT,  /* a member that is excluded, but that a hard link may still name */
    NOTE_SKIPPED,   /* a member that cannot be stored */
    NOTE_CONTENTS,  /* the contents of a member that was left out follow, because a hard link needs them */
    NOTE_MARKER,    /* the path is a marker, so all else in its directory is left out */
    NOTE_ROOT,      /* the path is the one that --as gave to the archive's root */
    NOTE_TRUNCATED, /* the archive may have lost members */
} tar_note_kind;

/* The spans are borrowed. */
typedef struct {
    tar_note_kind kind;
    span path;
    uint64_t number; /* the member's place in the archive; 0 for a skipped one that is excluded anyway */
    bool is_link;
    span link; /* the other name of a hard link */
    entry e;
} tar_note;

/* pipeline_end_entry must follow. */
STATUS tar_note_begin(pipeline *to, const tar_note *note);
STATUS tar_note_read(const entry_start *start, tar_note *out);
