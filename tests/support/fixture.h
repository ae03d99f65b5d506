/* A world in which ann owns the vault "lab", and a way to come between a session and its server. */
#pragma once

#include "support/world.h"

typedef struct {
    world *w;
    session ann;
    vault v; /* as the admin sees it */
} fixture;
/* Ann has no attribute, and bob has dept:lab. Ann has backed up the directory "data". */
fixture *fixture_new(const char *readers);
void fixture_free(fixture *f);
DEFINE_OWNED(fixture, fixture_free)

/* Ann adds a file to "data", and backs that up. */
void fixture_back_up(fixture *f, uint64_t seed);
/* These leave `v` up to date. The first two return what the library does. */
STATUS fixture_rekey(fixture *f, session *by, vault_change change);
/* With `attribute` NULL the member leaves. */
STATUS fixture_revoke(fixture *f, const char *name, const char *attribute, bool lazy);
void fixture_grant(fixture *f, const char *name, const char *attribute);
/* Whether the member restores the newest snapshot just as "data" is now. */
bool fixture_restores(const fixture *f, const char *name);

typedef struct {
    opcode op;
    /* May be NULL. It runs before the first such request, which fails if it does. */
    status (*before)(void *context);
    void *context;
    size_t passes;    /* how many such requests do not count for that */
    const buf *reply; /* if set, the answer to every such request while it is not empty */
} interception;
void intercept(session *s, interception how);
/* A `before` that loses the request. */
status cut_short(void *context);
