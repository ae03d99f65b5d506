#include "client/upkeep/replacement.h"

#include "base/operation.h"
#include "client/backup/writer/object_sender.h"
#include "client/fallbacks.h"
#include "client/upkeep/new_homes.h"

/* A later attempt reuses what the earlier ones stored, so it takes little more than walking the snapshots. */
enum { MOST_ATTEMPTS = 5 };

typedef struct {
    const package_chooser *chooser;
    replacement_report *report;
    new_homes *homes;
    chunk_census census;
    diskmap leaving;    /* the chosen packages */
    diskmap uses;       /* the chunk_places to put into substitutions */
    diskmap sought;     /* the fingerprints that were asked for in this round */
    bool may_miss_uses; /* so that no package can be retired */
    uint64_t left;
    digests complete; /* the substitutions that place all that is in use of their packages */
} replacement;

static void replacement_free(replacement *r) {
    chunk_census_free(&r->census);
    diskmap_free(&r->leaving);
    diskmap_free(&r->uses);
    diskmap_free(&r->sought);
    free(r->complete.at);
}

bool may_replace_packages(const vault *v) {
    const record *head = vault_head(v);
    return !v->deletion.is_deleted && may_govern(head, v->s->self) && may_read(head, v->s->self) &&
           may_write(head, v->s->self);
}

static STATUS is_leaving(replacement *r, const digest *package, bool *leaving) {
    LOCK(&r->homes->lock);
    return diskmap_get(&r->leaving, SPAN_OF(*package), NULL, leaving);
}

/* An absent package whose substitution leads to a chosen one is replaced too, so that the way to a chunk
 * stays short. */
static status choose_dependents(void *context, const chunk_use *use) {
    replacement *r = context;
    span root = SPAN_OF(use->root->chunk.package);
    bool leaving = false, is_absent = false;
    for (size_t i = 1; i < use->place_count && !leaving; i++)
        TRY(is_leaving(r, &use->places[i].chunk.package, &leaving));
    if (leaving)
        TRY(diskmap_get(&r->census.absent, root, NULL, &is_absent));
    return is_absent ? diskmap_put(&r->leaving, root, span_text("")) : OK;
}

static STATUS seek_once(replacement *r, const chunk_use *use) {
    bool is_new;
    TRY(diskmap_add(&r->sought, SPAN_OF(use->root->chunk.fingerprint), &is_new));
    return is_new ? new_homes_seek(r->homes, use->root, use->user) : OK;
}

static status take_use(void *context, const chunk_use *use) {
    replacement *r = context;
    bool needs_home = false;
    for (size_t i = 0; i < use->place_count; i++) {
        chunk_place place = place_of_chunk(&use->places[i]);
        bool leaving;
        TRY(is_leaving(r, &place.package, &leaving));
        if (leaving)
            TRY(diskmap_put(&r->uses, SPAN_OF(place), span_text("")));
        needs_home |= leaving;
    }
    return needs_home ? seek_once(r, use) : OK;
}

/* The same chunk may lie in another package too, as when a backup has stored it again. `sought` has the
 * chunks that are still without a home, and then also each place that has been tried. */
static status try_other_place(void *context, const chunk_use *use) {
    replacement *r = context;
    chunk_place place = place_of_chunk(use->root);
    bool is_homeless, is_new = false;
    TRY(diskmap_get(&r->sought, SPAN_OF(place.fingerprint), NULL, &is_homeless));
    if (is_homeless)
        TRY(diskmap_add(&r->sought, SPAN_OF(place), &is_new));
    return is_new ? new_homes_seek(r->homes, use->root, use->user) : OK;
}

static STATUS walk_and_seek(replacement *r, chunk_use_visitor *visit) {
    TRY(new_homes_begin(r->homes, &r->leaving));
    return new_homes_finish(r->homes, chunk_census_walk(&r->census, visit, r));
}

/* Moves `key` on through the uses. `place` is NULL at the end. */
static STATUS next_use(replacement *r, buf *key, const chunk_place **place) {
    SCOPED(buf) unused = {0};
    bool found;
    TRY(diskmap_next(&r->uses, key, &unused, &found));
    *place = found ? (const chunk_place *)key->p : NULL;
    return OK;
}

static STATUS note_homeless(replacement *r, bool *any) {
    SCOPED(buf) key = {0};
    diskmap_free(&r->sought);
    *any = false;
    for (;;) {
        const chunk_place *place;
        extent home;
        bool found;
        TRY(next_use(r, &key, &place));
        if (!place)
            return OK;
        TRY(new_homes_find(r->homes, &place->fingerprint, &home, &found));
        if (!found)
            TRY(diskmap_put(&r->sought, SPAN_OF(place->fingerprint), span_text("")));
        *any |= !found;
    }
}

static STATUS find_homes(replacement *r) {
    bool any_homeless;
    TRY(walk_and_seek(r, take_use));
    TRY(note_homeless(r, &any_homeless));
    return any_homeless ? walk_and_seek(r, try_other_place) : OK;
}

