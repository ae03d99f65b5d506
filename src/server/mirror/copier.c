#include "server/mirror/copier.h"

#include "base/operation.h"
#include "journal/files.h"
#include "server/loaded_blob.h"

enum { JOBS_PER_BATCH = 512, MAX_NAMED_DAMAGE = 1024, MAX_WARNINGS = 20 };

typedef struct copy_buffers {
    loaded_blob blob;
    journal_entry entry;
    buf other;
} copy_buffers;

static void clear_jobs(copier *c) {
    vec_each (job, &c->jobs)
        free(job->problem);
    c->jobs.n = 0;
}

void copier_free(copier *c) {
    clear_jobs(c);
    free(c->jobs.at);
    vec_each (buffers, &c->idle) {
        loaded_blob_free(&(*buffers)->blob);
        journal_entry_free(&(*buffers)->entry);
        buf_free(&(*buffers)->other);
        free(*buffers);
    }
    free(c->idle.at);
}

static copy_buffers *take_buffers(copier *c) {
    LOCK(&c->lock);
    return c->idle.n ? c->idle.at[--c->idle.n] : xcalloc(1, sizeof(copy_buffers));
}

static void return_buffers(copier *c, copy_buffers *buffers) {
    LOCK(&c->lock);
    vec_add(&c->idle, buffers);
}

static STATUS read_blob(const mirror_pass *pass, const copy_job *job, bool from_mirror, loaded_blob *blob) {
    store *data = from_mirror ? pass->target->home : pass->source->data;
    TRY(load_blob_from(data, pass->source->catalog, job->blob, blob));
    switch (blob->condition) {
    case CONDITION_SOUND:
        return OK;
    case CONDITION_NEWER:
        return ERR_NEWER;
    case CONDITION_UNREADABLE:
        return status_restore(&blob->outcome);
    default:
        return failure(ERR_DAMAGED, "%s is %s", job->names[FIRST_COPY].s,
                       blob->condition == CONDITION_MISSING ? "missing" : "damaged");
    }
}

/* `bytes` points into the buffers. */
static STATUS read_verified(const mirror_pass *pass, const copy_job *job, bool from_mirror, entry_copy copy,
                            copy_buffers *buffers, span *bytes) {
    const journal *j = from_mirror ? job->to : job->from;
    const buf *filled = &buffers->other;
    buffers->other.n = 0;
    switch (job->kind) {
    case COPY_BLOB:
        filled = &buffers->blob.bytes;
        TRY(read_blob(pass, job, from_mirror, &buffers->blob));
        break;
    case COPY_SMALL_FILE:
        TRY(journal_read_copy(j, &job->file, copy == FIRST_COPY ? OWN_COPY : SPARE_COPY, &buffers->other));
        break;
    case COPY_ENTRY:
        filled = &buffers->entry.bytes;
        TRY(log_read_copy(j, job->entry.number, &job->entry.hash, copy, &buffers->entry));
        break;
    case COPY_IMAGE_PART:
        TRY(image_read_part(j, &job->image, job->part, copy, &buffers->other));
        break;
    }
    *bytes = buf_span(filled);
    return OK;
}

/* The second copy comes first, because it is the one that decides an entry. */
static STATUS read_either_copy(const mirror_pass *pass, const copy_job *job, bool from_mirror,
                               copy_buffers *buffers, span *bytes) {
    if (job->kind != COPY_BLOB) {
        status result = read_verified(pass, job, from_mirror, SECOND_COPY, buffers, bytes);
        if (!is_missing_or_damaged(result))
            return result;
    }
    return read_verified(pass, job, from_mirror, FIRST_COPY, buffers, bytes);
}

/* The mirror's other copy serves where the source has lost both of its own. */
static STATUS read_any_copy(const mirror_pass *pass, const copy_job *job, copy_buffers *buffers,
                            span *bytes) {
    status_saved of_source;
    status_save(&of_source, read_either_copy(pass, job, false, buffers, bytes));
    if (!is_missing_or_damaged(of_source.code) || job->kind == COPY_BLOB || job->takes_only_source)
        return of_source.code;
    status result = read_either_copy(pass, job, true, buffers, bytes);
    return is_missing_or_damaged(result) ? status_restore(&of_source) : result;
}

