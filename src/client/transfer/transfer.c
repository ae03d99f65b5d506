#include "client/transfer/transfer.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/backup/destination.h"
#include "client/upkeep/forget.h"
#include "crypto/sha256.h"
#include "os/machine_lock.h"

#include <errno.h>
#include <stdio.h>

#define LOCK_POLL_SECONDS 0.1

/* A snapshot that the vault has. */
typedef struct {
    digest id;
    uint64_t lost;
    bool is_rewritten;        /* so bringing it in again would bring back what was taken out */
    const history_item *item; /* NULL if this run has added it */
} arrival;

void transfer_free(transfer *t) {
    for (size_t i = 0; i < t->arrivals.cap; i++)
        free(t->arrivals.slots[i].value);
    idmap_free(&t->arrivals);
    cache_release(&t->cache);
    history_free(&t->earlier);
    vault_free(&t->v);
    free(t->done.at);
    if (t->is_locked)
        close_pointee(&t->lock);
}

/* The paths tell a copy of one folder from a copy of another. */
static digest key_of(const digest *original, const strings *paths) {
    SCOPED(buf) encoded = {0};
    buf_strings(&encoded, paths);
    return SHA256_OF(SPAN_OF(*original), buf_span(&encoded));
}

static void note_arrival(transfer *t, const digest *original, const strings *paths, arrival found) {
    digest key = key_of(original, paths);
    arrival *known = idmap_get(&t->arrivals, &key);
    if (!known) {
        known = xcalloc(1, sizeof *known);
        idmap_put(&t->arrivals, &key, known);
    } else if (known->is_rewritten || (!found.is_rewritten && known->lost <= found.lost)) {
        return;
    }
    *known = found;
}

static bool is_believed(const history_item *item, uint32_t slot) {
    const session *s = item->v->s;
    const member *signer = roster_slot(s->roster, slot);
    const member *now = roster_current(s->roster, signer->id);
    return signer->id == s->self->id || may_govern(vault_head(item->v), now ? now : signer);
}

/* A stand-in only repeats the origin that its first signer has named. */
bool has_believed_origin(const history_item *item) {
    return *item->summary.origin.maker && is_believed(item, item->root.signer) &&
           is_believed(item, history_item_signer(item)->slot);
}

static STATUS load_arrivals(transfer *t) {
    t->earlier.scope = LIVE_WITH_HOLDS;
    TRY(history_add(&t->earlier, &t->v));
    TRY(history_open_all(&t->earlier));
    vec_each (item, &t->earlier.items) {
        const summary *contents = &item->summary;
        if (!item->opened)
            continue;
        note_arrival(t, &item->root.id, &contents->paths, (arrival){.id = item->root.id, .item = item});
        if (has_believed_origin(item))
            note_arrival(t, &contents->origin.snapshot, &contents->paths,
                         (arrival){.id = item->root.id,
                                   .lost = contents->origin.lost,
                                   .is_rewritten = *contents->rewrite.by != '\0',
                                   .item = item});
    }
    return OK;
}

static STATUS wait_for_other_transfers(transfer *t) {
    AUTO_FREE char *name = xprintf("reed-transfer-%s-%u", hex_id(&t->v.id).s, t->v.s->self->id);
    for (;;) {
        t->lock = machine_lock_try(name);
        t->is_locked = t->lock >= 0;
        /* The lock only saves duplicates, so one that cannot be had at all is no failure. */
        if (t->is_locked || errno != EADDRINUSE)
            return OK;
        TRY(report_wait("another copy or import into the same vault is running"));
        TRY(pause_for(LOCK_POLL_SECONDS));
    }
}

status transfer_open(session *s, const char *vault_name, const char *command, bool dry_run, transfer *out) {
    AUTO_FREE char *name = xstrdup(vault_name ? vault_name : default_vault_name(s));
    bool exists;
    TRY(session_refuse_guest(s, "add snapshots"));
    TRY(connection_require_live(s->connection));
    TRY(session_require_format(s, FORMAT_2, command));
    TRY(destination_open(s, name, dry_run, &out->v, &exists));
    snprintf(out->name, sizeof out->name, "%s", name);
    out->dry_run = dry_run;
    if (!exists)
        return OK;
    /* Retention would also count the snapshots of someone who cannot read by their arrival, not their time.
     */
    if (!may_read(vault_head(&out->v), s->self))
        return failure(ERR_DENIED,
                       "access denied: %s must see which snapshots vault %s has, and %s may not read it",
                       command, name, s->self->name);
    if (!dry_run)
        TRY(wait_for_other_transfers(out));
    return load_arrivals(out);
}

