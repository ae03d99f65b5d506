/* Holding the sites against each other and against the journal, and refilling them. */
#include "base/clock.h"
#include "base/file.h"
#include "base/threads.h"
#include "format/layout.h"
#include "store/dispersal/internal.h"

/* Each blob that is being mended is in memory two or three times over. */
enum { BATCH_NAMES = 64, MAX_THREADS_FOR_SHARES = 4 };

void site_tally_add(site_tally *tally, share_code code, site_set good, site_set bad, site_set mended) {
    for (size_t i = 0; i < code.count; i++) {
        tally->bad[i] += site_set_has(bad & ~mended, i);
        tally->mended[i] += site_set_has(mended, i);
    }
    tally->most_lacking = GREATER(tally->most_lacking, code.count - site_set_size(good | mended));
}

typedef struct {
    dispersal *d;
    const site_auditor *auditor;
    site_view view;
    double caught_up_at;
    strings batch;        /* the names to read from every site */
    pthread_mutex_t lock; /* of all below */
    site_tally *tally;
    site_set dropped_out; /* the sites that failed to answer at some point */
    bool has_skipped;     /* a needed blob, which may be readable another time */
} audit;

static void audit_free(audit *run) {
    strings_free(&run->batch);
}

static void count(audit *run, site_set good, site_set bad, site_set mended) {
    LOCK(&run->lock);
    site_tally_add(run->tally, run->d->code, good, bad, mended);
}

static void note_answers(audit *run, site_set answered) {
    LOCK(&run->lock);
    run->dropped_out |= run->view.current & ~answered;
}

static void note_skipped(audit *run) {
    LOCK(&run->lock);
    run->has_skipped = true;
}

static STATUS is_still(const audit *run, const char *name, const blob_facts *before, bool *is_same) {
    blob_facts now = {0};
    TRY(run->auditor->catch_up(run->auditor->context));
    TRY(run->auditor->look_up(run->auditor->context, name, &now));
    *is_same = now.need == before->need && digest_equal(&now.hash, &before->hash);
    return OK;
}

/* A blob that cannot be read at all is for the rest of the check to name. */
static status inspect_one(void *context, size_t index) {
    audit *run = context;
    const char *name = run->batch.at[index];
    blob_facts facts = {0};
    TRY(run->auditor->look_up(run->auditor->context, name, &facts));
    blob_test by_hash = test_of_hash(&facts.hash);
    SCOPED(buf) bytes = {0};
    site_verdicts verdicts;
    status result = dispersal_inspect(&run->d->base, name, MAX_COPY_BYTES,
                                      digest_is_zero(&facts.hash) ? NULL : &by_hash, &bytes, &verdicts);
    if (!is_missing_or_damaged(result))
        TRY(result);
    bool may_be_readable = result == OK || (result == ERR_DAMAGED && failed_in_medium());
    if (verdicts.good)
        note_answers(run, verdicts.good | verdicts.bad);
    bool is_same = true;
    if (verdicts.bad || !verdicts.good)
        TRY(is_still(run, name, &facts, &is_same));
    if (!is_same || facts.need == BLOB_IS_LEFT_OVER)
        return OK;

    if (!verdicts.good && may_be_readable && facts.need == BLOB_IS_NEEDED)
        note_skipped(run);
    site_set mended = run->auditor->repairs ? verdicts.bad : 0;
    if (mended)
        TRY(dispersal_mend(&run->d->base, name, buf_span(&bytes), mended));
    if (facts.need == BLOB_IS_NEEDED && (verdicts.good || is_cut_into_shares(name)))
        count(run, verdicts.good, verdicts.bad, mended);
    return OK;
}

static STATUS inspect_batch(audit *run) {
    size_t threads = store_parallel_calls(&run->d->base);
    if (run->batch.n && is_cut_into_shares(run->batch.at[0]))
        threads = MAX_THREADS_FOR_SHARES;
    TRY(run_in_parallel(run->batch.n, threads, inspect_one, run));
    strings_free(&run->batch);
    return run->auditor->keep_alive(run->auditor->context);
}

static STATUS add_to_batch(audit *run, const char *name) {
    strings_add(&run->batch, name);
    bool has_shares = is_cut_into_shares(name);
    return run->batch.n == (has_shares ? MAX_THREADS_FOR_SHARES : BATCH_NAMES) ? inspect_batch(run) : OK;
}

