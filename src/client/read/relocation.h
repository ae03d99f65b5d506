/* No new recipe may name a package that is retired or lost. So whoever writes old extents again must first
 * learn where their chunks lie now. */
#pragma once

#include "client/read/fetcher.h"

/* The caller sets `v`, and leaves the rest zero. What it has learnt is right until the vault next loses or
 * retires something. */
typedef struct {
    vault *v;
    pthread_mutex_t lock; /* of `places`, while chunks are read */
    diskmap absent;       /* the packages that are not whole */
    diskmap
        places; /* from such a package and a fingerprint to the chunk's extent, or to nothing if it is gone */
} relocation;
void relocation_free(relocation *moved);

/* Looks at the packages of an object that holds a recipe. Their substitutes are read and verified. */
STATUS relocation_learn(relocation *moved, const object *recipe);
/* For an extent of such a recipe. ERR_DAMAGED if its chunk lies nowhere. */
STATUS relocation_apply(relocation *moved, extent *x);
