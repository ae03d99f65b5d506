/* What entries mean. Two writers back up the same item while a prune, an active rekey and a revocation run.
 *
 * line.pml shows that an entry counts only if its author had applied all those before it. So a turn is one step here,
 * which catches up, checks the change and enters it, and the journal is just the state that its entries lead to. All else
 * is a step of its own. A process may wait between any two steps for as long as the others run, which is a sleep, or for
 * ever, which is a crash. The properties are checked after every step that could break them.
 * Values that no longer matter are set to zero, so that they do not multiply the states.
 *
 * Two kinds of wait are left out, since each only makes things safer. A blob is put in the step that reads its fence,
 * which exposes it to deletion for longest. And a blob that the catalog knew is deleted in the step that enters its
 * deletion. A stray is deleted later, since its writer may look whether it is still there.
 *
 * The item stands for a package in a container and for an object in a pack: it has a pack's epoch, which matters only
 * once there is a rekey. A root is only its spare copy, which must last whether or not the own name is ever put.
 * files.pml has the rest of its life.
 *
 * -DPRUNE, -DREKEY, -DREVOKE and -DPUT_BACK say who runs beside the writers. With -DSUSPEND the revocation begins with
 * a suspension, which one by release 1.0 does not. */

#define WRITERS 2
#define LEAVER 1 /* The writer who is revoked. */

/* Every blob has a fresh name, so each has a number of its own. Sets of blobs or of writers are bits. */
#define NONE 0
#define UPLOADED(writer) (1 + writer)
#define REPACKED 3
#define REWRITTEN 4
#define SPARE(writer) (5 + writer)
#define only(member) (1 << (member))
#define has(set, member) (((set) & only(member)) != 0)

/* The store. */
byte stored;
byte epoch_of[SPARE(WRITERS)];
byte oldest_key;               /* The key states of earlier epochs are retired. */
bool reaches_leaver[3] = true; /* Whether each epoch's record is sealed to the leaver. */

/* The state after the newest entry. */
typedef Journal {
    byte place;     /* The blob that holds the item. */
    byte claims;    /* The writers whose claim on the item stands. */
    byte snapshots; /* The writers whose snapshot is committed, and not forgotten. */
    byte named;     /* The uploads that any entry has entered, or entered for deletion. */
    byte trash;     /* The strays that are entered for deletion, and not yet known to be gone. */
    byte fence;     /* How many entries have deleted strays. */
    byte epoch;
    bool is_suspended;
    bool is_revoked; /* The newest roster leaves the leaver out... */
    bool is_endorsed /* ...and endorses the leaver's snapshot. */
}
Journal journal;

#define is_known(blob) (journal.place == (blob) || ((blob) >= SPARE(0) && has(journal.snapshots, (blob) - SPARE(0))))
#define record_is_current (!(journal.is_revoked && reaches_leaver[journal.epoch]))

/* Whether a blob that was put at `fence` may still be entered. Once the fence has risen it takes two more checks, since
 * a prune may be asleep before its deletion, or may have finished and emptied the trash. */
#define survives(blob, fence_now, is_in_trash) \
    (fence_now == fence || \
     (unless_removed(RECHECK_TRASH, !(is_in_trash)) && unless_removed(RECHECK_STORE, has(stored, blob))))
#define survives_in_turn(blob) survives(blob, journal.fence, has(journal.trash, blob))

/* The properties. They are variables so that a violation is reported by its name. */
hidden byte no_snapshot_loses_a_blob, no_revoked_key_is_sealed_to, no_snapshot_turns_into_a_forgery;
hidden byte no_revocation_is_put_off;

#define item_is_readable (has(stored, journal.place) && epoch_of[journal.place] >= oldest_key)
#define is_whole(writer) (!has(journal.snapshots, writer) || (item_is_readable && has(stored, SPARE(writer))))

inline check_snapshots() {
    no_snapshot_loses_a_blob = is_whole(0) && is_whole(1);
    assert(no_snapshot_loses_a_blob);
    no_snapshot_turns_into_a_forgery = !has(journal.snapshots, LEAVER) || !journal.is_revoked || journal.is_endorsed;
    assert(no_snapshot_turns_into_a_forgery)
}

/* For a pack that a backup starts, and for a pack, a record or a snapshot that is being entered. */
inline check_sealing(its_epoch) {
    no_revoked_key_is_sealed_to = !(journal.is_revoked && reaches_leaver[its_epoch]);
    assert(no_revoked_key_is_sealed_to)
}

inline enter_deletion(blob) {
    journal.named = journal.named | (only(blob) & (only(UPLOADED(0)) | only(UPLOADED(1))))
}

#define put_pack(blob, its_epoch) stored = stored | only(blob); epoch_of[blob] = its_epoch

inline delete(blob) {
    stored = stored & ~only(blob);
    epoch_of[blob] = 0;
    check_snapshots()
}

#include "mutations.pml"
#include "catalog.pml"
#include "backup.pml"
#include "prune.pml"
#include "keys.pml"

/* Spin removes processes that have ended, the youngest first. This one never ends, which saves those states. */
proctype Youngest() {
    false
}

init {
    atomic {
        run Backup(0);
        run Backup(1);
#ifdef PUT_BACK
        run PutBack(0);
#endif
#ifdef PRUNE
        run Drop();
        run Repack();
        run Sweep();
#endif
#ifdef REKEY
        run ActiveRekey();
#endif
#ifdef REVOKE
        run Revocation();
#endif
        run Youngest()
    }
}
