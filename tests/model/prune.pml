/* The three parts of a prune. Each is a process of its own, so that they also stand for prunes that overlap. They have no
 * outbox, and what one reads from an old catalog, it could have read from the journal before a sleep. */

/* Abandons every run, and drops the item if no snapshot refers to it. */
proctype Drop() {
    d_step {
        journal.place != NONE && journal.snapshots == 0 ->
        enter_deletion(journal.place);
        delete(journal.place);
        journal.place = NONE;
        journal.claims = 0
    }
}

inline copy_item(new, new_epoch) {
    old = journal.place;
    fence = journal.fence;
    put_pack(new, new_epoch)
}

inline enter_move(new) {
    if
    :: unless_removed(MOVE_FENCE, survives_in_turn(new)) && unless_removed(MOVE_SOURCE, journal.place == old) ->
        journal.place = new;
        enter_deletion(old);
        delete(old)
    :: else
    fi;
    old = NONE;
    fence = 0
}

proctype Repack() {
    byte old, fence;

    d_step { journal.place != NONE -> copy_item(REPACKED, epoch_of[old]) }
    d_step { enter_move(REPACKED) }
}

inline sweep(blob) {
    d_step {
        has(stored, blob) && unless_removed(STRAY_UNKNOWN, !is_known(blob)) ->
        enter_deletion(blob);
        journal.trash = only(blob);
        journal.fence++
    }
    d_step { delete(blob); journal.trash = 0 }
}

/* Deletes a stray: any one blob that the listing shows, and that the catalog does not know in the turn that enters it.
 * An older listing could only add blobs that are gone. */
proctype Sweep() {
    if
    :: sweep(UPLOADED(0))
    :: sweep(UPLOADED(1))
    :: sweep(REPACKED)
    :: sweep(REWRITTEN)
    :: sweep(SPARE(0))
    :: sweep(SPARE(1))
    fi
}
