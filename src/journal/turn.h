/* Changing a repository. There is one rule: catch up, check the change against what is now known, and win the
 * next entry. Whoever loses that race starts again. */
#pragma once

#include "catalog/meta.h"
#include "catalog/small_files.h"
#include "journal/change.h"
#include "journal/journal.h"

typedef enum {
    /* Its changes may wait in the outbox, unseen by other catalogs, and it may be working from an old state.
     * So it may add only uploads, which a rebase can check again. If it adds anything else, it is run again
     * as TURN_ENTER. */
    TURN_UPLOAD,
    TURN_NOTE,   /* the same, for notes of deletions */
    TURN_ENTER,  /* its changes are in the journal when it ends, and those of the outbox before them */
    TURN_DELETE, /* the same, and it may use the reserve of a full store */
} turn_kind;

typedef struct {
    small_file file;
    buf bytes;
    int64_t fence; /* when its tag was chosen */
    bool is_used;  /* by this attempt */
    bool has_spare;
} staged_file;

typedef struct {
    journal *journal;
    db *conn;                  /* holds the catalog's write turn */
    counters now;              /* a step takes its serials from here */
    journal_position position; /* before this turn */

    /* The rest is the journal's own. */
    buf changes;
    bool needs_entry; /* a change was added that may not wait in the outbox */
    VEC(staged_file) files;
    size_t next_file;
} journal_turn;

/* Reads the catalog through the turn's connection, and adds changes. It may be run several times, and what it
 * added is taken back between them. */
typedef status journal_step(journal_turn *turn, void *context);
/* After a failure the changes may have been entered all the same, unless the failure was the step's. The
 * journal must have been started. */
STATUS journal_transact(journal *j, turn_kind kind, journal_step *step, void *context);

/* Applies the change to the catalog, so that the rest of the step sees it. */
STATUS turn_add(journal_turn *turn, const change *c);
/* Makes these bytes the current small file of that name. */
STATUS turn_put_file(journal_turn *turn, const char *name, span bytes);
/* Puts both its copies in the trash. */
STATUS turn_discard_file(journal_turn *turn, const char *name);
/* A new upload's tag, and the time. */
change turn_new_upload(void);

/* Catches up, and finishes what the writer of the newest entry may have left undone. After this, what the
 * catalog has entered is decided, and may be acted on. It leaves the outbox alone. */
STATUS journal_settle(journal *j);
/* Enters the outbox, if there is anything in it. */
STATUS journal_flush(journal *j);
