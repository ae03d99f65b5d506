/* Every request and reply of the protocol, for both ends. docs/protocol.md gives the bytes.
 *
 * A message has a struct, an encoder that appends its fields to a buffer, and a decoder:
 *
 * - A decoded struct borrows from the bytes that it was decoded from. A reply that does so has a member
 *   `storage`, in which a client keeps those bytes; encoders and decoders leave it alone.
 * - A struct that has a _free function starts as {0}, and may be decoded into again and again.
 * - A malformed request is ERR_USAGE, and a malformed reply ERR_DAMAGED. The fields before the fault are set
 *   even then, and the others are zero.
 * - A message that has no fields, or is just the bytes of a stored file, has no struct. */
#pragma once

#include "protocol/access_log.h"
#include "protocol/erasing.h"
#include "protocol/fallbacks.h"
#include "protocol/formats.h"
#include "protocol/keeping.h"
#include "protocol/key_manager.h"
#include "protocol/mirrors.h"
#include "protocol/pruning.h"
#include "protocol/reading.h"
#include "protocol/rekeying.h"
#include "protocol/rosters.h"
#include "protocol/substitutions.h"
#include "protocol/suspensions.h"
#include "protocol/upkeep.h"
#include "protocol/vaults.h"
#include "protocol/wrapping.h"
#include "protocol/writing.h"