static site_set holders_of_right_size(const audit *run, const holding *held, uint64_t blob_size) {
    site_set found = 0;
    for (size_t i = 0; i < run->view.count; i++)
        if (!blob_size || held->sizes[i] == stripe_count(run->d->code, blob_size) * SHARE_BLOCK)
            found |= site_bit(i);
    return found & held->holders;
}

/* Another machine may have deleted the blob while the sites were being listed. */
static STATUS look_up_afresh(audit *run, const holding *held, blob_facts *facts) {
    if (run->caught_up_at < held->listed_at) {
        run->caught_up_at = clock_seconds();
        TRY(run->auditor->catch_up(run->auditor->context));
    }
    *facts = (blob_facts){0};
    return run->auditor->look_up(run->auditor->context, held->name, facts);
}

static STATUS audit_shares(audit *run, const holding *held, blob_facts facts) {
    site_set good = holders_of_right_size(run, held, facts.size);
    site_set bad = held->answered & run->view.current & ~good;
    if (bad)
        TRY(look_up_afresh(run, held, &facts));
    if (bad && run->auditor->repairs && facts.need != BLOB_IS_LEFT_OVER &&
        site_set_size(good) >= run->d->code.need)
        return add_to_batch(run, held->name);
    if (facts.need == BLOB_IS_NEEDED)
        count(run, good, bad, 0);
    return OK;
}

static STATUS remove_from_holders(const audit *run, const holding *held) {
    SCOPED(call_group) group = {0};
    for (size_t i = 0; i < run->view.count; i++)
        if (site_set_has(held->holders, i))
            TRY(group_run(&group, i, remove_call_new(run->d, i, held->name)));
    return OK;
}

/* A copy is put on the decider first, so one that is on its way is there by now. */
static STATUS remove_if_left_over(audit *run, const holding *held) {
    size_t decider = run->view.decider;
    if (decider == NO_SITE || !run->auditor->repairs || !run->auditor->may_delete ||
        site_set_has(held->holders, decider) || site_set_size(held->holders) > run->view.count / 2)
        return OK;
    blob_facts facts;
    SCOPED(call_group) group = {0};
    TRY(look_up_afresh(run, held, &facts));
    status result = group_run(&group, decider, get_call_new(run->d, decider, held->name, MAX_COPY_BYTES));
    if (facts.need == BLOB_IS_NEEDED || result != ERR_NOT_FOUND)
        return is_missing_or_damaged(result) ? OK : result;
    return remove_from_holders(run, held);
}

/* The decider may have been put back from an old copy. A small file gets its own name only after its entry,
 * so this is none that is on its way. Its spare may be, and is left to a prune. */
static STATUS remove_if_only_put_back(audit *run, const holding *held) {
    parsed_name name = layout_parse(held->name);
    site_set deniers = held->answered & ~held->holders & ~run->view.filling;
    if (!run->auditor->repairs || !run->auditor->may_delete || name.is_spare ||
        !layout_is_small_file(name.kind) || site_set_size(deniers) < read_quorum(run->d->code))
        return OK;
    blob_facts facts;
    TRY(look_up_afresh(run, held, &facts));
    return facts.need == BLOB_IS_LEFT_OVER ? remove_from_holders(run, held) : OK;
}

static status audit_name(void *context, const holding *held) {
    audit *run = context;
    blob_facts facts = {0};
    TRY(run->auditor->keep_alive(run->auditor->context));
    note_answers(run, held->answered);
    if (layout_unfinished_stem(held->name) != SIZE_MAX)
        return OK;
    TRY(run->auditor->look_up(run->auditor->context, held->name, &facts));
    if (is_cut_into_shares(held->name))
        return audit_shares(run, held, facts);
    if (facts.need == BLOB_IS_NEEDED)
        return add_to_batch(run, held->name);
    bool is_on_decider = run->view.decider != NO_SITE && site_set_has(held->holders, run->view.decider);
    if (!is_on_decider)
        return layout_parse(held->name).kind == BLOB_FOREIGN ? OK : remove_if_left_over(run, held);
    if (facts.need == BLOB_IS_LEFT_OVER)
        return remove_if_only_put_back(run, held);
    bool is_to_spread = facts.need == BLOB_IS_OPTIONAL && held->holders != held->answered;
    return run->auditor->repairs && is_to_spread ? add_to_batch(run, held->name) : OK;
}

