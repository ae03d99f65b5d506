/* restic/walk.c goes through the trees and decides what must be read. restic/feed.c has that read ahead, and
 * gives it to the pipeline in order. */
#include "client/backup/sources/restic.h"

#include "base/operation.h"
#include "base/text.h"
#include "client/backup/sources/restic/walk.h"

#include <stdio.h>

void restic_reading_free(restic_reading *reading) {
    reader_pool_free(&reading->data_readers);
    if (reading->trees)
        tree_loader_free(reading->trees);
    restic_index_release(&reading->packs.index);
}

static STATUS start_reading(restic_reading *reading) {
    restic_packs *packs = &reading->packs;
    if (packs->index)
        return OK;
    TRY(restic_index_load(packs->repo, reading->processors, &packs->index));
    TRY(tree_loader_new(packs, reading->processors, &reading->trees));
    return reader_pool_start(packs, reading->processors, &reading->data_readers);
}

static void report_what_has_no_room(const restic_source *from, backup_report *report) {
    const restic_snapshot *original = from->original;
    phrase id = short_id(&original->id);
    if (strcmp(from->host, original->host) != 0)
        report_flawed(report, NULL, "the host's name of snapshot %s is cut to %d bytes", id.s,
                      SNAPSHOT_MAX_TEXT);
    vec_each (tag, &original->tags)
        if (!strings_has(&from->tags, *tag))
            report_flawed(report, NULL,
                          "snapshot %s has room for %d tags of %d bytes, and so lacks this one: %s", id.s,
                          SNAPSHOT_MAX_TAGS, SNAPSHOT_MAX_TEXT, *tag);
    const strings *paths = &from->source.paths;
    if (paths->n == 1 && original->paths.n && !strings_has(&original->paths, paths->at[0]))
        warning("snapshot %s has too many paths to list. It keeps all its files, and is listed and grouped "
                "under %s",
                id.s, paths->at[0]);
}

static bool was_forgotten(const restic_source *from) {
    const restic_repository *repo = from->reading->packs.repo;
    restic_file_name name = restic_name_of(repo, RESTIC_SNAPSHOTS, &from->original->id);
    status_saved earlier;
    status_save(&earlier, OK);
    status result = store_require_byte(repo->files, name.s, 0);
    (void)status_restore(&earlier);
    return result == ERR_NOT_FOUND;
}

static status fill(snapshot_source *self, snapshot_draft *draft, backup_report *report) {
    restic_source *from = (restic_source *)self;
    restic_reading *reading = from->reading;
    pipeline *to;
    TRY(start_reading(reading));
    TRY(draft_open_pipeline(draft, &(pipeline_request){0}, &to));
    tree_loader_expect_more(reading->trees, reading->expects_more);
    report_what_has_no_room(from, report);

    status result = walk_restic_snapshot(from, to, report);
    report->bytes_read += atomic_exchange(&reading->packs.bytes_read, 0);
    if ((report->damaged || from->is_unusable) && was_forgotten(from)) {
        from->is_unusable = true;
        return failure(ERR_NOT_FOUND, "restic has forgotten it meanwhile");
    }
    return result;
}

static void release(snapshot_source *self) {
    strings_free(&((restic_source *)self)->tags);
}

restic_source *restic_source_new(restic_reading *reading, const restic_snapshot *original) {
    restic_source *from = xcalloc(1, sizeof *from);
    *from = (restic_source){.source = {.fill = fill, .release = release, .is_repeatable = true},
                            .reading = reading,
                            .original = original};
    snprintf(from->host, sizeof from->host, "%s", original->host);
    vec_each (tag, &original->tags)
        if (strlen(*tag) <= SNAPSHOT_MAX_TEXT && from->tags.n < SNAPSHOT_MAX_TAGS &&
            !strings_has(&from->tags, *tag))
            strings_add(&from->tags, *tag);
    source_set_paths(&from->source, &original->paths);
    return from;
}
