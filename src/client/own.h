/* The directories that reed itself works in: the repository, its stores and its cache. A backup leaves them
 * out, and a restore neither writes nor deletes in them. */
#pragma once

#include "client/session.h"

#include <sys/stat.h>

typedef VEC(struct stat) own_directories;

/* Lists those that exist on this machine. The caller frees `out->at`. */
void own_directories_find(const session *s, own_directories *out);
bool own_directories_have(const own_directories *list, const struct stat *st);
