# No single file of a repository matters, other than the containers and packs that hold the data.
# shellcheck disable=SC2154,SC2030,SC2031 # the helpers set the variables, and each test is a subshell
load helpers
load machines

setup() {
    begin_test
    reed -q init
    reed -q user add ann --out ann.id
    id=$(save_new data -i ann.id)
    as ann -q rekey ann
    last_entry=$(newest_entry)
    drop_catalog
    mv "$store" whole
}

teardown() {
    end_test
}

empty() {
    : >"$1"
}

# is_mended_after DAMAGE NAME: on a new machine, whose copy of the store has no catalog.
is_mended_after() {
    local code=0 expected=5
    # A crash leaves the newest entry without its second copy, so whoever finds it so puts that copy.
    if [[ $2 == reserve || $2 == "spare/$last_entry" ]]; then expected=0; fi
    rm -rf "$store" cache state out
    cp -a whole "$store"
    "$1" "$store/$2"
    as ann -q restore "$id:$work/data" --target out
    cmp data/file out/file
    reed -q check >check.log 2>&1 || code=$?
    [ "$code" = "$expected" ]
    [ "$2" != "spare/$last_entry" ] || cmp "whole/$2" "$store/$2"
    reed -q repair >repair.log 2>&1
    [ "$2" = reserve ] || cmp "whole/$2" "$store/$2"
}

# each_is_mended_after DAMAGE
each_is_mended_after() {
    local name names
    names=$(find whole -type f ! -path 'whole/containers/*' ! -path 'whole/objects/*' -printf '%P\n')
    [ "$(wc -l <<<"$names")" -gt 20 ]
    for name in $names; do
        echo "$1 $name"
        is_mended_after "$1" "$name"
    done
    reed check --read-data
}

@test "each file can be removed" {
    each_is_mended_after rm
}

@test "each file can be emptied" {
    each_is_mended_after empty
}

@test "each file can have a bit flipped" {
    each_is_mended_after flip_byte
}