void transfer_keep_apart(transfer *t, const digest *purpose) {
    if (!digest_equal(purpose, &t->purpose))
        cache_release(&t->cache);
    t->purpose = *purpose;
}

static STATUS forget_lesser_copy(const history_item *item) {
    phrase id = short_id(&item->root.id);
    if (item->holds.n == 0 && may_maintain(vault_head(item->v), item->v->s->self))
        return forget_snapshot(item);
    warning("snapshot %s lacks more than the new one, but stays, since it is held or you may not forget it",
            id.s);
    return OK;
}

/* There may be several, if the source was repaired in steps. */
static STATUS forget_lesser_copies(const transfer *t, const digest *key) {
    vec_each (item, &t->earlier.items) {
        const summary *contents = &item->summary;
        if (!item->opened || !contents->origin.lost || *contents->rewrite.by || !has_believed_origin(item))
            continue;
        digest own_key = key_of(&contents->origin.snapshot, &contents->paths);
        if (digest_equal(&own_key, key))
            TRY(forget_lesser_copy(item));
    }
    return OK;
}

static STATUS write_snapshot(transfer *t, snapshot_source *from, const writer_options *given,
                             const arrival *earlier, transferred_snapshot *out) {
    writer_options options = *given;
    if (!t->cache && !digest_is_zero(&t->purpose))
        t->cache = cache_open_apart(&t->v, &t->purpose);
    options.kept_cache = &t->cache;
    options.too_many_problems = earlier ? earlier->lost : 0;
    /* Someone may have changed the tags of the one that it replaces. */
    if (earlier)
        options.tags = &earlier->item->summary.tags;
    backup_report report = {0};
    status result = snapshot_write_from(from, t->v.s, &t->v, &options, &report);
    t->bytes_read += report.bytes_read;
    t->bytes_uploaded += report.bytes_uploaded + report.metadata_uploaded;
    TRY(result);
    if (digest_is_zero(&report.snapshot)) {
        t->damaged += report.damaged > 0;
        return OK;
    }
    t->damaged += report.damaged;
    out->snapshot = report.snapshot;
    out->is_added = true;
    out->lost = report.problems;
    notice(NOTICE_DETAIL, "snapshot %s is committed as %s", short_id(&out->original).s,
           short_id(&out->snapshot).s);
    const history_item *lesser = earlier ? earlier->item : NULL;
    note_arrival(t, &given->origin->snapshot, &from->paths,
                 (arrival){.id = out->snapshot, .lost = out->lost});
    /* Fewer losses may be other ones, and a whole directory counts as one. */
    if (lesser && report.damaged) {
        warning("snapshot %s stays too, since it may have what the new one lacks",
                short_id(&lesser->root.id).s);
        return OK;
    }
    digest key = key_of(&given->origin->snapshot, &from->paths);
    return lesser ? forget_lesser_copies(t, &key) : OK;
}

status transfer_snapshot(transfer *t, const digest *original, snapshot_source *from,
                         const writer_options *options) {
    TRY(check_cancelled());
    transferred_snapshot outcome = {.original = *original, .time = options->time};
    digest key = key_of(&options->origin->snapshot, &from->paths);
    const arrival *earlier = idmap_get(&t->arrivals, &key);
    if (earlier) {
        outcome.snapshot = earlier->id;
        outcome.lost = earlier->lost;
    }
    bool is_tried_again = earlier && earlier->lost && !earlier->is_rewritten && earlier->item;
    if (t->dry_run)
        outcome.is_added = !earlier;
    else if (!earlier || is_tried_again)
        TRY(write_snapshot(t, from, options, earlier, &outcome));
    if (earlier && !outcome.is_added && outcome.lost)
        warning("snapshot %s is there already as %s, and is still incomplete%s", short_id(original).s,
                short_id(&outcome.snapshot).s,
                earlier->is_rewritten
                    ? ". It has been rewritten, so it is brought in again only if you forget it first"
                    : "");
    vec_add(&t->done, outcome);
    return OK;
}

status transfer_require_undamaged(const transfer *t) {
    if (t->damaged)
        return failure(ERR_DAMAGED,
                       "the source is damaged, so what is named above is missing from vault %s. "
                       "Once the source is repaired, the same command brings that in",
                       t->name);
    return OK;
}
