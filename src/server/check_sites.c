/* The steps of a check that concern the sites of a dispersal: taking them in, comparing them, refilling them,
 * and saying how many more could be lost. Only staff compare or refill them, since that reads all vaults'
 * blobs. */
#include "base/text.h"
#include "base/threads.h"
#include "journal/turn.h"
#include "server/check.h"
#include "server/trash.h"

static store *dispersal_of(const checking *check) {
    store *data = check->request->repo->data;
    return store_is_dispersed(data) ? data : NULL;
}

static bool refills_sites(const checking *check) {
    return check->args.repair && check->is_staff && dispersal_of(check);
}

/* The other sites can still be repaired if one cannot be taken in. */
status check_take_in_sites(checking *check) {
    if (!refills_sites(check))
        return OK;
    arrangement_change wanted = {.decider = KEEP_DECIDER,
                                 .takes_in_empty_sites = true,
                                 .despite_loss = check->args.despite_loss,
                                 .has_single_writer = check->request->repo->has_single_writer};
    status result = dispersal_rearrange(dispersal_of(check), &wanted);
    if (result != ERR_FAILED && result != ERR_USAGE)
        TRY(result);
    AUTO_FREE char *refusal = result == OK ? NULL : xstrdup(status_message());
    result = dispersal_begin_repair(dispersal_of(check));
    if (refusal && result != OK)
        return failure(result, "%s", refusal);
    if (refusal)
        check_note_problem(check, "%s", refusal);
    return result;
}

/* An empty store may be a disk that is not mounted, and has the very shares that are lacking. */
status check_may_give_up(checking *check, bool *may_give_up) {
    const char *url = NULL;
    if (!check->args.despite_loss)
        TRY(store_find_filling_site(check->request->repo->data, &url));
    *may_give_up = !url;
    if (url && !check->has_spared_blobs)
        check_note_problem(
            check,
            "nothing is given up, since the store %s was found empty and may only be out of place. "
            "Bring it back, and repair again. If it is lost for good, run: reed repair --despite-loss",
            url);
    check->has_spared_blobs |= url != NULL;
    return OK;
}

void check_note_unreadable_blob(checking *check) {
    if (!dispersal_of(check))
        return;
    share_code code = dispersal_code(dispersal_of(check));
    check->sites.most_lacking = GREATER(check->sites.most_lacking, code.count - code.need + 1);
}

static STATUS explain_if_full(status refilled) {
    if (refilled != ERR_FULL)
        return refilled;
    return failure(ERR_FULL,
                   "%s. No prune frees anything while a store is behind. Give it more room, or use other "
                   "stores with: reed move",
                   status_message());
}

status check_shares_of_blob(checking *check, const loaded_blob *blob) {
    if (!check->is_staff || !blob->sites.good)
        return OK;
    site_set mended = refills_sites(check) && blob->condition == CONDITION_SOUND ? blob->sites.bad : 0;
    if (mended)
        TRY(explain_if_full(
            dispersal_mend(dispersal_of(check), blob->row.name.s, buf_span(&blob->bytes), mended)));
    /* The listings show the other bad shares, which must not be counted twice. */
    LOCK(&check->lock);
    site_tally_add(&check->sites, dispersal_code(dispersal_of(check)), blob->sites.good, blob->sites.rotten,
                   mended);
    return OK;
}

/* A blob that no entry names may be a running backup's, and about to be entered. */
static STATUS look_up_blob(const checking *check, const char *name, blob_facts *out) {
    catalog *c = check->request->repo->catalog;
    blob_row row;
    TRY(blobs_find(c, name, &row));
    if (row.id) {
        *out = (blob_facts){.need = row.id <= check->newest ? BLOB_IS_NEEDED : BLOB_IS_OPTIONAL,
                            .size = row.size};
        return OK;
    }
    OWNED(db) conn = NULL;
    bool is_in_trash;
    TRY(catalog_read(c, &conn));
    TRY(blobs_is_known(conn, name, &is_in_trash));
    out->need = is_in_trash ? BLOB_IS_LEFT_OVER : BLOB_IS_OPTIONAL;
    return OK;
}

