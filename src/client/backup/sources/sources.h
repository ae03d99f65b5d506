/* The sources of snapshots. Each is one file of this folder, and writer/source.h says what it must do. A
 * source borrows the arguments that it is made with. */
#pragma once

#include "client/backup/options.h"
#include "client/backup/writer/source.h"

/* Files and directory trees. Warns of each path that is missing or excluded, and fails if none is left. */
STATUS files_source_new(const session *s, const backup_options *options, snapshot_source **out);

/* One file with that time, from the options' input or from a command. An empty one makes no snapshot. */
STATUS stream_source_new(const backup_options *options, timestamp time, snapshot_source **out);
STATUS command_source_new(const backup_options *options, timestamp time, snapshot_source **out);

/* The members of a tar archive. */
STATUS tar_source_new(const backup_options *options, snapshot_source **out);

/* The tree of another snapshot in the same vault. Nothing is read. */
snapshot_source *existing_tree_source_new(const summary *original);
