#include "client/upkeep/sites.h"

#include "client/requests.h"

bool lacks_a_site(const checked_dispersal *dispersal) {
    vec_each (site, &dispersal->sites)
        if (!site->is_in_use)
            return true;
    return false;
}

bool sites_are_whole(const checked_dispersal *dispersal) {
    vec_each (site, &dispersal->sites)
        if (!site->is_in_use || site->is_behind)
            return false;
    return dispersal->sites.n > 0;
}

status end_deferred_rekeys(const vaults *all) {
    vec_each (v, all) {
        vault_info info;
        const record *head = vault_head(v);
        if (!may_govern(head, v->s->self))
            continue;
        TRY(vault_get_info(v, NULL, &info));
        if (!info.rekeying || info.oldest_epoch < head->epoch)
            continue;
        status result = ask_retire(v->s->storage, &(retire_request){.vault = v->id, .epoch = head->epoch});
        if (result != ERR_STALE)
            TRY(result);
    }
    return OK;
}
