#include "client/fallbacks.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/admin/erased_check.h"
#include "client/admin/fallback_check.h"
#include "client/requests.h"
#include "client/upkeep/dead_bytes.h"
#include "client/upkeep/prune.h"

status fallbacks_get(const vault *v, fallback_summary *out) {
    *out = (fallback_summary){0};
    if (v->s->self->kind != MEMBER_USER)
        return OK;
    status result = ask_get_fallbacks(v->s->storage, &(get_fallbacks_request){.vault = v->id}, out);
    return result == ERR_DENIED && !member_is_admin(v->s->self) ? OK : result;
}

bool fallbacks_are_stored(const fallback_summary *kept) {
    return fallback_summary_groups(kept) || kept->has_remains;
}

static char *describe_end(const fallback_summary *kept) {
    bool is_running = kept->until > clock_unix();
    if (kept->is_held && is_running)
        return xprintf("%s, and for as long as a snapshot is held", format_local_time(kept->until).s);
    if (kept->is_held)
        return xstrdup("no snapshot is held any more");
    return is_running ? xprintf("the first prune after %s", format_local_time(kept->until).s)
                      : xstrdup("the next prune");
}

status fallbacks_announce(const vault *v, fallback_summary *out) {
    const char *name = vault_head(v)->name;
    TRY(fallbacks_get(v, out));
    AUTO_FREE char *end = describe_end(out);
    if (out->erased) {
        warning("the old ciphertext of vault %s is still stored, with %s, until %s. The server gives it to "
                "no reader. An admin can delete it now with: reed rekey %s --confirm, or undo the erase "
                "with: reed rekey %s --revert",
                name, counted(out->erased, "erased snapshot").s, end, name, name);
    } else if (fallback_summary_groups(out)) {
        warning(
            "the old ciphertext of vault %s is still stored, until %s. The server gives it to no reader. An "
            "admin can verify the vault and delete it now with: reed rekey %s --confirm",
            name, end, name);
    } else if (out->has_remains) {
        warning("the old ciphertext of vault %s is still stored, until the next prune", name);
    }
    return OK;
}

static STATUS end_fallbacks(const vault *v, const fallback_summary *kept, fallback_groups groups) {
    return ask_end_fallbacks(
        v->s->storage, &(end_fallbacks_request){.vault = v->id, .groups = groups, .entry = kept->entry});
}

/* The records are fetched afterwards, so that the keys that are verified are at least as new. */
static STATUS get_for_verifying(vault *v, fallback_summary *kept) {
    TRY(fallbacks_get(v, kept));
    return fallback_summary_groups(kept) ? vault_refresh(v) : OK;
}

static STATUS require_none_left(const vault *v) {
    fallback_summary left;
    TRY(fallbacks_get(v, &left));
    if (fallback_summary_groups(&left))
        return failure(ERR_FAILED,
                       "vault %s still keeps old ciphertext, because a store is behind or more was replaced "
                       "meanwhile. Repeat this once every store is up to date",
                       vault_head(v)->name);
    return OK;
}

/* The erase may have been cut short, or a recovery may have taken its retirements back. What is retired here
 * is kept along with the erased snapshots, so `kept` is fetched again. */
static STATUS retire_what_the_erase_left(vault *v, fallback_summary *kept) {
    replacement_report report = {0};
    uint64_t erased = kept->erased;
    TRY(retire_all_dead_bytes(v, &report));
    if (report.met_damage || report.left)
        return failure(ERR_DAMAGED, "damage hides which bundles hold erased bytes, or keeps them in use");
    if (report.retired == 0)
        return OK;
    TRY(get_for_verifying(v, kept));
    if (kept->erased > erased)
        return failure(ERR_STALE, "more was erased in vault %s while it was being verified, so the old stays",
                       vault_head(v)->name);
    return verify_replacements(v, kept, fallback_summary_groups(kept) | FALLBACKS_OF_STATES);
}

