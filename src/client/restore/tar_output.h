/* Writes entries as a pax archive that GNU tar extracts exactly. */
#pragma once

#include "client/restore/output_sink.h"
#include "format/tree.h"

#include <archive_entry.h>

/* The header of a member that has yet to be written. */
typedef struct {
    struct archive_entry *fields; /* the caller may add a hard link or the map of a sparse file */
    buf records;                  /* the pax records that libarchive would write wrongly, or not at all */
} pending_header;
pending_header *pending_header_new(const char *name, const entry *e);
void pending_header_free(pending_header *h);
DEFINE_OWNED(pending_header, pending_header_free)

typedef struct tar_output tar_output;
STATUS tar_output_new(output_sink sink, tar_output **out);
/* An archive that was not closed gets no padding and no end, which would make it look whole. */
void tar_output_free(tar_output *t);
DEFINE_OWNED(tar_output, tar_output_free)

STATUS tar_output_header(tar_output *t, const pending_header *h);
/* The member's contents, with zeros for its holes. */
STATUS tar_output_data(tar_output *t, span data);
STATUS tar_output_close(tar_output *t);
