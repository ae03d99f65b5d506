/* Telling what a newer reed has written from what is damaged or left over. Such a blob is never deleted, set
 * aside or overwritten, since this reed cannot know what it means. */
#pragma once

#include "store/store.h"

/* After a decoder has given ERR_NEWER: puts the blob's name before the status message. */
void describe_newer_blob(const char *name);

/* These read only the part that has the version, so the blob may have any size. They give ERR_NEWER, or the
 * store's own failure; a blob that is damaged or gone passes. The first is for packs too. */
STATUS require_container_not_newer(store *data, const char *name, uint64_t size);
STATUS require_snapshot_not_newer(store *data, const char *name, uint64_t size);
