#include "client/backup/cache/unchanged.h"

#include "base/file.h"

#include <unistd.h>

/* A list of paths that changes every day leaves many jobs that saved the same file. */
enum { MOST_JOBS_ASKED = 4 };

struct other_job {
    char *file;
    timestamp written;
    strings paths;    /* in the order of the walk */
    size_t next_path; /* the walk has passed those before it */
    bool opened;
    file_cache_reader files;
};

static void other_job_free(other_job *job) {
    if (job->opened)
        file_cache_reader_free(&job->files);
    strings_free(&job->paths);
    free(job->file);
    free(job);
}
DEFINE_OWNED(other_job, other_job_free)

earlier_files earlier_files_open(const char *directory, const job_identity *job,
                                 const change_detection *changes) {
    AUTO_FREE char *path = directory ? file_cache_path(directory, job) : NULL;
    return (earlier_files){
        .directory = directory, .job = job, .changes = *changes, .own = file_cache_reader_open(path)};
}

void earlier_files_free(earlier_files *earlier) {
    file_cache_reader_free(&earlier->own);
    vec_each (job, &earlier->others)
        other_job_free(*job);
    free(earlier->others.at);
}

/* Both lists are in the order of the walk. */
static bool paths_overlap(const strings *a, const strings *b) {
    for (size_t i = 0, j = 0; i < a->n && j < b->n;) {
        span from_a = span_text(a->at[i]);
        span from_b = span_text(b->at[j]);
        if (path_is_within(from_a, from_b) || path_is_within(from_b, from_a))
            return true;
        if (compare_walk_order(from_a, from_b) < 0)
            i++;
        else
            j++;
    }
    return false;
}

static int compare_newest_first(const void *a, const void *b) {
    const other_job *first = *(other_job *const *)a;
    const other_job *second = *(other_job *const *)b;
    return timestamp_compare(second->written, first->written);
}

/* Adds the other jobs that saved any of this job's paths. */
static void find_other_jobs(earlier_files *earlier) {
    SCOPED(strings) files = {0};
    file_cache_list_others(earlier->directory, earlier->job, &files);
    vec_each (file, &files) {
        OWNED(other_job) other = xcalloc(1, sizeof *other);
        struct stat st;
        if (stat(*file, &st) != 0 || !file_cache_read_job_paths(*file, &earlier->job->host, &other->paths))
            continue;
        if (!paths_overlap(&other->paths, &earlier->job->paths))
            continue;
        other->file = xstrdup(*file);
        other->written =
            (timestamp){.seconds = st.st_mtim.tv_sec, .nanoseconds = (uint32_t)st.st_mtim.tv_nsec};
        vec_add(&earlier->others, TAKE(other));
    }
    vec_sort(&earlier->others, compare_newest_first);
}

static bool take_from_cache(void *chunks, extent *x) {
    return cache_get_chunk(chunks, &x->chunk) == CACHED_YES;
}

/* A file cache is right only while its snapshot keeps the chunks that it names. After damage or a compaction,
 * the cache of chunks knows which of them are still whole, and where they are now. */
static bool make_usable(const earlier_files *earlier, file_cache_reader *files, const vault_info *info) {
    if (info->has_snapshot && files->damage != earlier->damage)
        file_cache_reader_renew(files, earlier->directory, take_from_cache, earlier->chunks);
    return info->has_snapshot;
}

void earlier_files_validate(earlier_files *earlier, const vault *v, cache *chunks, const vault_info *info,
                            bool dry_run) {
    earlier->v = v;
    earlier->chunks = chunks;
    earlier->damage = info->damage;
    earlier->dry_run = dry_run;
    if (!make_usable(earlier, &earlier->own, info))
        file_cache_reader_free(&earlier->own);
    if (earlier->directory)
        find_other_jobs(earlier);
}

/* Whether the path lies in one of the job's. Its file cache is closed once the walk has passed them all. */
static bool job_covers(other_job *job, span path) {
    for (; job->next_path < job->paths.n; job->next_path++) {
        span saved = span_text(job->paths.at[job->next_path]);
        if (path_is_within(path, saved))
            return true;
        if (compare_walk_order(saved, path) > 0)
            return false;
    }
    if (job->opened)
        file_cache_reader_free(&job->files);
    return false;
}

static STATUS open_other_job(const earlier_files *earlier, other_job *job) {
    vault_info info;
    job->opened = true;
    job->files = file_cache_reader_open(job->file);
    TRY(vault_get_info(earlier->v, &job->files.snapshot, &info));
    if (make_usable(earlier, &job->files, &info))
        return OK;
    file_cache_reader_free(&job->files);
    job->next_path = job->paths.n;
    if (!earlier->dry_run)
        unlink(job->file);
    return OK;
}

/* A file that gets a new inode gets a new time of change with it, so ignoring the first means ignoring both.
 */
static bool is_unchanged(const change_detection *changes, file_stat before, const file_stat *now) {
    if (changes->ignore_inode)
        before.inode = now->inode;
    if (changes->ignore_inode || changes->ignore_ctime)
        before.ctime = now->ctime;
    return file_stat_equal(&before, now);
}

static void search(const earlier_files *earlier, file_cache_reader *files, span path, const file_stat *now,
                   unchanged_file *out) {
    out->from = files;
    out->lacks_inline_bytes = earlier->job->withholds_contents;
    out->found =
        file_cache_find(files, path, &out->state) && is_unchanged(&earlier->changes, out->state.stat, now);
}

status find_unchanged(earlier_files *earlier, span path, const struct stat *st, unchanged_file *out) {
    file_stat now = file_stat_of(st);
    search(earlier, &earlier->own, path, &now, out);
    size_t asked = 0;
    vec_each (other, &earlier->others) {
        other_job *job = *other;
        if (out->found || asked == MOST_JOBS_ASKED)
            break;
        if (!job_covers(job, path))
            continue;
        asked++;
        if (!job->opened)
            TRY(open_other_job(earlier, job));
        search(earlier, &job->files, path, &now, out);
    }
    return OK;
}

status unchanged_next_extent(const unchanged_file *file, span *out) {
    if (file_cache_next_extent(file->from, out))
        return OK;
    *out = (span){0};
    return file->from->file.bad ? failure(ERR_MISSING_REFERENCE, "the cache cannot be read") : OK;
}
