/* The snapshots that someone other than an admin has erased, and that stay as fallbacks. Each has a deletion
 * mark that names its stand-in. So it keeps its rows, and with them all that it refers to. */
#pragma once

#include "server/fallbacks/keep.h"

/* Within the turn that commits the stand-in. `earlier` is the snapshot's mark. */
STATUS keep_erased(const server_request *request, const fallback_keeper *keeper, const digest *id,
                   const deletion_mark *earlier, const digest *stand_in);
/* Brings them all back as they were, and forgets their stand-ins unless those are to be kept. The request
 * starts again if the vault has fallbacks from after it began, since these may need those. */
STATUS revert_erased(server_request *request, bool keeps_stand_ins);

/* In withhold.c. If the vault has erased snapshots, it retires the packages that no other snapshot uses. No
 * reader gets them then, and no backup can build on a bundle with erased bytes and so keep it for good. */
STATUS withhold_erased_packages(server_request *request);
