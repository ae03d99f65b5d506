#include "base/stored_versions.h"

/* Only `newest` ever rises, since stored data keeps opening. */
static const version_range ranges[STORED_KIND_COUNT] = {
    [STORED_AUTHORITY] = {.oldest = 1, .newest = 1},    [STORED_IDENTITY] = {.oldest = 1, .newest = 1},
    [STORED_ROSTER] = {.oldest = 1, .newest = 2},       [STORED_KEYRING] = {.oldest = 1, .newest = 1},
    [STORED_RECORD] = {.oldest = 1, .newest = 1},       [STORED_KEY_STATE] = {.oldest = 1, .newest = 1},
    [STORED_CONTAINER] = {.oldest = 1, .newest = 1},    [STORED_SNAPSHOT] = {.oldest = 1, .newest = 2},
    [STORED_OBJECT] = {.oldest = 1, .newest = 2},       [STORED_ENTRY] = {.oldest = 1, .newest = 1},
    [STORED_IMAGE] = {.oldest = 1, .newest = 1},        [STORED_SUSPENSION] = {.oldest = 1, .newest = 1},
    [STORED_ACCESS_BATCH] = {.oldest = 1, .newest = 1}, [STORED_MIRROR_HEAD] = {.oldest = 1, .newest = 1},
};

version_range known_versions(stored_kind kind) {
    return ranges[kind];
}
