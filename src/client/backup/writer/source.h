/* The interface between the snapshot writer and its sources. A source includes this file, and nothing else of
 * the writer.
 *
 * A source gives a snapshot its tree, in one of three ways:
 *
 *  - It calls draft_open_pipeline, and gives the pipeline entries and their contents. The first entry is the
 *    root directory, which has no name, and the entries of each directory come in name order. With
 *    recall.h it can leave out the contents that it has given before.
 *  - It calls draft_reuse_tree with a tree that the vault holds already.
 *  - It calls draft_edit_tree, and gives such a tree with changes that need no new data.
 *
 * The writer does all the rest: chunks, keys, uploads, caches, the summary, signing, committing, and starting
 * again when that is needed. A source only passes on every failure that it gets. */
#pragma once

#include "client/backup/cache/unchanged.h"
#include "client/backup/writer/recall.h"

/* One attempt to make a snapshot. */
typedef struct snapshot_draft snapshot_draft;

/* An implementation has this as its first field. */
typedef struct snapshot_source snapshot_source;
struct snapshot_source {
    /* Gives the draft its tree, and counts its problems and the bytes that it reads in `report`. */
    status (*fill)(snapshot_source *self, snapshot_draft *draft, backup_report *report);
    /* Frees what the implementation holds, but not `self`. It may be NULL. */
    void (*release)(snapshot_source *self);
    /* Whether `fill` may be called again, with another draft. */
    bool is_repeatable;
    /* What the snapshot records as its paths. They may be set as late as the tree is given. */
    strings paths;
    strings missing_paths; /* see source_note_missing */
};
void snapshot_source_free(snapshot_source *self);
DEFINE_OWNED(snapshot_source, snapshot_source_free)

/* Sets the source's paths to these absolute ones, or to the directory that holds them all if they are too
 * many.
 */
void source_set_paths(snapshot_source *self, const strings *paths);
/* Notes a path that the source was asked to save, and that its tree will not have. The summary takes the
 * first of them. */
void source_note_missing(snapshot_source *self, const char *path);
/* The entry of a directory that a source does not have, but that leads to something that it has. */
entry implied_directory(span name, timestamp mtime);
/* An entry of a snapshot, as it must begin if its contents are given again. */
entry entry_without_contents(const entry *e);
/* Release 1.0 did not mark the directories that only lead to a snapshot's paths. One that is given again may
 * become partial, and would then pass for saved. */
uint32_t marks_to_give_again(const entry *e, const char *path, const strings *saved_paths);

/* For a source whose entries do not come in name order. The pipeline delivers them to `collector`, and once
 * it has finished, `replay` gives the tree in order. A dry run skips both, and counts what the pipeline
 * delivers. */
typedef struct {
    entry_consumer *collector;
    status (*replay)(snapshot_source *self, entry_consumer *to);
} entry_reordering;

typedef struct {
    /* Keeps the states of this snapshot's files, and offers those of earlier ones in draft_earlier_files. */
    bool uses_file_cache;
    change_detection changes;
    entry_reordering reordering; /* zero if the entries come in order */
} pipeline_request;

/* The pipeline belongs to the draft, which finishes it when `fill` returns. */
STATUS draft_open_pipeline(snapshot_draft *draft, const pipeline_request *request, pipeline **out);
/* After draft_open_pipeline. */
earlier_files *draft_earlier_files(snapshot_draft *draft);

/* Takes the tree and the counts of a snapshot in the same vault. `original` must outlive the draft. */
void draft_reuse_tree(snapshot_draft *draft, const summary *original);

typedef struct {
    /* It takes the entries at once, on the source's thread. One that keeps its object has nothing in it. */
    entry_consumer *consumer;
    cache *cache; /* the objects that are put there are used again where they come out the same */
} tree_editor;
/* The source ends by setting the report's counts, since only it knows what lies below the objects. `original`
 * must outlive the draft. */
STATUS draft_edit_tree(snapshot_draft *draft, const summary *original, tree_editor *out);
