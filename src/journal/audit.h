/* Examining the journal's own files. Only the newest line counts, since nothing reads the entries before it.
 */
#pragma once

#include "journal/journal.h"

/* Catches up, and then fails if the line has a gap or a fork anywhere. It only lists. */
STATUS journal_require_whole(journal *j);

/* The same, but it reads: ERR_DAMAGED if an audit would find anything that a repair cannot mend. */
STATUS journal_require_sound(journal *j);

typedef struct {
    bool repair;
    /* It is called for one problem at a time. */
    void (*on_problem)(void *context, const char *problem, bool can_be_repaired);
    /* It is called often, and stops the audit by failing. */
    status (*keep_alive)(void *context);
    void *context;
} journal_auditor;

/* Reads every copy of every entry and of every image. A repair puts back what the other copy has, and deletes
 * damaged checkpoints. */
STATUS journal_audit(journal *j, const journal_auditor *auditor);
