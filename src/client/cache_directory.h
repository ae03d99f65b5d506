/* Where this machine keeps its caches for a repository. */
#pragma once

#include "client/session.h"

/* The directory of all the caches for the session's repository; the caller frees it. */
char *cache_of_repository(const session *s);
