#include "client/upkeep/mend.h"

#include "base/operation.h"

static status choose_bad_packages(void *context, chunk_census *census, diskmap *chosen) {
    const digests *bad = *(const digests **)context;
    (void)census;
    vec_each (id, bad)
        TRY(diskmap_put(chosen, SPAN_OF(*id), span_text("")));
    return OK;
}

status mend_vault(vault *v, const digests *bad, replacement_report *report) {
    if (bad->n == 0 || session_format(v->s) < FORMAT_2 || !may_replace_packages(v))
        return OK;
    progress_begin("replacing lost data", 0, true);
    package_chooser chooser = {.choose = choose_bad_packages, .context = &bad, .heals = true};
    status result = replace_packages(v, &chooser, report);
    progress_end();
    return result;
}
