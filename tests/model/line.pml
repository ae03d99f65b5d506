/* How an entry is won. Writers race to extend the journal. Each entry has two copies, and either may be lost.
 *
 * The property is that the line never forks: once anyone has acted on an entry, it is the one that every reader takes
 * under that number, and its author had checked it against the very entries that come before it. That is what lets
 * the other models treat a turn as one step.
 *
 * Each d_step makes at most one call on the store. A process may wait between any two for as long as the others run,
 * which is a sleep, or for ever, which is a crash.
 *
 * With -DREADER, a machine that only reads takes the place of the third writer. -DLENGTH=3 allows a third entry. */

#include "mutations.pml"

#ifdef READER
#define WRITERS 2
#else
#define WRITERS 3
#endif
#define LONGEST 3
#ifndef LENGTH
#define LENGTH 2
#endif
#define ABSENT 0

/* One number stands for an entry's bytes and for its hash. Its last digit is its author, and the rest is the entry
 * before it. */
#define entry_after(entry, author) ((entry) * (WRITERS + 1) + (author))
#define before(entry) ((entry) / (WRITERS + 1))

/* The store. Entries are numbered from 1. */
byte first[LONGEST + 1], second[LONGEST + 1];

/* What only the model knows. */
bool has_lost_copy[LONGEST + 1];
byte acted_on[LONGEST + 1];

#define taken_by_readers(n) (second[n] != ABSENT -> second[n] : first[n])
#define stands(n) \
    (acted_on[n] == ABSENT || (taken_by_readers(n) == acted_on[n] && before(acted_on[n]) == acted_on[n - 1]))

/* The properties. They are variables so that a violation is reported by its name. */
hidden byte line_never_forks, no_commit_is_missed, no_false_alarm;

inline check_line() {
    line_never_forks = stands(1) && stands(2) && stands(3);
    assert(line_never_forks)
}

/* To act on an entry is to report its commit, to delete what it names, or to write the next one. */
inline act_on_last() {
    line_never_forks = (acted_on[known] == ABSENT || acted_on[known] == last);
    assert(line_never_forks);
    acted_on[known] = last;
    check_line()
}

/* Reads the entry after the catalog's last one, and applies it if it follows that one. */
inline read_next() {
    d_step {
        known < LENGTH;
        if
        :: second[known + 1] != ABSENT && before(second[known + 1]) == last ->
            known++;
            last = second[known];
            is_decided = true;
            act_on_last()
        :: else -> wants_first_copy = (second[known + 1] == ABSENT)
        fi
    }
    d_step {
        if
        :: wants_first_copy && first[known + 1] != ABSENT && before(first[known + 1]) == last ->
            known++;
            last = first[known];
            is_decided = false
        :: else
        fi;
        wants_first_copy = false
    }
}

/* Puts the second copy of the catalog's last entry if it is absent. Other bytes there mean that the entry has lost, and
 * the catalog that applied it starts afresh. The two arguments name these two safeguards. */
inline decide_last(putting, comparing) {
    if
    :: second[known] == ABSENT && REMOVED != putting -> second[known] = last
    :: else
    fi;
    if
    :: second[known] != ABSENT && !unless_removed(comparing, second[known] == last) -> known = 0; last = ABSENT
    :: else -> act_on_last()
    fi;
    is_decided = true
}

/* A machine's catalog is the number and the hash of its last entry. One that was thrown away or put back is no different
 * from that of another machine, which has slept since then. A writer may stop catching up at any entry, which stands for
 * whatever its listing left out. */
active [WRITERS] proctype Writer() {
    byte known, last;
    bool is_decided = true, wants_first_copy;

    do
    :: read_next()
    :: d_step { !is_decided -> decide_last(FOREIGN_SECOND_COPY, FOREIGN_COMPARISON) }
    :: d_step {
           is_decided && known < LENGTH && unless_removed(FIRST_IF_ABSENT, first[known + 1] == ABSENT) ->
           known++;
           last = entry_after(last, _pid + 1);
           first[known] = last
       }
       d_step { decide_last(OWN_SECOND_COPY, OWN_COMPARISON) }
#if REMOVED == LOSER_CATCHES_UP
    :: d_step { is_decided && known < LENGTH && first[known + 1] != ABSENT -> known++ }
#endif
    od
}

inline lose(copy, n) {
    d_step {
        copy != ABSENT && unless_removed(ONE_LOSS_AT_MOST, !has_lost_copy[n]) ->
        copy = ABSENT;
        has_lost_copy[n] = true;
        check_line()
    }
}

active proctype Rot() {
    do
    :: lose(first[1], 1)
    :: lose(second[1], 1)
    :: lose(first[2], 2)
    :: lose(second[2], 2)
    :: lose(first[3], 3)
    :: lose(second[3], 3)
    od
}

#if REMOVED == ENTRIES_ARE_KEPT
/* Deletes an entry that has a successor, as one might after a checkpoint. */
active proctype Trim() {
    d_step { acted_on[2] != ABSENT -> first[1] = ABSENT; second[1] = ABSENT }
}
#endif

#ifdef READER
#include "reader.pml"
#endif
