/* Where to log in, as a person writes it: [USER@]HOST[:PORT], with an IPv6 address in brackets. */
#pragma once

#include "base/bytes.h"

typedef struct {
    char *user;    /* NULL if none is given */
    char *host;    /* a name, an alias or an address, without brackets. It is plain text */
    uint16_t port; /* 0 if none is given */
} destination;
void destination_free(destination *d);

/* ERR_USAGE with the cause. A message never quotes what might be a password. */
STATUS destination_parse(const char *text, destination *out);

/* Whether no shell would give the text a meaning, and no program would take it for an option. */
bool is_plain_text(const char *text);
