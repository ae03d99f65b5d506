/* The stores to which a repository moves: whether they may be used, and whether an earlier run has begun to
 * fill them.
 *
 * A run that goes on with an earlier one deletes from them all that the repository lacks. So it must be sure
 * that nobody has put them to another use since. */
#include "base/file.h"
#include "base/operation.h"
#include "base/text.h"
#include "server/first_line.h"
#include "server/move/move.h"
#include "store/dispersal/dispersal.h"
#include "store/place.h"

static void add_addresses(const repository *repo, const locations *where, strings *out) {
    vec_each (site, &where->sites)
        strings_add(out, *site);
    if (where->sites.n == 0)
        strings_add(out, where->data_store ? where->data_store : repo->address);
    if (where->key_store)
        strings_add(out, where->key_store);
}

/* One store's files would pass for the other's, and be deleted with them. */
static STATUS require_outside_folders(const char *inner, const char *outer) {
    int length = (int)(names_a_scheme(outer) ? strcspn(outer, "?") : strlen(outer));
    for (size_t i = 0; i < LAYOUT_FOLDER_COUNT; i++) {
        AUTO_FREE char *folder = xprintf("%.*s/%s", length, outer, layout_folders[i]);
        if (store_address_lies_within(inner, folder))
            return failure(ERR_USAGE,
                           "%s lies in a folder that belongs to the store %s. Choose another place", inner,
                           outer);
    }
    return OK;
}

static STATUS require_apart(const repository *repo, const locations *wanted) {
    SCOPED(strings) former = {0};
    SCOPED(strings) next = {0};
    add_addresses(repo, &repo->where, &former);
    add_addresses(repo, wanted, &next);
    vec_each (from, &former) {
        vec_each (to, &next) {
            TRY(require_outside_folders(*to, *from));
            TRY(require_outside_folders(*from, *to));
        }
    }
    return OK;
}

static STATUS has_claim(const repository *repo, store *s, bool *is_claimed) {
    SCOPED(buf) id = {0};
    status result = store_get(s, layout_move_claim().s, sizeof repo->id, &id);
    *is_claimed = result == OK && span_equal(buf_span(&id), SPAN_OF(repo->id));
    return is_missing_or_damaged(result) ? OK : result;
}

static STATUS put_claims(const repository *target) {
    span id = SPAN_OF(target->id);
    TRY(store_put(target->data, layout_move_claim().s, &id, 1));
    return target->keys == target->data ? OK : store_put(target->keys, layout_move_claim().s, &id, 1);
}

static status all_is_needed(void *context, const char *name, blob_facts *out) {
    (void)context, (void)name;
    out->need = BLOB_IS_NEEDED;
    return OK;
}

static status keep_going(void *context) {
    (void)context;
    return check_cancelled();
}

/* A run that was cut short may have left a blob on only some of the sites. */
static STATUS level_sites(const repository *target) {
    if (!store_is_dispersed(target->data))
        return OK;
    site_tally tally = {0};
    site_auditor auditor = {
        .repairs = true, .look_up = all_is_needed, .catch_up = keep_going, .keep_alive = keep_going};
    arrangement_change wanted = {
        .takes_in_empty_sites = true, .despite_loss = true, .has_single_writer = target->has_single_writer};
    TRY(dispersal_rearrange(target->data, &wanted));
    TRY(dispersal_begin_repair(target->data));
    return dispersal_audit(target->data, &auditor, &tally);
}

static STATUS begin_anew(const repository *repo, const locations *wanted, repository *target) {
    if (wanted->sites.n)
        TRY(dispersal_create(&wanted->sites, wanted->need, repo->has_single_writer));
    TRY(repository_open_elsewhere(repo, wanted, target));
    TRY(repository_require_unused_stores(target));
    TRY(repository_try_stores(target));
    TRY(repository_write_locations(repo, layout_move_note(MOVE_TO).s, wanted));
    return put_claims(target);
}

static STATUS open_if_begun(const repository *repo, const locations *wanted, repository *target,
                            bool *is_begun) {
    SCOPED(locations) earlier = {0};
    *is_begun = false;
    status result = repository_read_locations(repo, layout_move_note(MOVE_TO).s, &earlier);
    if (result != OK || !locations_have_same_stores(&earlier, wanted))
        return result == ERR_NOT_FOUND ? OK : result;
    /* Sites that have been emptied since do not open. A new beginning says what else may be wrong. */
    if (repository_open_elsewhere(repo, wanted, target) != OK)
        return check_cancelled();
    TRY(has_claim(repo, target->data, is_begun));
    return *is_begun ? has_claim(repo, target->keys, is_begun) : OK;
}

status move_open_target(const repository *repo, const locations *wanted, repository *target) {
    bool is_begun;
    TRY(require_apart(repo, wanted));
    TRY(open_if_begun(repo, wanted, target, &is_begun));
    if (is_begun)
        return level_sites(target);
    repository_free(target);
    return begin_anew(repo, wanted, target);
}
