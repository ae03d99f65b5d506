/* What entries, the parts of images and the heads of mirrors start with: four letters, a version, and a
 * checksum of those and of all that follows. Every version has this start, so a flipped version byte is told
 * from a newer reed's work.
 */
#pragma once

#include "base/stored_versions.h"
#include "store/store.h"

enum { ENVELOPE_CHECKSUM_OFFSET = 5, ENVELOPE_BYTES = ENVELOPE_CHECKSUM_OFFSET + sizeof(digest) };

/* `kind` is STORED_ENTRY, STORED_IMAGE or STORED_MIRROR_HEAD. Replaces the contents of `out`; the caller
 * appends the body. */
void envelope_begin(buf *out, stored_kind kind);
/* Fills in the checksum, and returns it. */
digest envelope_seal(buf *bytes);
/* `what` names the file in the error. */
STATUS envelope_open(span bytes, stored_kind kind, const char *what, reader *body, digest *checksum);
/* As store_get. A dispersal does without a site whose copy does not match its checksum. */
STATUS envelope_get(store *s, const char *name, size_t max, buf *out);
