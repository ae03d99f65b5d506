/* A machine that catches up and never writes, beside the writers of line.pml.
 *
 * It must see every entry that was acted on before it looked. And since the line is whole, it must never report a gap or
 * a fork, which would stop all deletions. */

#define is_stored(n) (n <= LENGTH && (first[n] != ABSENT || second[n] != ABSENT))

/* A listing is not atomic, so it can miss an entry and show the one after it. */
inline list() {
    d_step { known < LENGTH -> expected = acted_on[known + 1]; lists_next = is_stored(known + 1) }
    d_step { lists_later = is_stored(known + 2) }
}

#define is_worth_reading (lists_next || (lists_later && REMOVED != READ_BY_NAME))

inline read_copy(copy, decides) {
    d_step {
        if
        :: is_worth_reading && entry == ABSENT -> entry = copy; is_entry_decided = decides
        :: else
        fi
    }
}

#define is_gap (entry == ABSENT && lists_later)
#define is_fork (entry != ABSENT && before(entry) != last && unless_removed(UNDECIDED_IS_NO_FORK, is_last_decided))

/* An entry that does not follow an undecided one shows that this one has lost, so the catalog starts afresh. */
inline apply() {
    no_commit_is_missed = (expected == ABSENT || entry == expected);
    assert(no_commit_is_missed);
    no_false_alarm = !is_gap && !is_fork;
    assert(no_false_alarm);
    if
    :: entry == ABSENT
    :: entry != ABSENT && before(entry) == last -> known++; last = entry; is_last_decided = is_entry_decided
    :: else -> known = 0; last = ABSENT; is_last_decided = true
    fi;
    expected = ABSENT; entry = ABSENT;
    lists_next = false; lists_later = false; is_entry_decided = false
}

active proctype Reader() {
    byte known, last, entry, expected;
    bool is_last_decided = true, is_entry_decided, lists_next, lists_later;

    do
    :: list();
#if REMOVED == SECOND_COPY_FIRST
       read_copy(first[known + 1], false);
       read_copy(second[known + 1], true);
#else
       read_copy(second[known + 1], true);
       read_copy(first[known + 1], false);
#endif
       d_step { apply() }
    od
}
