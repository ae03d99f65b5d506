/* Where a mount may not go. One thread answers its requests, so if that thread had to pass through the mount
 * to reach the repository, it would wait for itself. */
#pragma once

#include "client/session.h"

/* ERR_USAGE if the directory is, holds or lies in one that the session uses, or holds a link on the way. */
STATUS mount_point_check(const session *s, const char *directory);
