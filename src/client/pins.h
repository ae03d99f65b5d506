/* What this machine has seen of a repository, kept under XDG_STATE_HOME, so that a server cannot take it
 * back: the newest roster, and each vault's id and newest record. */
#pragma once

#include "access/identity.h"

typedef struct {
    digest vault;    /* zero for the roster */
    uint32_t number; /* 0 if nothing is pinned */
    digest hash;
} pin;

/* The caller frees it. */
char *pins_directory(const digest *repository_id);
STATUS pin_read(const char *directory, const char *name, pin *out);
/* Never moves a pin backwards. A directory that cannot be written costs a warning. */
void pin_advance(const char *directory, const char *name, const pin *newest);
/* ERR_DAMAGED, with what to do if the repository really was put back from a copy. */
STATUS pin_broken(const char *directory, const char *what, const char *how);
