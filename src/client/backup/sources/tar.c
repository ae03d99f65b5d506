/* The source that saves a tar archive as a tree of files. tar/reader.c sends its members through the pipeline
 * as they come, and tar/sorter.c then hands them on in name order. */
#include "client/backup/sources/sources.h"
#include "client/backup/sources/tar/reader.h"
#include "client/backup/sources/tar/sorter.h"

typedef struct {
    snapshot_source source;
    const backup_options *options;
    tar_sorter *sorter; /* from `fill` until `replay` */
} tar_source;

static status replay(snapshot_source *self, entry_consumer *to) {
    OWNED(tar_sorter) sorter = TAKE(((tar_source *)self)->sorter);
    SCOPED(strings) paths = {0};
    TRY(tar_sorter_replay(sorter, to, &paths));
    source_set_paths(self, &paths);
    return OK;
}

static void release(snapshot_source *self) {
    tar_sorter_release(&((tar_source *)self)->sorter);
}

static status fill(snapshot_source *self, snapshot_draft *draft, backup_report *report) {
    tar_source *tar = (tar_source *)self;
    tar_sorter_release(&tar->sorter);
    tar->sorter = tar_sorter_new(report);
    pipeline_request request = {
        .reordering = {.collector = tar_sorter_collector(tar->sorter), .replay = replay}};
    pipeline *to;
    TRY(draft_open_pipeline(draft, &request, &to));
    return tar_read_archive(tar->options, to, report);
}

static bool is_regular_file(const char *path) {
    struct stat st;
    return path && stat(path, &st) == 0 && S_ISREG(st.st_mode);
}

status tar_source_new(const backup_options *options, snapshot_source **out) {
    tar_source *tar = xcalloc(1, sizeof *tar);
    *tar = (tar_source){
        .source = {.fill = fill, .release = release, .is_repeatable = is_regular_file(options->archive_file)},
        .options = options};
    *out = &tar->source;
    return OK;
}
