/* The packages of a vault that a check reads whatever its sample is, and that a repair replaces. */
#pragma once

#include "client/vault.h"

/* Appends those that were found bad before. In format 2 it adds `bad_pieces`, since only reading can tell
 * whether substitutions make up for them, and each package that has a doubtful substitution. It gives none
 * if the member cannot read the vault. */
STATUS list_doubtful_packages(vault *v, const digests *bad_pieces, digests *out);
