#include "client/backup/writer/writer.h"

#include "base/clock.h"
#include "base/operation.h"
#include "base/text.h"
#include "client/backup/writer/description.h"
#include "client/backup/writer/entry_counter.h"
#include "client/backup/writer/hard_links.h"
#include "client/backup/writer/healing.h"
#include "client/backup/writer/tree_builder.h"
#include "client/read/history.h"

enum { MOST_DRAFTS = 5, MOST_REKEYS = 50 };
/* How long a revocation that is under way may take to reach the vault. */
#define REVOCATION_SECONDS 30.0

/* What lasts from one draft to the next. */
typedef struct {
    session *s;
    vault *v;
    snapshot_source *source;
    const writer_options *options;
    backup_report *report;
    cache *cache; /* NULL until a source asks for a pipeline */
    job_identity job;
    bool distrusts_cache; /* because the vault lacked something that an earlier draft relied on */
} snapshot_writer;

struct snapshot_draft {
    snapshot_writer *writer;
    uint8_t format;  /* the repository's when the draft began */
    uint64_t damage; /* the vault's count of damage when the draft began */
    object_sender objects;
    const summary *reused; /* NULL unless the source reuses or edits a tree */

    /* The rest is set once the source has asked for a pipeline, or for an editor. */
    pipeline *pipeline;
    entry_reordering reordering;
    hard_link_memory hard_links;
    tree_builder *tree;    /* NULL in a dry run */
    entry_counter counter; /* takes the tree's place in a dry run */
    bool has_file_caches;
    earlier_files earlier;
    file_cache_writer file_cache;
};

static void snapshot_writer_free(snapshot_writer *w) {
    if (w->options->kept_cache)
        *w->options->kept_cache = TAKE(w->cache);
    cache_release(&w->cache);
    strings_free(&w->job.paths);
}

static void snapshot_draft_free(snapshot_draft *draft) {
    hard_link_memory_free(&draft->hard_links);
    tree_builder_release(&draft->tree);
    object_sender_free(&draft->objects);
    if (!draft->has_file_caches)
        return;
    file_cache_writer_free(&draft->file_cache);
    earlier_files_free(&draft->earlier);
}

status require_right_to_write(const vault *v) {
    const record *head = vault_head(v);
    if (v->objection)
        return failure(ERR_DAMAGED, "%s", v->objection);
    if (may_write(head, v->s->self))
        return OK;
    return failure(ERR_DENIED,
                   "access denied: %s may not write to vault %s. Its owner or an admin can change "
                   "that with: reed rekey %s --writers POLICY",
                   v->s->self->name, head->name, head->name);
}

/* An admin may edit the snapshots of a vault that they cannot back up into. */
static bool may_edit(const snapshot_writer *w) {
    return w->options->rewrite && !w->v->objection && may_upload(vault_head(w->v), w->s->self);
}

/* Loads the vault's newest key record. After a revocation, it waits for the rekey that must follow. */
static STATUS catch_up(const snapshot_writer *w) {
    vault *v = w->v;
    backoff pause = {.patience = LESSER(retry_patience(), REVOCATION_SECONDS)};
    do {
        TRY(vault_refresh(v));
        if (!may_edit(w))
            TRY(require_right_to_write(v));
    } while (!record_is_current(vault_head(v), v->s->roster) && backoff_wait(&pause));
    return check_cancelled();
}

static void identify_job(snapshot_writer *w) {
    job_identity *job = &w->job;
    job->withholds_contents = !may_read(vault_head(w->v), w->s->self);
    job->host = host_label(w->s, w->options->host);
    job->id = paths_label(w->s, &w->source->paths);
    for (size_t i = 0; i < sizeof job->id.b; i++)
        job->id.b[i] ^= job->host.b[i];
    strings_free(&job->paths);
    vec_each (path, &w->source->paths)
        strings_add(&job->paths, *path);
    sort_in_walk_order(&job->paths);
}

static STATUS open_cache(snapshot_writer *w) {
    if (!w->v)
        return OK;
    identify_job(w);
    if (!w->cache)
        w->cache = cache_open(w->v, &w->job.id);
    return cache_is_new(w->cache) ? cache_rebuild(w->cache, w->v) : OK;
}

