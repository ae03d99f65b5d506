/* How a session reaches the key managers. */
#pragma once

#include "client/session.h"

/* It borrows the session, and uses nothing of it that a refresh changes. */
manager_access session_manager_access(session *s);
