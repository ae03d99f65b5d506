/* From the global flags to a session. */
#pragma once

#include "cli/command.h"

DEFINE_OWNED(reed_session, reed_close)

/* The options borrow from the invocation. */
STATUS read_open_options(const invocation *call, reed_open_options *out);
STATUS open_session(const invocation *call, reed_session **out);
/* With the authority too. */
STATUS open_admin_session(const invocation *call, reed_session **out);

/* NULL if none is named. */
const char *named_vault(const invocation *call);
