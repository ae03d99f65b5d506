#include "api/locations.h"

#include "api/call.h"
#include "base/stored_versions.h"
#include "store/dispersal/dispersal.h"

static char *copy_if_set(const char *text) {
    return text ? xstrdup(text) : NULL;
}

status read_locations(const named_locations *named, bool makes_stores, locations *out) {
    *out = (locations){.data_store = copy_if_set(named->data_store),
                       .key_store = copy_if_set(named->key_store),
                       .catalog = copy_if_set(named->catalog),
                       .need = (size_t)LESSER(named->need, UINT32_MAX)};
    TRY(read_strings(named->dispersed_over, "stores", &out->sites));
    if (out->sites.n == 0 && out->need == 0)
        return OK;
    if (out->sites.n < 2)
        return failure(ERR_USAGE, "--need goes with two or more --data-store");
    if (out->data_store || out->key_store)
        return failure(ERR_USAGE,
                       "a dispersal keeps the keys in all of its stores, so it takes no --key-store");
    if (makes_stores && out->need == 0)
        return failure(ERR_USAGE, "say with --need how many of the %zu stores are to be enough to restore",
                       out->sites.n);
    return dispersal_check_plan(&out->sites, out->need);
}

status require_format_for(const locations *where, uint8_t format) {
    if (where->sites.n && format < FORMAT_2)
        return failure(ERR_USAGE, "dispersal takes format 2. In a repository that exists, run: reed upgrade");
    return OK;
}
