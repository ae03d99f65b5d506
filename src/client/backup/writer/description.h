/* What a new snapshot says about itself: its sealed summary, and its root before that is signed. */
#pragma once

#include "client/backup/writer/writer.h"

/* What both are made from, once the source has given its tree. */
typedef struct {
    uint8_t format; /* the repository's */
    const session *s;
    const writer_options *options;
    const snapshot_source *source;
    const backup_report *report;
} snapshot_facts;

/* A summary that these give borrows all that it holds, so it is not freed. */
summary summary_of_new_tree(const snapshot_facts *facts, const entry *root);
summary summary_of_reused_tree(const snapshot_facts *facts, const summary *original);
summary summary_of_edited_tree(const snapshot_facts *facts, const summary *original, const entry *root);

/* All but the summary's id, and what vault_commit adds. */
snapshot unsigned_snapshot(const snapshot_facts *facts, const summary *contents);
