/* One roster as it is stored.
 *
 * In version 1 that is the whole roster. In version 2 it may be a *layer* over an earlier roster, its *base*,
 * and then lists only what has changed since that one. A base may have a base of its own. A roster's *stack*
 * is all of those, from the whole one up, and then the roster itself. */
#pragma once

#include "access/roster.h"

#define ROOT_SIGNATURE_LABEL "reed roster"
#define ADMIN_SIGNATURE_LABEL "reed roster admin"

enum { MAX_BASES = 32 };

/* The values of the whole repository that a layer may leave out. Each is a bit of the stored form. */
typedef enum {
    PART_ABE_KEY = 1,
    PART_OPRF_KEY = 2,
    PART_SECRETS = 4,
    PART_COMMITMENTS = 8, /* it takes no bytes in version 1 */
    PART_PROMOTIONS = 16, /* nor does this one, which has the superseded rosters too */
    ALL_PARTS = PART_ABE_KEY | PART_OPRF_KEY | PART_SECRETS | PART_COMMITMENTS | PART_PROMOTIONS,
} roster_part;

/* What can be told of a stored roster without reading all of it. Nothing of it is verified. */
typedef struct {
    span bytes;
    uint8_t version;
    uint32_t number;
    uint32_t base; /* 0 if it is whole */
} roster_outline;
/* Takes one roster off the front. One of version 1 has no length, and so takes all that is left. */
STATUS roster_outline_read(reader *in, roster_outline *out);

typedef struct {
    signature by_admin, by_root, by_previous_root;
} roster_signatures;

/* A whole roster counts as a layer without a base. */
typedef struct {
    /* Only the slots, attributes, endorsements and parts that the layer lists. Each slot has its own number,
     * so it is not to be looked up by that. */
    team_roster *listed;
    unsigned parts;
    uint32_t base;
    digest base_hash;
    span body; /* what is signed; it lies in `listed`, and only decoding sets it */
    roster_signatures signatures;
} roster_layer;
void roster_layer_free(roster_layer *layer);

/* Checks the form of each field. The rules that take a view of the whole roster are roster_chain's. */
STATUS roster_layer_parse(span bytes, roster_layer *out);
/* The same, and checks the signature of the root key that the layer itself names. */
STATUS roster_layer_decode(span bytes, roster_layer *out);

/* What of a roster goes into its layer. Each array has a flag for each element of the roster's list. */
typedef struct {
    const roster_base *base;
    unsigned parts;
    bool *slots, *attributes, *endorsed;
} layer_selection;
void layer_selection_free(layer_selection *selection);
/* All but the signatures. It replaces the contents of `out`. With `selection` NULL it is the whole roster. */
void roster_layer_write(const team_roster *r, const layer_selection *selection, buf *out);

void member_write(const member *m, buf *out);
void roster_parts_write(const team_roster *r, unsigned parts, buf *out);
/* Copies those parts. */
void roster_parts_set(team_roster *r, unsigned parts, const team_roster *from);
