/* Collects the notes about an archive's members as they leave the pipeline, and replays them as a tree in
 * name order. */
#pragma once

#include "client/backup/report.h"
#include "client/backup/writer/entry_consumer.h"

typedef struct tar_sorter tar_sorter;
tar_sorter *tar_sorter_new(backup_report *report);
void tar_sorter_free(tar_sorter *s);
DEFINE_OWNED(tar_sorter, tar_sorter_free)

entry_consumer *tar_sorter_collector(tar_sorter *s);
/* Of two members with one path, the later counts. `recorded_paths` gets the paths that the snapshot records:
 * that of
 * --as, or else the topmost members. A directory that is only implied stands for its members if they are
 * many. */
STATUS tar_sorter_replay(tar_sorter *s, entry_consumer *to, strings *recorded_paths);