static STATUS put_copy(const mirror_pass *pass, const copy_job *job, entry_copy copy, span bytes) {
    if (job->kind == COPY_SMALL_FILE)
        return journal_put_copy(job->to, &job->file, copy == FIRST_COPY ? OWN_COPY : SPARE_COPY, bytes);
    return store_put(pass->target->home, job->names[copy].s, &bytes, 1);
}

static STATUS check_held_copies(const mirror_pass *pass, copy_job *job, copy_buffers *buffers) {
    for (entry_copy copy = FIRST_COPY; copy < COPY_COUNT; copy++) {
        if (job->needs[copy] != NEED_CHECK)
            continue;
        span bytes;
        status result = read_verified(pass, job, true, copy, buffers, &bytes);
        if (!is_missing_or_damaged(result)) {
            TRY(result);
            continue;
        }
        notice(NOTICE_DETAIL, "in the mirror, %s", status_message());
        job->needs[copy] = NEED_PUT;
    }
    return OK;
}

static STATUS run_job(const mirror_pass *pass, copy_job *job, copy_buffers *buffers) {
    TRY(check_cancelled());
    TRY(check_held_copies(pass, job, buffers));
    if (job->needs[FIRST_COPY] != NEED_PUT && job->needs[SECOND_COPY] != NEED_PUT)
        return OK;
    span bytes = {0};
    status result = read_any_copy(pass, job, buffers, &bytes);
    if (is_missing_or_damaged(result)) {
        job->problem = xstrdup(status_message());
        return OK;
    }
    TRY(result);
    job->size = bytes.n;
    for (entry_copy copy = FIRST_COPY; copy < COPY_COUNT; copy++) {
        job->was_put[copy] = job->needs[copy] == NEED_PUT;
        if (job->was_put[copy])
            TRY(put_copy(pass, job, copy, bytes));
    }
    return OK;
}

static status run_job_at(void *context, size_t index) {
    copier *c = context;
    copy_job *job = &c->jobs.at[index];
    copy_buffers *buffers = take_buffers(c);
    status result = run_job(c->pass, job, buffers);
    if (job->kind == COPY_BLOB)
        progress_add(buffers->blob.row.size);
    return_buffers(c, buffers);
    return result;
}

static STATUS note_failure(mirror_pass *pass, const copy_job *job) {
    const char *name = job->names[FIRST_COPY].s;
    bool is_new;
    TRY(diskmap_add(&pass->failed, span_text(name), &is_new));
    pass->has_new_failure |= is_new;
    if (is_new)
        return OK;
    pass->lacks_journal |= job->kind == COPY_ENTRY || job->kind == COPY_IMAGE_PART;
    if (pass->damaged_count++ < MAX_WARNINGS)
        warning("not copied, because the source has no good copy: %s", job->problem);
    if (pass->damaged.n < MAX_NAMED_DAMAGE)
        strings_add(&pass->damaged, name);
    return OK;
}

static STATUS note_outcome(mirror_pass *pass, const copy_job *job) {
    if (job->problem)
        return job->is_optional ? OK : note_failure(pass, job);
    for (entry_copy copy = FIRST_COPY; copy < COPY_COUNT; copy++) {
        if (job->needs[copy] != NEED_NOTHING)
            TRY(diskmap_put(&pass->checked, span_text(job->names[copy].s), span_text("")));
        if (!job->was_put[copy])
            continue;
        TRY(target_note_put(pass, job->names[copy].s, job->size));
        pass->report->files_copied++;
        pass->report->bytes_copied += job->size;
    }
    return OK;
}

status copier_finish(copier *c) {
    if (c->jobs.n == 0)
        return OK;
    TRY(target_require_unchanged(c->pass));
    TRY(run_in_parallel(c->jobs.n, pass_threads(c->pass), run_job_at, c));
    vec_each (job, &c->jobs)
        TRY(note_outcome(c->pass, job));
    clear_jobs(c);
    return OK;
}

status copier_add(copier *c, const copy_job *job) {
    if (job->needs[FIRST_COPY] != NEED_NOTHING || job->needs[SECOND_COPY] != NEED_NOTHING)
        vec_add(&c->jobs, *job);
    return c->jobs.n < JOBS_PER_BATCH ? check_cancelled() : copier_finish(c);
}
