# A journal with a gap, a store that is put back from a copy, a full disk, and key files that have no copy left.
# shellcheck disable=SC2154,SC2030,SC2031 # the helpers set the variables, and each test is a subshell
load helpers
load machines
load mounts

setup() {
    begin_test
}

teardown() {
    end_test
}

# Makes the repository, with the stores in $store. Machines a and b each have a directory that points there.
begin_two_machines() {
    store=$work/stores
    at a reed -q init --data-store "$store"
    at b reed -q recover --data-store "$store"
}

# at MACHINE COMMAND...: runs it there, on that machine's own directory and so with its own catalog.
at() {
    REED_REPO=$work/$1 on "$@"
}

# writers_stop MACHINE SNAPSHOT
writers_stop() {
    note_data
    run -5 at "$1" reed check
    run -5 at "$1" reed backup kept
    says "reed recover"
    run -5 at "$1" reed forget "$2"
    run -5 at "$1" reed prune --abandon-after 0
    run -5 at "$1" reed user add late --out late.id
    data_is_untouched
}

@test "a new line finishes the entry before it, whose writer had stopped" {
    reed -q init
    save_new first
    entry=$(newest_entry)
    last=$(save_new last)
    rm "$store"/snapshots/*/"$last"
    lose "$entry"
    drop_catalog
    reed recover
    reed check
}

@test "a gap stops the writers until recover, which brings nothing forgotten back" {
    begin_two_machines
    kept=$(at a save_new kept)
    gone=$(at a save_new gone)
    cp -a "$store/snapshots" roots
    at b lists "$kept" "$gone"
    in_gap=$(at a save_new in-gap)
    entry=$(newest_entry)
    at a reed forget "$gone"
    cp -an roots/. "$store/snapshots/"
    lose "$entry"

    # A listing from before the gap would pass an old snapshot off as the latest.
    run -5 at b reed snapshots
    says "reed recover"
    writers_stop b "$kept"
    run -5 at a reed check
    run -5 at a reed prune

    at b reed recover
    later=$(at a save_new later)
    at a reed prune --abandon-after 0
    for machine in a b; do at "$machine" lists "$kept" "$in_gap" "$later"; done
    at b restores in-gap "$in_gap"
    at b reed check --read-data
}

@test "a forget that falls into a gap stays done" {
    begin_two_machines
    kept=$(at a save_new kept)
    gone=$(at a save_new gone)
    before=$(newest_entry)
    at a reed forget "$gone"
    entry=$(newest_entry)
    [ "$entry" != "$before" ]
    later=$(at a save_new later)
    lose "$entry"
    # With that entry gone, nothing tells a forgotten snapshot from a lost one.
    run -5 at b reed recover
    says "$gone is left out"
    for machine in a b; do at "$machine" lists "$kept" "$later"; done
    at a reed check --read-data
}

@test "a store that is put back from an older copy stops the writers until recover" {
    begin_two_machines
    kept=$(at a save_new kept)
    at a reed forget "$(at a save_new gone)"
    cp -a "$store" copy
    undone=$(at a save_new undone)
    at b lists "$kept" "$undone"
    rm -r "$store"
    mv copy "$store"

    run -0 at a restores kept "$kept"
    says "reed recover"
    writers_stop a "$kept"
    writers_stop b "$kept"

    run -0 at a reed recover
    says "reed recover --promote"
    again=$(at b save undone)
    for machine in a b; do at "$machine" lists "$kept" "$again"; done
    at a restores undone "$again"
    at a reed check --read-data
}

@test "so does one that a new machine has written to since" {
    begin_two_machines
    kept=$(at a save_new kept)
    cp -a "$store" copy
    at a save_new undone
    rm -r "$store"
    mv copy "$store"
    first=$(at b save_new first)
    second=$(at b save_new second)

    writers_stop a "$kept"
    at a reed recover
    again=$(at a save undone)
    for machine in a b; do at "$machine" lists "$kept" "$first" "$second" "$again"; done
    at b restores undone "$again"
    at b reed check --read-data
}

@test "the reserve gets forget and prune through a full disk, time after time" {
    mount_tmpfs disk 12M
    store=$work/disk/store
    reed -q init --data-store "$store"
    kept=$(save_new kept)
    for round in 1 2; do
        noise old/file 2M "$round"
        old=$(save old)
        run ! dd if=/dev/zero of=disk/filler bs=64K
        run -1 reed user add "late$round" --out "late$round.id"
        says "No space left"
        reed forget "$old"
        reed prune
        [ "$(size_of "$store/containers")" -lt 100000 ]
        rm disk/filler
        reed prune
        [ -s "$store/reserve" ]
    done
    lists "$kept"
    restores kept
    reed check --read-data
}

@test "recover names a roster that is gone with every copy, and lets no revoked member back" {
    reed -q init
    for name in ann bo cy; do reed -q user add "$name" --out "$name.id"; done
    reed -q user revoke ann
    reed -q user add di --out di.id
    noise data/file 10K
    lose keys/rosters/0000000003
    for _ in with-catalog without; do
        run -5 on_new_machine reed recover
        says "roster 3"
        run ! on_new_machine as ann backup data
        drop_catalog
    done
}

@test "a vault whose first record is gone is named, and stops a revocation" {
    reed -q init
    reed -q user add ann --out ann.id
    save_new data -i ann.id
    as ann rekey ann --lazy
    lose 'keys/vaults/*/records/0000000001'
    for _ in with-catalog without; do
        run -5 on_new_machine reed check
        says "vault ann"
        run ! on_new_machine reed status
        says ann
        run -5 on_new_machine reed user revoke ann
        says "vault ann"
        drop_catalog
    done
}

@test "a backup into a vault whose key state is gone is refused" {
    reed -q init
    first=$(save_new first)
    lose 'keys/vaults/*/state*'
    noise second/file 10K
    run -5 reed backup second
    run -5 on_new_machine reed backup second
    run -5 reed check
    [ "$(find "$store/snapshots" -type f -printf '%f')" = "$first" ]
}
