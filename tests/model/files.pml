/* How a small file is written: a roster, a key record, a key state or a snapshot's root. Two authors race for one name.
 * Each puts a spare copy under a tag of its own, an entry decides between them, and the own name is put last, by the winner
 * or by whoever comes next. Meanwhile a prune sweeps strays, the file may be retired, and one copy may be lost.
 *
 * As in state.pml, a turn is one step, and a process may sleep or crash between any two steps. */

#include "mutations.pml"

/* An author's number, 1 or 2, also stands for its bytes and for its tag. */
#define ABSENT 0
#define tag_of(author) (REMOVED == SPARE_TAG -> 1 : author)

/* The store. */
byte own, spare[3];

/* The state after the newest entry. */
byte winner, fence;
bool is_retired;

/* What only the model knows. */
bool has_lost_copy, is_relied_on, is_deletion_done;
byte finishers; /* How many have started to put the own name, and have not returned. */

/* The properties. They are variables so that a violation is reported by its name. */
hidden byte own_name_holds_the_winner, no_entered_file_is_lost, no_retired_file_comes_back;

#define has_copy (own == winner || spare[tag_of(winner)] == winner)

/* Until the own name is put, the spare is the only copy. So nobody relies on a file before that. A finisher who crashes
 * can leave a retired file behind, which is a stray for the next prune. */
inline check_file() {
    own_name_holds_the_winner = (own == ABSENT || winner == ABSENT || own == winner);
    assert(own_name_holds_the_winner);
    no_entered_file_is_lost = (winner == ABSENT || is_retired || has_copy || (has_lost_copy && !is_relied_on));
    assert(no_entered_file_is_lost);
    no_retired_file_comes_back = (!is_deletion_done || finishers > 0 || own == ABSENT);
    assert(no_retired_file_comes_back)
}

inline put_if_absent(name, bytes) {
    name = (name == ABSENT -> bytes : name);
    check_file()
}

/* The file may have been retired and deleted while the finisher slept, so it catches up after its put. */
inline finish(bytes) {
    d_step { finishers++; put_if_absent(own, bytes); is_relied_on = true }
    if
    :: is_retired && REMOVED != FINISHER_LOOKS_AGAIN -> own = ABSENT
    :: else
    fi;
    d_step { finishers--; check_file() }
}

active [2] proctype Author() {
    byte self = _pid + 1, fence_at_start;

    fence_at_start = fence;
#if REMOVED != SPARE_FIRST
    d_step { put_if_absent(spare[tag_of(self)], self) }
#endif
#if REMOVED == ENTRY_DECIDES
    d_step { put_if_absent(own, self) }
#endif
    d_step { winner == ABSENT && unless_removed(SPARE_FENCE, fence == fence_at_start) -> winner = self; check_file() }
    finish(self)
}

/* Another machine, which applies the entry and then builds on the file. */
active proctype Next() {
    byte bytes;

    winner != ABSENT && !is_retired;
    d_step { spare[tag_of(winner)] != ABSENT -> bytes = spare[tag_of(winner)] }
#if REMOVED == NEXT_FINISHES
    d_step { is_relied_on = true; check_file() }
#else
    finish(bytes)
#endif
}

inline sweep(tag) {
    d_step { spare[tag] != ABSENT && (winner == ABSENT || tag != tag_of(winner)) -> fence++ }
    d_step { spare[tag] = ABSENT; check_file() }
}

active proctype Sweep() {
    if
    :: sweep(1)
    :: sweep(2)
    fi
}

/* The end of an active rekey, or a forget. */
active proctype Retire() {
    d_step { winner != ABSENT -> is_retired = true }
    own = ABSENT;
    d_step { spare[tag_of(winner)] = ABSENT; is_deletion_done = true; check_file() }
}

inline lose(copy) {
    d_step { copy != ABSENT -> copy = ABSENT; has_lost_copy = true; check_file() }
}

active proctype Rot() {
    if
    :: lose(own)
    :: lose(spare[1])
    :: lose(spare[2])
    fi
}
