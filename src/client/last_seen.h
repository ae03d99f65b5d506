/* What this machine has last seen of a repository: the newest roster, and each vault's id and newest record.
 * It is kept in files under XDG_STATE_HOME, so that a server cannot roll the repository back unnoticed. */
#pragma once

#include "base/bytes.h"

/* The newest link of one chain, of rosters or of a vault's records. */
typedef struct {
    digest vault;    /* zero for the roster */
    uint32_t number; /* 0 if the chain was never seen */
    digest hash;
} last_seen;

/* One repository's files. */
typedef struct {
    char *directory;
    bool warned; /* that the directory cannot be written */
} last_seen_files;
last_seen_files last_seen_files_of(const digest *repository_id);
void last_seen_files_free(last_seen_files *files);

/* ERR_NEWER for a file from a later release. */
STATUS last_seen_read(const last_seen_files *files, const char *name, last_seen *out);
/* Never moves backwards, and never replaces a file that it cannot read. A failure only costs a warning. */
void last_seen_advance(last_seen_files *files, const char *name, const last_seen *newest);
/* ERR_DAMAGED, with what to do if the repository really was put back from a copy. */
STATUS last_seen_conflict(const last_seen_files *files, const char *what, const char *how);
