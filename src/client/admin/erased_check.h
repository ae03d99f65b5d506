/* A revert gives up each stand-in for its original. While the original was erased nobody has read it, so it
 * may have rotted unnoticed. */
#pragma once

#include "client/vault.h"

/* ERR_DAMAGED unless all the metadata of the vault's erased snapshots opens. Their data is not read, since a
 * stand-in's files lie in the same packages. It takes an admin. */
STATUS verify_erased_snapshots(vault *v);
