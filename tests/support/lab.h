/* A world in which ann owns the vault "lab", and a way to come between a session and its server. */
#pragma once

#include "support/world.h"

typedef struct {
    world *w;
    session ann;
    vault v; /* as the admin sees it */
} lab;
/* Ann has no attribute, and bob has dept:lab. Ann has backed up the directory "data". */
lab *lab_new(const char *readers);
void lab_free(lab *l);
DEFINE_OWNED(lab, lab_free)

/* Ann adds a file to "data", and backs that up. */
void lab_back_up(lab *l, uint64_t seed);
/* These leave `v` up to date. The first two return what the library does. */
STATUS lab_rekey(lab *l, session *by, vault_change change);
/* With `attribute` NULL the member leaves. */
STATUS lab_revoke(lab *l, const char *name, const char *attribute, bool lazy);
void lab_grant(lab *l, const char *name, const char *attribute);
/* Whether the member restores the newest snapshot just as "data" is now. */
bool lab_restores(const lab *l, const char *name);

typedef struct {
    operation op;
    /* May be NULL. It runs before the first such request, which fails if it does. */
    status (*before)(void *context);
    void *context;
    const buf *reply; /* if set, the answer to every such request while it is not empty */
} meddling;
void meddle(session *s, meddling how);
/* A `before` that loses the request. */
status cut_short(void *context);
