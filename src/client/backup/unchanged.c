#include "client/backup/unchanged.h"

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
    old_stamps stamps;
};

static void other_job_free(other_job *job) {
    if (job->opened)
        old_stamps_free(&job->stamps);
    strings_free(&job->paths);
    free(job->file);
    free(job);
}

void earlier_backups_free(earlier_backups *earlier) {
    old_stamps_free(&earlier->own);
    vec_each (job, &earlier->others)
        other_job_free(*job);
    free(earlier->others.at);
}

/* Both lists are in the order of the walk. */
static bool overlap(const strings *a, const strings *b) {
    for (size_t i = 0, j = 0; i < a->n && j < b->n;) {
        span x = span_text(a->at[i]), y = span_text(b->at[j]);
        if (path_is_within(x, y) || path_is_within(y, x))
            return true;
        if (compare_walk_order(x, y) < 0)
            i++;
        else
            j++;
    }
    return false;
}

static int compare_newest_first(const void *a, const void *b) {
    return timestamp_compare((*(other_job *const *)b)->written, (*(other_job *const *)a)->written);
}

void earlier_backups_add_others(earlier_backups *earlier, const char *directory, const job_identity *job) {
    SCOPED(strings) files = {0};
    stamps_list_others(directory, job, &files);
    vec_each (file, &files) {
        other_job *other = xcalloc(1, sizeof *other);
        struct stat st;
        other->file = xstrdup(*file);
        if (stat(*file, &st) != 0 || !stamps_read_paths(*file, &job->host, &other->paths) ||
            !overlap(&other->paths, &job->paths)) {
            other_job_free(other);
            continue;
        }
        other->written = (timestamp){st.st_mtim.tv_sec, (uint32_t)st.st_mtim.tv_nsec};
        vec_add(&earlier->others, other);
    }
    vec_sort(&earlier->others, compare_newest_first);
}

/* A job's stamps are closed once the walk has passed all its paths. */
static bool covers(other_job *job, span path) {
    for (; job->next_path < job->paths.n; job->next_path++) {
        span saved = span_text(job->paths.at[job->next_path]);
        if (path_is_within(path, saved))
            return true;
        if (compare_walk_order(saved, path) > 0)
            return false;
    }
    if (job->opened)
        old_stamps_free(&job->stamps);
    return false;
}

/* Stamps hold only while their snapshot keeps the chunks that they name. Those that do not are removed. */
static STATUS open_other(const earlier_backups *earlier, other_job *job) {
    vault_info info;
    job->opened = true;
    job->stamps = old_stamps_open_file(job->file);
    TRY(vault_get_info(earlier->v, &job->stamps.snapshot, &info));
    if (info.has_snapshot && job->stamps.damage == earlier->damage)
        return OK;
    old_stamps_free(&job->stamps);
    job->next_path = job->paths.n;
    if (!earlier->options->dry_run)
        unlink(job->file);
    return OK;
}

/* A file that gets a new inode gets a new time of change with it. */
static bool looks_the_same(const backup_options *options, file_look before, const file_look *now) {
    if (options->ignore_inode)
        before.inode = now->inode;
    if (options->ignore_inode || options->ignore_ctime)
        memcpy(before.ctime, now->ctime, sizeof before.ctime);
    return look_equal(&before, now);
}

static bool has_unchanged(const earlier_backups *earlier, old_stamps *stamps, span path, const file_look *now,
                          stamp *out) {
    return old_stamps_find(stamps, path, out) && looks_the_same(earlier->options, out->look, now);
}

status find_unchanged(earlier_backups *earlier, span path, const struct stat *st, stamp *out,
                      old_stamps **from) {
    file_look now = look_of(st);
    *from = has_unchanged(earlier, &earlier->own, path, &now, out) ? &earlier->own : NULL;
    for (size_t i = 0, asked = 0; !*from && i < earlier->others.n && asked < MOST_JOBS_ASKED; i++) {
        other_job *job = earlier->others.at[i];
        if (!covers(job, path))
            continue;
        asked++;
        if (!job->opened)
            TRY(open_other(earlier, job));
        if (has_unchanged(earlier, &job->stamps, path, &now, out))
            *from = &job->stamps;
    }
    return OK;
}
