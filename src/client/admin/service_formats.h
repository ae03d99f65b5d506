/* Asking services whether they can follow a roster, before it is published. */
#pragma once

#include "client/session.h"

/* ERR_FAILED, with advice, if that server or key manager knows only an earlier format. One that does not
 * answer costs only a warning with `despite_unreachable`. It asks once, and does not wait for a service that
 * is down. */
STATUS require_service_follows(const session *s, const member *m, uint8_t needed, bool despite_unreachable);
/* The session may reach its server at another address than the registered one. */
STATUS require_own_server_follows(const session *s, uint8_t needed);
