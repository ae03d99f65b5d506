/* Putting a roster together from its layers. roster_layer.h has the words. */
#pragma once

#include "access/roster_layer.h"

/* A stack's levels are its bases, from 0, and then the roster itself. */
static inline size_t stack_height(const team_roster *r) {
    return r->bases.n + 1;
}
/* The bytes are borrowed from the roster. */
roster_base stack_level(const team_roster *r, size_t level);
/* The bytes of the lowest `height` levels together. */
size_t stack_bytes(const team_roster *r, size_t height);
/* How many levels there are up to and with the roster of that number; 0 if it is not in the stack. */
size_t stack_height_at(const team_roster *r, uint32_t number);
/* Leaves the lowest `height` levels as the roster's bases, and no bytes of its own. */
void stack_cut(team_roster *r, size_t height);

/* Why the layer cannot lie on the stack of `below`, or NULL if it can. */
const char *flaw_in_stacking(const team_roster *below, const roster_layer *layer);
/* Makes `r` the roster of the layer, which has no such flaw, and takes the layer's slots. A new slot is not
 * usable before roster_link_slot. */
void roster_apply_layer(team_roster *r, roster_layer *layer);

/* Notes the slot as its member's newest. ERR_DAMAGED if it does not fit that member's earlier ones. */
STATUS roster_link_slot(team_roster *r, uint32_t slot);
/* ERR_DAMAGED, for a roster in which two active members have one name or one key. */
STATUS roster_has_duplicates(const team_roster *r);
/* ERR_DAMAGED unless the signer has a slot, and the lists are within their limits. */
STATUS roster_check_counts(const team_roster *r);
/* ERR_DAMAGED if there is a threshold that the OPRF or the number of key managers does not allow. */
STATUS roster_check_threshold(const team_roster *r);
/* Links every slot, and checks the rules that take a view of the whole roster. */
STATUS roster_finish(team_roster *r);

/* Appends the stored bytes of the roster with that number, unverified. */
typedef status roster_getter(void *context, uint32_t number, buf *out);
/* Appends the stack of the roster that has those stored bytes. ERR_DAMAGED if a base is missing. Nothing is
 * verified. */
STATUS roster_gather_stack(span bytes, roster_getter *get, void *context, buf *out);
