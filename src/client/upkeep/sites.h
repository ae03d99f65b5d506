/* What a client does with a check's report on a dispersal. */
#pragma once

#include "client/vault.h"
#include "protocol/upkeep.h"

/* Both are false for a repository that is not dispersed. */
bool lacks_a_site(const checked_dispersal *dispersal);
bool sites_are_whole(const checked_dispersal *dispersal);

/* Ends those of the member's active rekeys that were only waiting for their old ciphertext to be deleted. */
STATUS end_deferred_rekeys(const vaults *all);
