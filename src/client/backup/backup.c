#include "client/backup/backup.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/operation.h"
#include "client/backup/builder.h"
#include "client/backup/files.h"
#include "client/backup/hard_links.h"
#include "client/backup/stream.h"
#include "client/backup/tar.h"
#include "client/read/history.h"
#include "client/rekey.h"

#include <stdio.h>
#include <unistd.h>

enum { MOST_PASSES = 5, MOST_REKEYS = 50 };
/* How long a revocation that is under way may take to reach the vault. */
#define REVOCATION_SECONDS 30.0

typedef struct {
    session *s;
    const backup_options *options;
    backup_report *report;
    vault v;
    scan_plan plan;
    summary about;
    timestamp time;
    job_identity job;
    cache *known;
} backup;

static void backup_free(backup *b) {
    cache_release(&b->known);
    strings_free(&b->job.paths);
    summary_free(&b->about);
    scan_plan_free(&b->plan);
    vault_free(&b->v);
}

void backup_options_free(backup_options *o) {
    strings_free(&o->paths);
    strings_free(&o->matched_paths);
    strings_free(&o->markers);
    strings_free(&o->tags);
    patterns_free(&o->excludes);
}

/* Too many paths are recorded as the directory that holds them all. */
static void record_paths(summary *about, const strings *paths) {
    size_t bytes = 0, common = SIZE_MAX;
    strings_free(&about->paths);
    vec_each (path, paths) {
        size_t same = 0;
        while (same < common && (*path)[same] && (*path)[same] == paths->at[0][same])
            same++;
        common = same;
        bytes += strlen(*path);
        strings_add(&about->paths, *path);
    }
    strings_sort_unique(&about->paths);
    if (paths->n <= SNAPSHOT_MAX_PATHS && bytes <= OBJECT_MAX_CONTENT / 4)
        return;
    while (common > 1 && paths->at[0][--common] != '/') {
    }
    strings_free(&about->paths);
    vec_add(&about->paths, xstrndup(paths->at[0], common));
}

static void identify_job(backup *b) {
    b->job.host = host_label(b->s, b->about.host);
    b->job.id = paths_label(b->s, &b->about.paths);
    for (size_t i = 0; i < sizeof b->job.id.b; i++)
        b->job.id.b[i] ^= b->job.host.b[i];
    vec_each (path, &b->about.paths)
        strings_add(&b->job.paths, *path);
    sort_in_walk_order(&b->job.paths);
}

static STATUS describe(backup *b) {
    const backup_options *o = b->options;
    if (o->host && (!*o->host || strlen(o->host) > SNAPSHOT_MAX_TEXT))
        return failure(ERR_USAGE, "a host name has 1 to %d bytes", SNAPSHOT_MAX_TEXT);
    if (o->host)
        snprintf(b->about.host, sizeof b->about.host, "%s", o->host);
    else if (gethostname(b->about.host, sizeof b->about.host - 1) != 0)
        return failure_errno("cannot learn this machine's name; give one with --host");
    TRY(summary_add_tags(&b->about.tags, &o->tags));
    b->time = o->has_time ? o->time : timestamp_now();
    if (o->kind == SOURCE_PATHS) {
        TRY(scan_prepare(o, &b->plan));
        record_paths(&b->about, &b->plan.paths);
    } else if (o->kind != SOURCE_TAR) {
        TRY(stream_path(o, vec_push(&b->about.paths)));
    }
    identify_job(b);
    return OK;
}

static STATUS require_writer(const vault *v) {
    return may_write(vault_head(v), v->s->self)
               ? OK
               : failure(ERR_DENIED,
                         "access denied: %s may not write to vault %s. Its owner or an admin can change "
                         "that with: reed rekey %s --writers POLICY",
                         v->s->self->name, vault_head(v)->name, vault_head(v)->name);
}