/* The substitutions of an obscure package may lead anywhere. That matters unless the package is chosen, and
 * all that is in use of it has a new home. */
static STATUS note_obscure_packages_that_stay(replacement *r) {
    SCOPED(buf) id = {0};
    SCOPED(buf) unused = {0};
    r->may_miss_uses |= r->census.is_incomplete;
    while (!r->may_miss_uses) {
        bool found, leaving;
        TRY(diskmap_next(&r->census.obscure, &id, &unused, &found));
        if (!found)
            break;
        TRY(is_leaving(r, (const digest *)id.p, &leaving));
        r->may_miss_uses = !leaving;
    }
    return OK;
}

static STATUS note_obscure_chunks_without_home(replacement *r) {
    SCOPED(buf) key = {0};
    bool has_obscure;
    TRY(diskmap_has_any(&r->census.obscure, &has_obscure));
    while (has_obscure && !r->may_miss_uses) {
        const chunk_place *place;
        extent home;
        bool has_home;
        TRY(next_use(r, &key, &place));
        if (!place)
            break;
        TRY(new_homes_find(r->homes, &place->fingerprint, &home, &has_home));
        if (!has_home)
            TRY(diskmap_get(&r->census.obscure, SPAN_OF(place->package), NULL, &r->may_miss_uses));
    }
    return OK;
}

/* What is known of one package so far. */
typedef struct {
    digest package;
    extents homes;
    bool lacks_a_home;
} package_plan;

static void package_plan_free(package_plan *plan) {
    free(plan->homes.at);
}

/* Whether the vault's substitutions lead to all these homes already. */
static STATUS is_plan_known(replacement *r, const package_plan *plan, bool *is_known) {
    *is_known = true;
    for (size_t i = 0; i < plan->homes.n && *is_known; i++)
        TRY(chunk_census_has_substitute(&r->census, &plan->package, &plan->homes.at[i], is_known));
    return OK;
}

/* A substitution that lacks some chunks still heals the others. It leaves the plan empty. */
static STATUS send_plan(replacement *r, object_sender *sender, package_plan *plan) {
    bool is_complete = !plan->lacks_a_home && !r->may_miss_uses;
    bool is_needless = plan->homes.n == 0 || (!is_complete && !r->chooser->heals);
    if (plan->lacks_a_home)
        r->left++;
    if (!is_complete && !is_needless)
        TRY(is_plan_known(r, plan, &is_needless));
    if (!is_needless) {
        SCOPED(object) made = {.content = SECRET_BUF};
        digest id;
        substitution_encode(&plan->package, plan->homes.at, plan->homes.n, &made);
        TRY(object_sender_put_uncached(sender, &made, &id));
        if (is_complete)
            vec_add(&r->complete, id);
    }
    plan->homes.n = 0;
    plan->lacks_a_home = false;
    return OK;
}

static STATUS add_to_plan(replacement *r, const chunk_place *place, package_plan *plan) {
    extent home;
    bool found;
    plan->package = place->package;
    TRY(new_homes_find(r->homes, &place->fingerprint, &home, &found));
    if (found && plan->homes.n < BUNDLE_MAX_CHUNKS)
        vec_add(&plan->homes, home);
    else
        plan->lacks_a_home = true;
    return OK;
}

/* Chunks that follow each other in a bundle take the least room in that order. */
static int compare_homes(const void *a, const void *b) {
    const chunk_ref *x = &((const extent *)a)->chunk, *y = &((const extent *)b)->chunk;
    int order = digest_compare(&x->package, &y->package);
    return order ? order : ORDER(x->offset, y->offset);
}

static STATUS send_substitutions(replacement *r) {
    SCOPED(object_sender) sender = {0};
    SCOPED(package_plan) plan = {0};
    SCOPED(buf) key = {0};
    TRY(object_sender_open(&sender, r->census.v, NULL, r->homes->report));
    sender.token = r->homes->token;
    for (;;) {
        const chunk_place *place;
        TRY(next_use(r, &key, &place));
        if (!place || !digest_equal(&place->package, &plan.package)) {
            vec_sort(&plan.homes, compare_homes);
            TRY(send_plan(r, &sender, &plan));
        }
        if (!place)
            break;
        TRY(add_to_plan(r, place, &plan));
    }
    status result = object_sender_flush(&sender);
    if (sender.overtaken)
        return failure(ERR_STALE, "vault %s was rekeyed meanwhile", vault_head(sender.v)->name);
    return result;
}