/* A site can do with one copy of its label, so a bad one costs no margin. */
static STATUS audit_labels(audit *run) {
    uint64_t *counts = run->auditor->repairs ? run->tally->mended : run->tally->bad;
    for (size_t i = 0; i < run->view.count; i++) {
        bool has_bad_copy = false;
        if (site_set_has(run->view.current, i))
            TRY(label_check(link_store(run->d->sites[i].link), run->auditor->repairs, &has_bad_copy));
        counts[i] += has_bad_copy;
    }
    return OK;
}

status dispersal_begin_repair(store *s) {
    dispersal *d = (dispersal *)s;
    site_view view;
    site_set behind;
    TRY(sites_view(d, VIEW_AFRESH, &view));
    TRY(view_to_write(d, &view));
    TRY(read_missed_shares(d, &view, &behind));
    if (behind)
        TRY(put_note(d, view.decider, REPAIR_NOTE));
    for (size_t i = 0; i < view.count; i++)
        if (site_set_has(view.current, i) && site_set_has(behind, view.labels[i].share))
            TRY(remove_note(d, view.decider, view.labels[i].share));
    return OK;
}

static STATUS finish_repair(audit *run) {
    dispersal *d = run->d;
    site_view now;
    TRY(view_to_write(d, &now));
    if (!arrangement_equal(&now.all, &run->view.all))
        return failure(ERR_FAILED, "the stores were changed while they were being repaired. Run this again");
    site_set refilled = run->view.current & now.current & ~run->dropped_out;
    TRY(note_missed_sites(d, &now, refilled));
    /* The others may then lack what could not be read, so the sites have yet to be compared. */
    if (refilled != run->view.current || run->has_skipped)
        return put_note(d, now.decider, REPAIR_NOTE);
    for (size_t i = 0; i < now.count; i++) {
        if (!site_set_has(refilled & now.filling, i))
            continue;
        now.labels[i].is_filling = false;
        TRY(label_put(link_store(d->sites[i].link), &now.labels[i]));
    }
    return remove_note(d, now.decider, REPAIR_NOTE);
}

status dispersal_audit(store *s, const site_auditor *auditor, site_tally *tally) {
    SCOPED(audit) run = {
        .d = (dispersal *)s, .auditor = auditor, .tally = tally, .has_skipped = auditor->is_incomplete};
    TRY(auditor->repairs ? view_to_write(run.d, &run.view) : sites_view(run.d, VIEW_AFRESH, &run.view));
    TRY(audit_labels(&run));
    for (size_t i = 0; i < LAYOUT_FOLDER_COUNT; i++) {
        site_set sites = run.view.current;
        if (is_cut_into_shares(layout_folders[i]))
            sites |= sites_in_state(&run.view, SITE_OUTDATED);
        TRY(sites_list(run.d, &run.view, sites, layout_folders[i], audit_name, &run));
        TRY(inspect_batch(&run));
    }
    if (!auditor->repairs)
        return OK;
    TRY(add_to_batch(&run, layout_reserve().s));
    TRY(inspect_batch(&run));
    return finish_repair(&run);
}

void site_conditions_free(site_conditions *conditions) {
    for (size_t i = 0; i < MAX_SITES; i++)
        free(conditions->at[i].trouble);
}

status dispersal_conditions(store *s, site_conditions *out) {
    dispersal *d = (dispersal *)s;
    site_view view;
    site_set behind = 0;
    TRY(sites_view(d, VIEW_AFRESH, &view));
    if (view.decider != NO_SITE)
        TRY(read_missed_shares(d, &view, &behind));
    for (size_t i = 0; i < view.count; i++) {
        site_condition *own = &out->at[i];
        const site_label *label = &view.labels[i];
        own->is_decider = site_set_has(view.labelled, i) && label->share == view.all.decider;
        if (!site_set_has(view.current, i)) {
            own->trouble = site_describe(d, &view, i);
            continue;
        }
        bool is_noted =
            site_set_has(behind, label->share) || (site_set_has(behind, REPAIR_NOTE) && i != view.decider);
        own->is_behind = is_noted || label->is_filling || label->is_taking_over;
    }
    return OK;
}