/* In a dry run, a vault that would be made stays unset. */
static STATUS open_vault(backup *b, const char *given) {
    AUTO_FREE char *name = xstrdup(given);
    status result = vault_open(b->s, name, &b->v);
    if (result == ERR_NOT_FOUND && b->s->self->kind == MEMBER_USER &&
        (strcmp(name, default_vault_name(b->s)) == 0 || strcmp(name, b->s->self->name) == 0)) {
        if (b->options->dry_run)
            return OK;
        result = vault_create(b->s, name, &(vault_change){0}, &b->v);
        if (result == ERR_EXISTS)
            result = vault_open(b->s, name, &b->v);
    }
    TRY(result);
    return require_writer(&b->v);
}

/* The sink of a dry run. */
typedef struct {
    sink base;
    backup_report *report;
    _Atomic uint64_t *last_count; /* that the last entry was added to */
} tally;

static status count_entry(sink *s, const beginning *b) {
    tally *t = (tally *)s;
    t->last_count = &t->report->others;
    if (b->e.type == ENTRY_FILE)
        t->last_count = &t->report->files;
    else if (b->e.type == ENTRY_DIRECTORY)
        t->last_count = &t->report->directories;
    *t->last_count += b->e.name.n > 0;
    return OK;
}

static status count_extent(sink *s, const extent *x) {
    ((tally *)s)->report->bytes += x->size;
    return OK;
}

static status count_end(sink *s, ending how) {
    if (how == END_ABANDONED)
        --*((tally *)s)->last_count;
    return OK;
}

/* `to` is NULL in a dry run. */
static STATUS convey(backup *b, earlier_backups *earlier, sink *to) {
    const backup_options *o = b->options;
    OWNED(sorter) members = to && o->kind == SOURCE_TAR ? sorter_new(b->report) : NULL;
    tally counter = {{count_entry, count_extent, count_end}, b->report};
    SCOPED(link_memory) links = link_memory_new(to ? to : &counter.base, b->report);
    conveyor c = {.s = b->s,
                  .vault = b->v.id,
                  .known = b->known,
                  .to = members ? sorter_sink(members) : &links.base,
                  .dry_run = !to,
                  .report = b->report,
                  .verifies = to && !o->no_extra_verify};
    feed *f;
    TRY(feed_start(&c, &f));
    progress_begin("backing up", 0, true);
    status result =
        feed_finish(f, o->kind == SOURCE_PATHS ? feed_files(f, &b->plan, earlier, b->report)
                       : o->kind == SOURCE_TAR ? feed_tar(f, o, b->report)
                                               : feed_stream(f, o, b->about.paths.at[0], b->time, b->report));
    progress_end();
    if (result != OK || !members)
        return result;
    SCOPED(strings) top = {0};
    TRY(sorter_replay(members, to, &top));
    record_paths(&b->about, &top);
    return OK;
}

static STATUS try_commit(backup *b, outbox *out, const digest *summary_id, uint64_t damage) {
    snapshot root = {.time = b->time,
                     .host = host_label(b->s, b->about.host),
                     .paths = paths_label(b->s, &b->about.paths),
                     .summary = *summary_id};
    TRY(outbox_flush(out));
    TRY(check_cancelled());
    TRY(vault_commit(&b->v, &root, &out->token, damage));
    b->report->snapshot = root.id;
    return OK;
}

static STATUS catch_up(vault *v) {
    backoff pause = {.patience = LESSER(retry_patience(), REVOCATION_SECONDS)};
    do {
        TRY(vault_refresh(v));
        TRY(require_writer(v));
    } while (!record_is_current(vault_head(v), v->s->roster) && backoff_wait(&pause));
    return check_cancelled();
}