/* Opens the caches for a draft, and drops from them what the vault no longer holds. */
static STATUS prepare_caches(snapshot_draft *draft, const pipeline_request *request) {
    snapshot_writer *w = draft->writer;
    TRY(open_cache(w));
    const char *directory = w->cache && request->uses_file_cache ? cache_directory(w->cache) : NULL;
    bool reads_every_file = request->changes.force || w->distrusts_cache;
    draft->earlier = earlier_files_open(reads_every_file ? NULL : directory, &w->job, &request->changes);
    draft->file_cache = file_cache_writer_none();
    draft->has_file_caches = true;
    if (!w->cache)
        return OK;

    vault_info info;
    TRY(vault_get_info(w->v, &draft->earlier.own.snapshot, &info));
    TRY(cache_revalidate(w->cache, w->v, &info, w->distrusts_cache));
    earlier_files_validate(&draft->earlier, w->v, w->cache, &info, w->options->dry_run);
    draft->damage = info.damage;
    if (directory && !w->options->dry_run)
        file_cache_writer_open(&draft->file_cache, directory, &w->job);
    return OK;
}

/* Sets up the stages after the pipeline. `first` is the one that the pipeline delivers to. */
static STATUS prepare_consumers(snapshot_draft *draft, const pipeline_request *request,
                                entry_consumer **first) {
    snapshot_writer *w = draft->writer;
    entry_consumer *last;
    if (w->options->dry_run) {
        draft->counter = entry_counter_new(w->report);
        last = &draft->counter.consumer;
    } else {
        TRY(object_sender_open(&draft->objects, w->v, w->cache, w->report));
        draft->tree = tree_builder_new(&draft->objects, &draft->file_cache, draft->format);
        draft->reordering = request->reordering;
        last = tree_builder_consumer(draft->tree);
    }
    draft->hard_links = hard_link_memory_new(last, w->report);
    *first = draft->reordering.collector ? draft->reordering.collector : &draft->hard_links.consumer;
    return OK;
}

status draft_open_pipeline(snapshot_draft *draft, const pipeline_request *request, pipeline **out) {
    const snapshot_writer *w = draft->writer;
    entry_consumer *consumer;
    TRY(prepare_caches(draft, request));
    TRY(prepare_consumers(draft, request, &consumer));
    pipeline_config config = {.s = w->s,
                              .v = w->v,
                              .format = draft->format,
                              .cache = w->cache,
                              .consumer = consumer,
                              .report = w->report,
                              .dry_run = w->options->dry_run,
                              .verifies = !w->options->dry_run && !w->options->no_extra_verify};
    if (w->cache)
        config.token = cache_token(w->cache);
    TRY(pipeline_start(&config, &draft->pipeline));
    progress_begin(w->options->origin ? "copying" : "backing up", 0, true);
    *out = draft->pipeline;
    return OK;
}

earlier_files *draft_earlier_files(snapshot_draft *draft) {
    return &draft->earlier;
}

void draft_reuse_tree(snapshot_draft *draft, const summary *original) {
    draft->reused = original;
}

status draft_edit_tree(snapshot_draft *draft, const summary *original, tree_editor *out) {
    const snapshot_writer *w = draft->writer;
    const pipeline_request without_file_cache = {0};
    entry_consumer *unused;
    draft->reused = original;
    TRY(prepare_caches(draft, &without_file_cache));
    TRY(prepare_consumers(draft, &without_file_cache, &unused));
    if (w->options->fate == ORIGINAL_ERASED)
        run_token_mark_erasing(&draft->objects.token);
    *out = (tree_editor){.consumer = tree_builder_consumer(draft->tree), .cache = w->cache};
    return OK;
}

static bool is_edit(const snapshot_draft *draft) {
    return draft->reused && draft->tree;
}

/* Runs the source, and waits until all that it gave has passed through the pipeline. */
static STATUS fill_draft(snapshot_draft *draft) {
    snapshot_source *from = draft->writer->source;
    status result = from->fill(from, draft, draft->writer->report);
    if (!draft->pipeline)
        return result;
    result = pipeline_finish(TAKE(draft->pipeline), result);
    progress_end();
    TRY(result);
    if (draft->reordering.replay)
        TRY(draft->reordering.replay(from, tree_builder_consumer(draft->tree)));
    return OK;
}

static STATUS try_commit(snapshot_draft *draft, const summary *contents, snapshot root) {
    const snapshot_writer *w = draft->writer;
    TRY(object_sender_put_summary(&draft->objects, contents, &root.summary));
    TRY(object_sender_flush(&draft->objects));
    TRY(check_cancelled());
    const run_token *token = &draft->objects.token;
    if (is_edit(draft))
        TRY(vault_commit_in_place(w->v, &root, token, draft->damage, &w->options->replaces->id,
                                  w->options->fate));
    else
        TRY(vault_commit(w->v, &root, token, draft->damage));
    w->report->snapshot = root.id;
    return OK;
}

