/* The operation that lists a repository's mirrors. protocol/messages.h has the conventions. */
#pragma once

#include "protocol/fields.h"

enum { MAX_LISTED_MIRRORS = 256, LISTED_ADDRESS_MAX_BYTES = 1023 };

typedef struct {
    char *address;
    int64_t time; /* as of which it shows the repository */
    bool is_complete;
} listed_mirror;

typedef struct {
    VEC(listed_mirror) mirrors;
    uint32_t unreadable;                    /* notes that are damaged, or beyond the limit */
    char store_trouble[STATUS_MESSAGE_MAX]; /* empty unless a store of a dispersal is out of use or behind */
} list_mirrors_reply;
void list_mirrors_reply_free(list_mirrors_reply *reply);
void list_mirrors_reply_encode(const list_mirrors_reply *reply, buf *out);
STATUS list_mirrors_reply_decode(span bytes, list_mirrors_reply *out);
