#include "client/backup/writer/healing.h"

/* The package may have been healed by the upload itself, or been pruned since. */
static STATUS is_still_lost(const vault *v, const digest *package, bool *is_lost) {
    SCOPED(have_reply) reply = {0};
    TRY(ask_have(v->s->storage, &(have_request){.vault = v->id, .ids = {.at = package, .n = 1}}, &reply));
    *is_lost = reply.states.at[0] == HAVE_LOST;
    return OK;
}

/* Empties the list. */
static STATUS send_substitution(object_sender *sender, const digest *lost, extents *substitutes) {
    size_t count = substitutes->n;
    bool is_lost = false;
    substitutes->n = 0;
    if (count)
        TRY(is_still_lost(sender->v, lost, &is_lost));
    if (!is_lost)
        return OK;
    SCOPED(object) made = {.content = SECRET_BUF};
    digest id;
    substitution_encode(lost, substitutes->at, count, &made);
    return object_sender_put(sender, &made, NULL, &id);
}

status send_owed_substitutions(object_sender *sender) {
    AUTO_FREE extents substitutes = {0};
    digest lost = {0};
    for (owed_chunk owed = {0}; cache_next_owed(sender->cache, &owed);) {
        if (!digest_equal(&owed.package, &lost) || substitutes.n == BUNDLE_MAX_CHUNKS)
            TRY(send_substitution(sender, &lost, &substitutes));
        lost = owed.package;
        extent now;
        bool is_stored = cache_get_extent(sender->cache, &owed.fingerprint, &now) == CACHED_YES;
        if (is_stored && now.size && !digest_equal(&now.chunk.package, &lost))
            vec_add(&substitutes, now);
    }
    return send_substitution(sender, &lost, &substitutes);
}
