/* Changes of keys. */

/* Makes the next record for the roster that it reads, and enters it. It goes no further if its check fails. */
inline rekey() {
    d_step { epoch = journal.epoch + 1; is_for_all = !journal.is_revoked }
    d_step {
        journal.epoch + 1 == epoch && unless_removed(REKEY_ROSTER, is_for_all == !journal.is_revoked) ->
        journal.epoch = epoch;
        reaches_leaver[epoch] = is_for_all;
        check_sealing(epoch);
        is_for_all = false
    }
}

#define has_older_pack (journal.place != NONE && epoch_of[journal.place] < epoch)

/* Reseals the item if it is under an older key, and then retires the older key states. */
proctype ActiveRekey() {
    byte epoch, old, fence;
    bool is_for_all;

#if REMOVED == RETIRE_AFTER_ENTRY
    journal.place == NONE; /* A catalog from before the rekey shows no older pack. */
    rekey();
#else
    rekey();
    if
    :: d_step { has_older_pack -> copy_item(REWRITTEN, epoch) }
       d_step { enter_move(REWRITTEN) }
       unless_removed(REKEY_NO_OLDER_PACK, !has_older_pack)
    :: !has_older_pack
    fi;
#endif
    d_step {
        oldest_key = epoch;
        check_snapshots();
        epoch = 0
    }
}

proctype Revocation() {
    byte epoch;
    bool endorses, is_for_all;

#if defined(SUSPEND) && REMOVED != SUSPENSION_FIRST
    journal.is_suspended = true;
#endif
    endorses = has(journal.snapshots, LEAVER);
#ifdef SUSPEND
    /* What was gathered stays complete, so the first roster is accepted. */
    d_step {
        journal.is_suspended = true;
        no_revocation_is_put_off = endorses || !has(journal.snapshots, LEAVER);
        assert(no_revocation_is_put_off)
    }
#endif
    d_step {
        unless_removed(ENDORSEMENT, endorses || !has(journal.snapshots, LEAVER)) ->
        journal.is_revoked = true;
        journal.is_endorsed = endorses;
        endorses = false;
        check_snapshots()
    }
    rekey()
}
