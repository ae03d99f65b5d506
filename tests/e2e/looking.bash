# shellcheck shell=bash
# What the tests of ls, find, diff, dump, mount and tar archives share.

# add_odd_names DIR
add_odd_names() {
    mkdir -p "$1"
    echo a >"$1/"$'\xff'
    echo b >"$1/"$'new\nline\e[31m'
    echo c >"$1/"$'cafe\xcc\x81'
    echo d >"$1/"$'caf\xc3\xa9'
    ln -s $'to\xff' "$1/odd-link"
}

# sparse FILE: 64 MiB, with holes before, between and after two runs of data.
sparse() {
    truncate -s 64M "$1"
    echo first | dd of="$1" bs=1M seek=1 conv=notrunc status=none
    echo second | dd of="$1" bs=1M seek=40 conv=notrunc status=none
}

# attributes DIR [FORMAT]: of everything in it.
attributes() {
    (cd "$1" && find . -printf "%p %y %m %U %G %l ${2-%T@}\n" | LC_ALL=C sort)
}

# same_tree DIR DIR [FORMAT]
same_tree() {
    diff -r --no-dereference "$1" "$2" && diff -a <(attributes "$1" "${@:3}") <(attributes "$2" "${@:3}")
}

# bytes_read_by COMMAND...: from files and sockets. Its output goes to the file `output`.
bytes_read_by() {
    # shellcheck disable=SC2016 # the inner shell counts what its children read
    bash -c '"$@" >output && read -r _ count </proc/$$/io && echo "$count"' - "$@"
}

# reads_under BYTES COMMAND...: beyond what it takes to log in and list the snapshots.
reads_under() {
    local base count
    base=$(bytes_read_by reed snapshots) && count=$(bytes_read_by "${@:2}") || return
    echo "${*:2} read $((count - base)) bytes"
    [ $((count - base)) -lt "$1" ]
}

lose_all_data() {
    # shellcheck disable=SC2154 # begin_test sets it
    find "$store/containers" -type f -delete
}
