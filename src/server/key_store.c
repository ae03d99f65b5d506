/* The authority and the rosters in a repository's key store. */
#include "access/authority.h"
#include "server/repository.h"

/* A put never replaces the authority, so that a crash leaves the old one or the new. The highest number
 * counts. `newest` is 0 if there is none. */
static STATUS list_authorities(const repository *repo, strings *names, uint32_t *newest) {
    TRY(store_names(repo->keys, layout_prefix(BLOB_AUTHORITY, NULL).s, names));
    *newest = 0;
    vec_each (name, names)
        if (layout_could_be_blob(*name))
            *newest = (uint32_t)layout_leading_number(*name);
    return OK;
}

status repository_get_authority(const repository *repo, buf *out) {
    SCOPED(strings) names = {0};
    uint32_t newest;
    TRY(list_authorities(repo, &names, &newest));
    if (!newest)
        return failure(ERR_NOT_FOUND,
                       "the authority is not in the repository; name its file with --authority");
    return store_get(repo->keys, layout_authority(newest).s, AUTHORITY_MAX_BYTES, out);
}

status repository_put_authority(const repository *repo, span sealed) {
    SCOPED(strings) earlier = {0};
    uint32_t newest;
    TRY(list_authorities(repo, &earlier, &newest));
    if (sealed.n)
        TRY(store_put_new_private(repo->keys, layout_authority(newest + 1).s, sealed));
    vec_each (name, &earlier)
        TRY(store_remove(repo->keys, *name));
    return OK;
}

status repository_get_roster(const repository *repo, uint32_t number, team_roster **out) {
    SCOPED(buf) bytes = {0};
    OWNED(team_roster) found = NULL;
    TRY(store_get(repo->keys, layout_roster(number).s, ROSTER_MAX_BYTES, &bytes));
    TRY(roster_decode(buf_span(&bytes), &found));
    if (found->number != number)
        return failure(ERR_DAMAGED, "roster %u is forged: it calls itself %u", number, found->number);
    *out = TAKE(found);
    return OK;
}
