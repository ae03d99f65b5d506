/* What this machine has last seen of a repository: the newest roster, and each vault's id and newest record.
 * It is kept in files under XDG_STATE_HOME, so that a server cannot roll the repository back unnoticed. */
#pragma once

#include "base/bytes.h"

/* The newest link of one chain, of rosters or of a vault's records. */
typedef struct {
    digest vault;    /* zero for the roster */
    uint32_t number; /* 0 if the chain was never seen */
    digest hash;
    uint32_t promotions; /* how many had come before it */
    bool has_statement;  /* reading sets it */
} last_seen;

/* One repository's files. */
typedef struct {
    char *directory;
    bool is_detached; /* nothing is read or written */
    bool warned;      /* that the directory cannot be written */
} last_seen_files;
last_seen_files last_seen_files_of(const digest *repository_id);
void last_seen_files_free(last_seen_files *files);

/* ERR_NEWER for a file from a later release. */
STATUS last_seen_read(const last_seen_files *files, const char *name, last_seen *out);
/* The same, and appends the link's own bytes if they were kept. */
STATUS last_seen_read_statement(const last_seen_files *files, const char *name, last_seen *out,
                                buf *statement);
/* Appends the names that start with the prefix, sorted. */
STATUS last_seen_list(const last_seen_files *files, const char *prefix, strings *names);

/* Never moves backwards, and never replaces a file that it cannot read. A link with more promotions before it
 * is the later one, whatever its number. A failure only costs a warning. */
void last_seen_advance(last_seen_files *files, const char *name, const last_seen *newest);
/* The same, with the link's own bytes. Release 1.0 cannot read such a file, so this is for format 2. */
void last_seen_advance_with(last_seen_files *files, const char *name, const last_seen *newest,
                            span statement);
/* Warns, only once, of a failure to write any of the files. */
void last_seen_note_outcome(last_seen_files *files, status written);

/* ERR_DAMAGED, with what to do if the repository really was put back from a copy. */
STATUS last_seen_conflict(const last_seen_files *files, const char *what, const char *how);
