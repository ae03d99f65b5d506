#include "client/backup/writer/healing.h"

enum { PACKAGES_PER_REQUEST = 1024 };

/* The next packages that are owed a substitution, from the one after the note `after` on. */
static void list_owed_packages(cache *c, owed_chunk after, digests *out) {
    out->n = 0;
    while (cache_next_owed(c, &after)) {
        if (out->n && digest_equal(&after.package, &out->at[out->n - 1]))
            continue;
        if (out->n == PACKAGES_PER_REQUEST)
            return;
        vec_add(out, after.package);
    }
}

/* Empties the list. */
static STATUS send_substitution(object_sender *sender, const digest *lost, extents *substitutes) {
    if (substitutes->n == 0)
        return OK;
    SCOPED(object) made = {.content = SECRET_BUF};
    digest id;
    substitution_encode(lost, substitutes->at, substitutes->n, &made);
    substitutes->n = 0;
    return object_sender_put(sender, &made, NULL, &id);
}

/* Moves `done` past the package's notes. The upload itself may have healed the package, or it may have been
 * pruned since, and then it is owed nothing. */
static STATUS settle_package(object_sender *sender, const digest *package, have_state state,
                             owed_chunk *done) {
    AUTO_FREE extents substitutes = {0};
    for (owed_chunk owed = *done; cache_next_owed(sender->cache, &owed); *done = owed) {
        if (!digest_equal(&owed.package, package))
            break;
        extent now;
        if (state != HAVE_LOST || cache_get_extent(sender->cache, &owed.fingerprint, &now) != CACHED_YES)
            continue;
        if (now.size && !digest_equal(&now.chunk.package, package))
            vec_add(&substitutes, now);
        if (substitutes.n == BUNDLE_MAX_CHUNKS)
            TRY(send_substitution(sender, package, &substitutes));
    }
    return send_substitution(sender, package, &substitutes);
}

status send_owed_substitutions(object_sender *sender) {
    AUTO_FREE digests packages = {0};
    SCOPED(have_reply) reply = {0};
    for (owed_chunk done = {0};;) {
        list_owed_packages(sender->cache, done, &packages);
        if (packages.n == 0)
            return OK;
        have_request request = {.vault = sender->v->id, .ids = ID_LIST(packages)};
        TRY(ask_have(sender->v->s->storage, &request, &reply));
        for (size_t i = 0; i < packages.n; i++)
            TRY(settle_package(sender, &packages.at[i], reply.states.at[i], &done));
    }
}