static STATUS retire_packages(replacement *r) {
    const vault *v = r->census.v;
    retire_packages_request request = {.vault = v->id,
                                       .token = r->homes->token,
                                       .damage = r->census.damage,
                                       .snapshots = r->census.snapshot_set};
    size_t done = 0;
    do {
        retire_packages_reply reply;
        size_t count = LESSER(r->complete.n - done, (size_t)RETIRE_MAX_PACKAGES);
        request.substitutions = (id_list){.at = count ? r->complete.at + done : NULL, .n = count};
        TRY(ask_retire_packages(v->s->storage, &request, &reply));
        request.damage = reply.damage;
        r->report->retired += count;
        r->report->retired_bytes += reply.released_bytes;
        done += count;
    } while (done < r->complete.n);
    return OK;
}

static STATUS read_back_substitutions(replacement *r) {
    SCOPED(object_reader) objects = {.v = r->census.v, .reads_all = true};
    SCOPED(object) stored = {.content = SECRET_BUF};
    object_reader_expect(&objects, r->complete.at, r->complete.n);
    vec_each (id, &r->complete)
        TRY(object_reader_get(&objects, id, NULL, &stored));
    return OK;
}

static STATUS substitute_chosen_packages(replacement *r) {
    bool any_chosen, has_absent;
    TRY(r->chooser->choose(r->chooser->context, &r->census, &r->leaving));
    TRY(diskmap_has_any(&r->leaving, &any_chosen));
    TRY(diskmap_has_any(&r->census.absent, &has_absent));
    if (any_chosen && has_absent)
        TRY(chunk_census_walk(&r->census, choose_dependents, r));
    TRY(note_obscure_packages_that_stay(r));
    if (!any_chosen || (r->may_miss_uses && !r->chooser->heals))
        return OK;

    TRY(find_homes(r));
    TRY(note_obscure_packages_that_stay(r));
    TRY(note_obscure_chunks_without_home(r));
    TRY(send_substitutions(r));
    return read_back_substitutions(r);
}

/* What looks like damage may be the work of a forget and a prune, or of another compaction. */
static STATUS blame_changes_first(const replacement *r, status result) {
    bool met_damage = !r->chooser->heals && (r->may_miss_uses || r->left);
    if (result != ERR_DAMAGED && (result != OK || !met_damage))
        return result;
    status_saved outcome;
    status_save(&outcome, result);
    TRY(chunk_census_require_current(&r->census));
    return status_restore(&outcome);
}

static bool has_uploaded(const new_homes *homes) {
    return homes->report->bytes_uploaded || homes->report->metadata_uploaded;
}

static STATUS try_replacing(vault *v, const package_chooser *chooser, new_homes *homes,
                            replacement_report *report) {
    SCOPED(replacement) r = {.chooser = chooser, .report = report, .homes = homes};
    TRY(chunk_census_open(v, &r.census));
    TRY(blame_changes_first(&r, substitute_chosen_packages(&r)));
    if (has_uploaded(homes))
        TRY(retire_packages(&r));
    report->met_damage |= r.may_miss_uses;
    report->left += r.left;
    return OK;
}

static STATUS try_until_undisturbed(vault *v, const package_chooser *chooser, new_homes *homes,
                                    replacement_report *report) {
    for (int attempts = 1;; attempts++) {
        status result = try_replacing(v, chooser, homes, report);
        if (result != ERR_STALE && result != ERR_MISSING_REFERENCE)
            return result;
        if (attempts == MOST_ATTEMPTS)
            return failure(ERR_STALE, "%s, again and again. Try when fewer backups run", status_message());
        notice(NOTICE_DETAIL, "%s; going over its snapshots again", status_message());
        /* A prune may have taken what the last attempt stored. */
        if (result == ERR_MISSING_REFERENCE)
            diskmap_free(&homes->by_fingerprint);
        TRY(vault_refresh(v));
    }
}

/* No later run takes these uploads up, so a prune need not spare them. */
static STATUS end_failed_run(const new_homes *homes, status result) {
    status_saved outcome;
    status_save(&outcome, result);
    retire_packages_request nothing = {.vault = homes->v->id, .token = homes->token};
    retire_packages_reply unused;
    BEST_EFFORT(ask_retire_packages(homes->v->s->storage, &nothing, &unused));
    return status_restore(&outcome);
}

status replace_packages(vault *v, const package_chooser *chooser, replacement_report *report) {
    backup_report uploads = {0};
    SCOPED(new_homes) homes = {.v = v, .report = &uploads};
    random_bytes(&homes.token, sizeof homes.token);
    if (chooser->erases)
        run_token_mark_erasing(&homes.token);
    uint64_t retired_before = report->retired;
    fallback_summary kept;
    status result = try_until_undisturbed(v, chooser, &homes, report);
    if (result == OK && report->retired > retired_before && !chooser->erases)
        result = fallbacks_announce(v, &kept);
    report->stored_bytes += uploads.bytes_uploaded + uploads.metadata_uploaded;
    bool can_end_run = result != ERR_UNAVAILABLE && result != ERR_INTERRUPTED;
    return result != OK && can_end_run && has_uploaded(&homes) ? end_failed_run(&homes, result) : result;
}
