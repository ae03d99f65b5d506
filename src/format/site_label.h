/* The label by which a site of a dispersal says what it is. */
#pragma once

#include "format/shares.h"

enum { SITE_LABEL_MAX_BYTES = 4096 };

/* What all the sites agree on. It changes when a site is taken in, or another one is to decide. */
typedef struct {
    digest dispersal; /* random, and the same in every generation */
    share_code code;
    uint32_t generation; /* from 1 */
    uint64_t tag;        /* tells apart two rival attempts at one generation */
    size_t decider;      /* the number of its share */
} arrangement;
bool arrangement_equal(const arrangement *a, const arrangement *b);

typedef struct {
    arrangement all;
    size_t share; /* which one of each blob this site holds */
    bool honours_put_if_absent;
    bool is_filling;     /* it was taken in empty, so what it lacks may exist all the same */
    bool is_taking_over; /* it is to decide, but may still lack files that others have */
} site_label;

void site_label_encode(const site_label *label, buf *out);
STATUS site_label_decode(span bytes, site_label *out);