status fallbacks_confirm(vault *v, fallback_summary *before) {
    if (!member_is_admin(v->s->self))
        return failure(ERR_DENIED, "access denied: only an admin may confirm what was replaced in a vault");
    TRY(get_for_verifying(v, before));
    fallback_groups groups = fallback_summary_groups(before);
    if (groups) {
        status result = verify_replacements(v, before, groups | FALLBACKS_OF_STATES);
        if (result == OK && before->erased)
            result = retire_what_the_erase_left(v, before);
        if (result == ERR_DAMAGED)
            return failure(result,
                           "%s. Nothing was deleted. To go back to what is kept, run: reed rekey %s --revert",
                           status_message(), vault_head(v)->name);
        TRY(result);
        TRY(end_fallbacks(v, before, fallback_summary_groups(before)));
        TRY(require_none_left(v));
    }
    /* This also finishes a confirmation that was cut short after the fallbacks had ended. */
    prune_reply pruned;
    TRY(prune_run(v->s, DEFAULT_ABANDON_SECONDS, &pruned));
    fallback_summary left;
    TRY(fallbacks_announce(v, &left));
    if (left.has_remains)
        return failure(ERR_FAILED,
                       "the prune could not remove all the old ciphertext of vault %s. See to what it has "
                       "warned of, and repeat this",
                       vault_head(v)->name);
    return OK;
}

static STATUS revert(const vault *v, end_fallbacks_request request) {
    request.vault = v->id;
    request.reverts = true;
    progress_begin("going back", 0, false);
    status result = ask_end_fallbacks(v->s->storage, &request);
    progress_end();
    return result;
}

/* The pieces come back first, since what has replaced the originals' metadata may be garbage. */
status fallbacks_revert(vault *v, bool *kept_stand_ins) {
    fallback_summary kept;
    TRY(revert(v, (end_fallbacks_request){.groups = FALLBACKS_OF_PIECES}));
    TRY(fallbacks_get(v, &kept));
    if (!kept.erased)
        return OK;
    status result = verify_erased_snapshots(v);
    *kept_stand_ins = result == ERR_DAMAGED;
    if (*kept_stand_ins)
        warning("in vault %s, %s", vault_head(v)->name, status_message());
    else
        TRY(result);
    return revert(v, (end_fallbacks_request){.groups = FALLBACKS_OF_PIECES | FALLBACKS_OF_ERASED,
                                             .keeps_stand_ins = *kept_stand_ins});
}

static STATUS settle_group(vault *v, const fallback_summary *kept, fallback_groups group, bool *reverted) {
    status result = verify_replacements(v, kept, group);
    if (result == OK)
        return end_fallbacks(v, kept, group);
    if (result != ERR_DAMAGED)
        return result;
    if (group == FALLBACKS_OF_STATES)
        return OK;
    warning("in vault %s, %s. Going back to what that has replaced", vault_head(v)->name, status_message());
    *reverted = true;
    return revert(v, (end_fallbacks_request){.groups = group});
}

static STATUS require_sound_retirements(vault *v, const fallback_summary *kept) {
    status result = verify_replacements(v, kept, FALLBACKS_OF_RETIREMENTS);
    if (result != ERR_DAMAGED)
        return result;
    return failure(
        result,
        "%s. To go back to what that has replaced, which also undoes the erase, run: reed rekey %s --revert",
        status_message(), vault_head(v)->name);
}

/* A wrapped package is not verified while it is retired, so retirements come before packages. */
status fallbacks_settle(vault *v, fallback_groups groups, bool *reverted) {
    static const fallback_groups in_order[] = {FALLBACKS_OF_OBJECTS, FALLBACKS_OF_RETIREMENTS,
                                               FALLBACKS_OF_PACKAGES, FALLBACKS_OF_STATES};
    if (!member_is_admin(v->s->self))
        return OK;
    fallback_summary kept;
    TRY(get_for_verifying(v, &kept));
    groups &= fallback_summary_groups(&kept);
    /* Confirming the retirements would destroy the erased snapshots, and going back would undo the erase. */
    fallback_groups staying = kept.erased ? groups & FALLBACKS_OF_RETIREMENTS : 0;
    for (size_t i = 0; i < COUNT(in_order); i++)
        if (groups & ~staying & in_order[i])
            TRY(settle_group(v, &kept, in_order[i], reverted));
    return staying ? require_sound_retirements(v, &kept) : OK;
}