static STATUS commit(backup *b, outbox *out, const entry *root, uint64_t damage) {
    SCOPED(object) made = {0};
    digest id;
    b->about.root = *root;
    b->about.files = b->report->files;
    b->about.directories = b->report->directories;
    b->about.bytes = b->report->bytes;
    b->about.uploaded = b->report->bytes_uploaded;
    summary_encode(&b->about, &made);
    TRY(outbox_put(out, &made, NULL, &id));
    status result = try_commit(b, out, &id, damage);
    for (int rekeys = 0; rekeys < MOST_REKEYS && (result == ERR_STALE || result == ERR_DENIED); rekeys++) {
        TRY(catch_up(&b->v));
        notice(NOTICE_DETAIL, "the vault was rekeyed meanwhile; sealing the new metadata again");
        TRY(outbox_resend(out, &id));
        result = try_commit(b, out, &id, damage);
    }
    return result;
}

/* ERR_MISSING_REFERENCE if the vault turns out to lack something that the pass relied on. */
static STATUS run_pass(backup *b, bool distrust) {
    const char *directory = b->known && b->options->kind == SOURCE_PATHS ? cache_directory(b->known) : NULL;
    const char *stamps_directory = b->options->force || distrust ? NULL : directory;
    SCOPED(earlier_backups) before = {
        .v = &b->v, .options = b->options, .own = old_stamps_open(stamps_directory, &b->job.id)};
    vault_info info = {0};
    if (b->known) {
        TRY(vault_get_info(&b->v, &before.own.snapshot, &info));
        TRY(cache_revalidate(b->known, &b->v, &info, distrust));
    }
    before.damage = info.damage;
    if (!info.has_snapshot || info.damage != before.own.damage)
        old_stamps_free(&before.own);
    if (stamps_directory)
        earlier_backups_add_others(&before, stamps_directory, &b->job);
    if (b->options->dry_run)
        return convey(b, &before, NULL);
    SCOPED(new_stamps) after = new_stamps_open(directory, &b->job);
    SCOPED(outbox) out = {0};
    TRY(outbox_open(&out, &b->v, b->known, b->report));
    OWNED(builder) tree = builder_new(&out, &after);
    TRY(convey(b, &before, builder_sink(tree)));
    TRY(commit(b, &out, builder_root(tree), info.damage));
    cache_settle(b->known);
    new_stamps_publish(&after, &b->report->snapshot, info.damage);
    if (after.error)
        cache_report_failure(b->known, strerror(after.error));
    return OK;
}

static bool can_read_again(const backup_options *o) {
    struct stat st;
    return o->kind == SOURCE_PATHS || (o->kind == SOURCE_TAR && strcmp(o->paths.at[0], "-") != 0 &&
                                       stat(o->paths.at[0], &st) == 0 && S_ISREG(st.st_mode));
}

status backup_run(session *s, const char *vault_name, const backup_options *options, backup_report *report) {
    SCOPED(backup) b = {s, options, report};
    TRY(describe(&b));
    TRY(open_vault(&b, vault_name));
    if (b.v.records.n)
        b.known = cache_open(&b.v, &b.job.id);
    if (b.known && cache_is_new(b.known))
        TRY(cache_refill(b.known, &b.v));
    scan_leave_out_own(&b.plan, s);
    status result = run_pass(&b, false);
    for (int pass = 1; result == ERR_MISSING_REFERENCE && pass < MOST_PASSES && can_read_again(options);
         pass++) {
        notice(NOTICE_INFO, "%s; going over the files again", status_message());
        *report = (backup_report){.bytes_uploaded = report->bytes_uploaded,
                                  .metadata_uploaded = report->metadata_uploaded};
        TRY(catch_up(&b.v));
        result = run_pass(&b, true);
    }
    if (result != ERR_MISSING_REFERENCE)
        return result;
    AUTO_FREE char *why = xstrdup(status_message());
    vault_info info;
    if (vault_get_info(&b.v, NULL, &info) == OK)
        BEST_EFFORT(cache_revalidate(b.known, &b.v, &info, true));
    return failure(ERR_FAILED, "no snapshot was made, because %s. Run the backup again", why);
}
