#include "client/backup/writer/description.h"

#include "client/read/history.h"

#include <stdio.h>

static void apply_options(summary *made, const snapshot_facts *facts) {
    const writer_options *options = facts->options;
    snprintf(made->host, sizeof made->host, "%s", options->host);
    made->paths = facts->source->paths;
    made->tags = *options->tags;
    if (options->origin)
        made->origin = *options->origin;
    if (options->rewrite)
        made->rewrite = *options->rewrite;
}

summary summary_of_new_tree(const snapshot_facts *facts, const entry *root) {
    const backup_report *report = facts->report;
    summary made = {.root = *root,
                    .files = report->files,
                    .directories = report->directories,
                    .bytes = report->bytes,
                    .uploaded = report->bytes_uploaded,
                    .unrecorded = facts->options->unrecorded,
                    .problems = facts->options->earlier_problems + report->problems,
                    .missing = facts->source->missing_paths,
                    .version = facts->format};
    if (facts->options->job)
        snprintf(made.job, sizeof made.job, "%s", facts->options->job);
    apply_options(&made, facts);
    made.origin.lost = report->problems;
    return made;
}

/* It keeps its version, which also says what its tree records. */
summary summary_of_reused_tree(const snapshot_facts *facts, const summary *original) {
    summary made = *original;
    apply_options(&made, facts);
    return made;
}

summary summary_of_edited_tree(const snapshot_facts *facts, const summary *original, const entry *root) {
    summary made = summary_of_reused_tree(facts, original);
    made.version = facts->format;
    made.root = *root;
    made.files = facts->report->files;
    made.directories = facts->report->directories;
    made.bytes = facts->report->bytes;
    return made;
}

static void stand_in_for(const snapshot *old, snapshot *made) {
    made->version = GREATER(made->version, old->version);
    made->host = old->host;
    made->paths = old->paths;
    made->zone = old->zone;
    made->has_job = old->has_job;
    made->job = old->job;
    if (old->incomplete)
        made->incomplete = true;
    made->stands_in = true;
    made->original = snapshot_first_arrival(old);
}

static void add_labels(const session *s, const summary *contents, snapshot *made) {
    made->host = host_label(s, contents->host);
    made->paths = paths_label(s, &contents->paths);
    made->has_job = contents->job[0] != '\0';
    if (made->has_job)
        made->job = job_label(s, contents->job);
}

/* Version 1 leaves out what it has no field for. */
snapshot unsigned_snapshot(const snapshot_facts *facts, const summary *contents) {
    const writer_options *options = facts->options;
    snapshot made = {.version = facts->format,
                     .time = options->time,
                     .zone = options->zone,
                     .incomplete = contents->problems > 0,
                     .size_class = size_class_of(contents->bytes)};
    if (options->replaces)
        stand_in_for(options->replaces, &made);
    else
        add_labels(facts->s, contents, &made);
    return made;
}
