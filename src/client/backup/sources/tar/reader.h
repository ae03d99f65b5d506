/* Reads a tar archive into the pipeline, as notes for the sorter, in the archive's own order. */
#pragma once

#include "client/backup/options.h"
#include "client/backup/writer/pipeline.h"

STATUS tar_read_archive(const backup_options *options, pipeline *to, backup_report *report);
