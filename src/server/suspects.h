/* How pieces come under suspicion, and how objects are cleared of it. catalog/suspects.h says what a suspect
 * is. */
#pragma once

#include "server/loaded_blob.h"

/* Marks the pieces of the blob that are not intact, for every vault that has them. */
STATUS mark_damaged_pieces(server_request *request, const loaded_blob *blob);
/* Nobody can verify what replaces an object. So each suspect one is read once more, and cleared if it is
 * whole. */
STATUS reexamine_suspect_objects(server_request *request, piece *objects, size_t count);
/* An upload cannot replace a wrapped copy, since its writer may lack the key. So a suspect one is read again,
 * and then cleared, or given up for the shared copy. If there was any, the request starts again. */
STATUS reexamine_wrapped_suspects(server_request *request, const piece *packages, size_t count);
