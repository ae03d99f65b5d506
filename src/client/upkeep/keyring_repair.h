/* The step of a repair that finds the keyrings of which no good copy is left, and has them issued again. */
#pragma once

#include "client/upkeep/check.h"

/* The report has what the server's repair found. Without the authority, the keyrings stay lost and the report
 * says so. That is an error only if the member's own is among them, since the rest of the repair needs it. */
STATUS repair_keyrings(session *s, authority_supplier supplier, check_report *report);
