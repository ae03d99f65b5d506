# shellcheck shell=bash
# Several machines on one repository, and what happens to its files. A machine is a home, with its own cache and state.
# shellcheck disable=SC2154 # helpers.bash sets the variables

# on MACHINE COMMAND...: runs a program or a function there. A machine is new when it is first named.
on() {
    local home=$work/machines/$1
    mkdir -p "$home"
    HOME=$home XDG_CACHE_HOME=$home/cache XDG_STATE_HOME=$home/state XDG_CONFIG_HOME=$home/config "${@:2}"
}

# on_new_machine COMMAND...
on_new_machine() {
    on "new-$SRANDOM" "$@"
}

# save_new DIR [FLAGS...]: fills it with data that nothing else has, backs it up, and prints the snapshot's id.
save_new() {
    noise "$1/file" 40K
    save "$@"
}

# lists ID...: the repository has these snapshots, and no others.
lists() {
    local listed
    listed=$(reed snapshots --json) || return
    diff <(jq -r '.[].id' <<<"$listed" | sort) <(printf '%s\n' "$@" | sort)
}

# lose NAME: removes that file of the store and its spare copy, and fails if there is neither. NAME may be a pattern.
lose() {
    find "$store" -type f \( -path "$store/$1" -o -path "$store/spare/$1" -o -path "$store/spare/$1-*" \) -print0 |
        xargs -0 rm
}

# The name of the journal's newest entry.
newest_entry() {
    find "$store/journal" -type f -printf 'journal/%P\n' | sort | tail -n 1
}

drop_catalog() {
    rm -f "$store"/catalog.db*
}

# flip_byte FILE: changes one bit in the middle.
flip_byte() {
    local offset byte
    offset=$(($(stat -c %s "$1") / 2))
    byte=$(od -An -tu1 -j "$offset" -N 1 "$1")
    printf '%b' "\\x$(printf %02x $((byte ^ 1)))" | dd of="$1" bs=1 seek="$offset" conv=notrunc status=none
}

# note_data: remembers the containers, packs and roots. data_is_untouched then fails if one is gone or changed.
note_data() {
    find "$store"/{containers,objects,snapshots} -type f -exec sha256sum {} + >"$work/data.sums"
}

data_is_untouched() {
    sha256sum --quiet --check "$work/data.sums"
}
