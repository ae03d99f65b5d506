#include "client/backup/writer/description.h"

#include "client/read/history.h"

#include <stdio.h>

static void name_origin(summary *made, const snapshot_facts *facts) {
    snprintf(made->host, sizeof made->host, "%s", facts->options->host);
    made->paths = facts->source->paths;
    made->tags = *facts->options->tags;
}

summary summary_of_new_tree(const snapshot_facts *facts, const entry *root) {
    const backup_report *report = facts->report;
    summary made = {.root = *root,
                    .files = report->files,
                    .directories = report->directories,
                    .bytes = report->bytes,
                    .uploaded = report->bytes_uploaded,
                    .version = facts->format};
    name_origin(&made, facts);
    return made;
}

summary summary_of_reused_tree(const snapshot_facts *facts, const summary *original) {
    summary made = *original;
    name_origin(&made, facts);
    return made;
}

snapshot unsigned_snapshot(const snapshot_facts *facts, const summary *contents) {
    const writer_options *options = facts->options;
    const snapshot *old = options->replaces;
    if (old)
        return (snapshot){
            .time = options->time, .host = old->host, .paths = old->paths, .version = old->version};
    return (snapshot){.time = options->time,
                      .host = host_label(facts->s, contents->host),
                      .paths = paths_label(facts->s, &contents->paths)};
}