/* A copy must not be committed if its original can no longer be forgotten. */
static STATUS require_right_to_replace(const snapshot_writer *w) {
    if (w->options->replaces && !may_maintain(vault_head(w->v), w->s->self))
        return failure(ERR_DENIED, "access denied: a rekey has taken away the right to forget in vault %s",
                       vault_head(w->v)->name);
    return OK;
}

static summary summary_of_draft(const snapshot_draft *draft, const snapshot_facts *facts) {
    if (is_edit(draft))
        return summary_of_edited_tree(facts, draft->reused, tree_builder_root(draft->tree));
    if (draft->reused)
        return summary_of_reused_tree(facts, draft->reused);
    return summary_of_new_tree(facts, tree_builder_root(draft->tree));
}

static STATUS commit(snapshot_draft *draft) {
    const snapshot_writer *w = draft->writer;
    snapshot_facts facts = {draft->format, w->s, w->options, w->source, w->report};
    summary contents = summary_of_draft(draft, &facts);
    snapshot root = unsigned_snapshot(&facts, &contents);
    status result = try_commit(draft, &contents, root);
    for (int rekeys = 0; rekeys < MOST_REKEYS && is_overtaken(result); rekeys++) {
        TRY(catch_up(w));
        TRY(require_right_to_replace(w));
        notice(NOTICE_DETAIL, "the vault was rekeyed meanwhile; sealing the new metadata again");
        TRY(object_sender_resend(&draft->objects, &contents.root.object));
        result = try_commit(draft, &contents, root);
    }
    return result;
}

/* A tree that is reused takes no key manager and no cache, since the summary is the only new object. */
static STATUS commit_reused_tree(snapshot_draft *draft) {
    const snapshot_writer *w = draft->writer;
    const snapshot *original = w->options->replaces;
    vault_info info;
    TRY(vault_get_info(w->v, original ? &original->id : NULL, &info));
    /* The objects of a forgotten snapshot stay until the next prune, but a compaction may have given up its
     * chunks already. `info` tells only of a snapshot that the member has signed. */
    if (original && !info.has_snapshot)
        TRY(require_not_forgotten(w->v, &original->id, LIVE_SNAPSHOTS));
    draft->damage = info.damage;
    TRY(object_sender_open(&draft->objects, w->v, NULL, w->report));
    return commit(draft);
}

static STATUS commit_new_tree(snapshot_draft *draft) {
    const snapshot_writer *w = draft->writer;
    if (draft->format >= FORMAT_2)
        TRY(send_owed_substitutions(&draft->objects));
    TRY(commit(draft));
    cache_note_commit(w->cache);
    file_cache_publish(&draft->file_cache, &w->report->snapshot, draft->damage);
    if (draft->file_cache.error)
        cache_report_failure(w->cache, strerror(draft->file_cache.error));
    return OK;
}

/* ERR_MISSING_REFERENCE if the vault turns out to lack something that the draft relied on. */
static STATUS write_draft(snapshot_writer *w) {
    SCOPED(snapshot_draft) draft = {.writer = w, .format = session_format(w->s)};
    TRY(fill_draft(&draft));
    uint64_t limit = w->options->too_many_problems;
    if (w->options->dry_run || (limit && w->report->problems >= limit))
        return OK;
    return draft.tree ? commit_new_tree(&draft) : commit_reused_tree(&draft);
}

static STATUS write_another_draft(snapshot_writer *w) {
    notice(NOTICE_INFO, "%s; going over the files again", status_message());
    report_start_again(w->report);
    w->distrusts_cache = true;
    TRY(catch_up(w));
    return write_draft(w);
}

/* Corrects the cache, so that the next backup is not misled in the same way. */
static STATUS give_up_on_misleading_cache(snapshot_writer *w) {
    AUTO_FREE char *why = xstrdup(status_message());
    vault_info info;
    if (vault_get_info(w->v, NULL, &info) == OK)
        BEST_EFFORT(cache_revalidate(w->cache, w->v, &info, true));
    bool is_backup = !w->options->origin && !w->options->replaces;
    return failure(ERR_FAILED, "no snapshot was made, because %s. Run the %s again", why,
                   is_backup ? "backup" : "command");
}

status snapshot_write_from(snapshot_source *from, session *s, vault *v, const writer_options *options,
                           backup_report *report) {
    SCOPED(snapshot_writer) w = {.s = s, .v = v, .source = from, .options = options, .report = report};
    if (options->kept_cache)
        w.cache = TAKE(*options->kept_cache);
    status result = write_draft(&w);
    for (int drafts = 1; result == ERR_MISSING_REFERENCE && w.cache; drafts++) {
        if (drafts == MOST_DRAFTS || !from->is_repeatable)
            return give_up_on_misleading_cache(&w);
        result = write_another_draft(&w);
    }
    return result;
}
