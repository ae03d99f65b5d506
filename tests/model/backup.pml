/* A backup uploads or claims the item, and commits a snapshot of it, which may then be forgotten. One whose check fails
 * would start again under fresh names, and the other writer stands for that attempt. */

#define may_add_upload \
    (unless_removed(UPLOAD_FENCE, survives(UPLOADED(w), catalog[w].fence, catalog[w].is_in_trash)) && \
     unless_removed(UPLOAD_EPOCH, catalog[w].epoch == epoch))

#define may_commit \
    (unless_removed(COMMIT_HOLDS, has(journal.claims, w)) && \
     unless_removed(COMMIT_FENCE, survives_in_turn(SPARE(w))) && \
     unless_removed(COMMIT_EPOCH, journal.epoch == epoch) && \
     unless_removed(COMMIT_RECORD, record_is_current) && \
     unless_removed(COMMIT_SUSPENDED, !(w == LEAVER && journal.is_suspended)) && \
     unless_removed(COMMIT_SIGNER, !(w == LEAVER && journal.is_revoked)))

/* A backup does not start between a revocation and its rekey. One that started earlier and slept can still put a pack
 * under the old key, which nothing can prevent. The rebase sees to it that such a pack is never entered. */
inline start_upload() {
#if REMOVED != START_CATCHES_UP
    unless_removed(START_RECORD, record_is_current);
    catch_up(w);
#endif
    if
    :: catalog[w].has_item -> catalog[w].outbox = CLAIM; clear_unused(w)
    :: else ->
        fence = catalog[w].fence;
        epoch = catalog[w].epoch;
        check_sealing(epoch);
        put_pack(UPLOADED(w), epoch);
        is_uploading = true
    fi
}

inline add_upload() {
    if
    :: may_add_upload -> catalog[w].outbox = (catalog[w].has_item -> CLAIM : UPLOAD)
    :: else
    fi;
    clear_unused(w);
    fence = 0; epoch = 0; is_uploading = false
}

/* A fence or an epoch from an old catalog could only make the commit's check fail. */
inline put_spare() {
    fence = journal.fence;
    epoch = journal.epoch;
    stored = stored | only(SPARE(w))
}

inline commit() {
    enter_outbox(w);
    if
    :: may_commit -> journal.snapshots = journal.snapshots | only(w); check_sealing(epoch); check_snapshots()
    :: else
    fi;
    journal.claims = journal.claims & ~only(w);
    fence = 0; epoch = 0
}

/* The catalog catches up, or enters its outbox, whenever another user of it takes a turn. */
proctype Backup(byte w) {
    byte fence, epoch;
    bool is_uploading;

    d_step { start_upload() }
    do
    :: d_step { is_uploading -> add_upload() }
    :: d_step { is_uploading -> catch_up(w); add_upload() }
    :: d_step { catalog[w].outbox != EMPTY -> rebase_outbox(w); clear_unused(w) }
    :: d_step { catalog[w].outbox != EMPTY -> enter_outbox(w) }
    :: d_step { !is_uploading && (catalog[w].outbox != EMPTY || has(journal.claims, w)) -> put_spare() }
       break
    od;
    atomic { commit() }
#if REMOVED == FRESH_SPARE_NAME
    d_step { !has(journal.snapshots, w) -> catalog[w].outbox = CLAIM; put_spare() }
    d_step { commit() }
#endif
    d_step { has(journal.snapshots, w) -> journal.snapshots = journal.snapshots & ~only(w) }
}
