# shellcheck shell=bash
# What the tests of copy, rewrite and erase share.
# shellcheck disable=SC2154 # helpers.bash sets work and store

# make_lab DIR: two folders of small files that share bundles, with a large file, a tiny one, and links.
make_lab() {
    mkdir -p "$1/paper/figures" "$1/patients" "$1/hollow"
    noise "$work/noise" 300K "$1"
    base64 -w 0 "$work/noise" | head -c 200K | split -b 1K -d -a 3 - "$1/paper/part-"
    base64 -w 0 "$work/noise" | tail -c 40K | split -b 2K -d -a 2 - "$1/patients/47"
    noise "$1/patients/scan" 1500K "scan $1"
    noise "$1/paper/figures/plot" 1M "plot $1"
    echo 'tiny secret' >"$1/patients/tiny"
    cp "$1/paper/part-001" "$1/paper/twin"
    ln "$1/paper/part-002" "$1/paper/second-name"
    ln -s ../patients/tiny "$1/paper/link"
    truncate -s 2M "$1/paper/sparse"
    echo end >>"$1/paper/sparse"
    chmod 750 "$1/paper"
}

# entries_of SNAPSHOT[:PATH] [FLAGS...]: all that ls says of each entry, one a line.
entries_of() {
    reed ls --json "$@" | jq -c '.[]'
}

# unchanging_fields [FLAGS...]: what a rewrite must leave as it is, of every snapshot.
unchanging_fields() {
    reed snapshots --json "$@" | jq -c '.[] | {time, received, user, host, paths, tags, utc_offset, job, incomplete}'
}

# counts_are_right SNAPSHOT [FLAGS...]: its summary has as many files and bytes as its tree.
counts_are_right() {
    local listed
    listed=$(reed ls --json "$@" | jq -c 'map(select(.type == "file")) | [length, (map(.size) | add // 0)]')
    [ "$(reed snapshots --json "$@" | jq -c '.[0] | [.files, .bytes]')" = "$listed" ]
}

# spoil FILE: changes a byte near its start.
spoil() {
    chmod u+w "$1"
    printf '\xde\xad\xbe\xef' | dd of="$1" bs=1 seek=1000 conv=notrunc status=none
}
