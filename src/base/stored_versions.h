/* Which versions of each stored structure this release reads. docs/format.md has the rules for adding one. */
#pragma once

#include "base/version.h"

/* A repository's format is the version of its newest roster. Writers give new objects and snapshots that
 * version.
 */
enum { FORMAT_1 = 1, FORMAT_2 = 2, FORMAT_NEWEST = FORMAT_2 };

typedef enum {
    STORED_AUTHORITY,
    STORED_IDENTITY,
    STORED_ROSTER,
    STORED_KEYRING,
    STORED_RECORD,
    STORED_KEY_STATE,
    STORED_CONTAINER,
    STORED_SNAPSHOT,
    STORED_OBJECT, /* with what it holds: a summary, a directory, a recipe or an index */
    STORED_ENTRY,
    STORED_IMAGE,
    STORED_SUSPENSION,
    STORED_ACCESS_BATCH,
    STORED_MIRROR_HEAD,
    STORED_KIND_COUNT,
} stored_kind;

/* It is alone in its file, so that a test can link its own and play another release. */
version_range known_versions(stored_kind kind);

/* A struct keeps the version that was read into it, and is written in that version again. In a new struct it
 * is 0 unless the writer chooses one, and that stands for the oldest, which every release reads. */
static inline uint8_t version_to_write(stored_kind kind, uint8_t chosen) {
    return chosen ? chosen : known_versions(kind).oldest;
}