static STATUS look_up_small_file(const checking *check, const char *name, blob_facts *out) {
    OWNED(db) conn = NULL;
    small_file file;
    parsed_name parsed = layout_parse(name);
    TRY(catalog_read(check->request->repo->catalog, &conn));
    TRY(small_files_find(conn, layout_original(name).s, &file));
    if (file.tag && (!parsed.is_spare || parsed.tag == file.tag))
        *out = (blob_facts){.need = BLOB_IS_NEEDED, .hash = file.hash};
    return OK;
}

/* An entry that is not finished may still be on its way to some sites. */
static STATUS look_up_in_journal(const checking *check, parsed_name name, blob_facts *out) {
    journal_position position;
    TRY(position_get(check->request->repo->catalog, &position));
    uint32_t finished = position.number - (position.stage == ENTRY_UNDECIDED);
    if (name.kind == BLOB_START ? name.number == position.line.start : name.number <= finished)
        out->need = BLOB_IS_NEEDED;
    else if (name.kind != BLOB_START)
        out->need = BLOB_IS_OPTIONAL;
    return OK;
}

static status look_up(void *context, const char *name, blob_facts *out) {
    const checking *check = context;
    parsed_name parsed = layout_parse(name);
    *out = (blob_facts){.need = BLOB_IS_LEFT_OVER};
    if (layout_holds_pieces(name))
        return look_up_blob(check, name, out);
    if (!parsed.set_aside && layout_is_small_file(parsed.kind))
        return look_up_small_file(check, name, out);
    if (parsed.kind == BLOB_ENTRY || parsed.kind == BLOB_HASHED_ENTRY || parsed.kind == BLOB_START)
        return look_up_in_journal(check, parsed, out);
    if (parsed.kind != BLOB_FOREIGN)
        out->need = BLOB_IS_OPTIONAL;
    return OK;
}

static status catch_up(void *context) {
    const checking *check = context;
    return journal_catch_up_fully(check->request->repo->journal);
}

static status keep_alive(void *context) {
    const checking *check = context;
    return request_keep_alive(check->request);
}

static STATUS audit_sites(checking *check) {
    journal *j = check->request->repo->journal;
    bool is_unbroken = journal_require_unbroken(j) == OK;
    site_auditor auditor = {.repairs = refills_sites(check),
                            .may_delete = is_unbroken,
                            .is_incomplete = check->has_spared_blobs,
                            .look_up = look_up,
                            .catch_up = catch_up,
                            .keep_alive = keep_alive,
                            .context = check};
    /* What a crash left on only some sites is no damage, and the next writer would finish it anyway. */
    if (is_unbroken)
        BEST_EFFORT(journal_settle(j));
    TRY(explain_if_full(dispersal_audit(dispersal_of(check), &auditor, &check->sites)));
    return auditor.repairs && is_unbroken ? empty_trash(check->request) : OK;
}

static void report_site(checking *check, size_t number, const site_condition *condition) {
    const char *url = dispersal_url(dispersal_of(check), number);
    checked_site *site = vec_push(&check->report.dispersal.sites);
    *site = (checked_site){.is_in_use = !condition->trouble,
                           .is_decider = condition->is_decider,
                           .is_behind = condition->is_behind,
                           .bad = check->sites.bad[number],
                           .mended = check->sites.mended[number]};
    snprintf(site->url, sizeof site->url, "%s", url);
    if (condition->trouble)
        check_note_problem(check, "%s", condition->trouble);
    else if (site->bad)
        check_note_problem(check, "the store %s has %s wrong or not at all", url,
                           counted(site->bad, "file").s);
    else if (site->is_behind)
        check_note_problem(check, "the store %s may have missed writes or deletions", url);
}

status check_sites(checking *check) {
    if (!dispersal_of(check))
        return OK;
    if (check->is_staff)
        TRY(audit_sites(check));
    SCOPED(site_conditions) conditions = {0};
    TRY(dispersal_conditions(dispersal_of(check), &conditions));

    share_code code = dispersal_code(dispersal_of(check));
    size_t doubtful = 0;
    for (size_t i = 0; i < code.count; i++) {
        report_site(check, i, &conditions.at[i]);
        doubtful += conditions.at[i].trouble || (conditions.at[i].is_behind && !check->is_staff);
    }
    check->report.dispersal.need = (uint32_t)code.need;
    check->report.dispersal.fewest_shares =
        (uint32_t)(code.count - GREATER(doubtful, check->sites.most_lacking));
    return OK;
}
