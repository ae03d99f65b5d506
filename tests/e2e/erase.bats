# system/test_erase.c shows that no byte is left. These are about the command.
# shellcheck disable=SC2154 # the helpers set work
load helpers
load history
load keeping

setup() {
    begin_test
    needs_current_server "format 2"
    use_moved_clock
    begin_repository
    make_lab data
}

teardown() {
    end_test
}

# answer TEXT ARGUMENTS...: runs reed on a terminal, and types that.
answer() {
    script -qefc "reed ${*:2}" /dev/null <<<"$1"
}

has_no_match() {
    run admin find --json "$@"
    holds 'length == 0'
}

@test "it shows what matches, asks, does the whole job, and says what it cannot reach" {
    save data
    noise data/patients/scan 1500K changed
    save data
    unchanging_fields >before
    stored=$(size_of "$store/containers")
    entry=$(newest_entry)

    run -0 reed erase scan '47?1' tiny typo --dry-run
    says "$work/data/patients/scan (1.46 MiB, in 2 snapshots of vault ann)"
    says "typo matches nothing"
    says "erase 4 paths from 2 snapshots"
    run -2 setsid -w reed erase scan
    says --yes
    run -1 answer no erase scan
    says "patients/scan"
    served || [ "$(newest_entry)" = "$entry" ]

    run -0 answer yes erase scan "'47?1'" tiny
    says "rewrote 2 snapshots"
    for place in "another name" mirrors bucket caches "source itself"; do says "$place"; done
    has_no_match scan
    unchanging_fields | diff before -
    [ "$(size_of "$store/containers")" -lt $((stored - 3000000)) ]
    run -0 reed vault show ann --json
    holds '.epoch == 2 and .oldest_epoch == 2'
    rm data/patients/{scan,47?1,tiny}
    restores data
    admin check --read-data

    run -0 --separate-stderr reed erase scan --yes --json
    holds '.complete and .matches == [] and .vaults[0].bundles == 0 and (.not_reached | length) == 6'
    run -0 reed backup data --json
    holds '.bytes_uploaded == 0'
    restores data
}

@test "it stops at a hold and at another's vault, and an admin erases in all" {
    admin -q user add bo --out bo.id
    as bo -q vault create lab --policy ann
    as bo -q backup data --vault lab
    save data
    held=$(save data)
    admin hold "$held" --reason lawsuit
    run -4 reed erase scan --yes
    says lawsuit
    run -4 admin erase scan --all-vaults --yes
    admin hold --release "$held"
    run -4 reed erase scan --vault lab --yes
    run -4 reed erase scan --all-vaults --yes
    says "vault lab"
    run -2 reed erase scan --all-vaults --vault ann --yes
    run -0 admin snapshots --json
    holds 'length == 3 and all(has("rewritten_by") | not)'

    stored=$(size_of "$store/containers")
    run -0 admin erase SCAN --ignore-case --all-vaults --yes --json
    holds '.complete and (.vaults | map([.name, .snapshots])) == [["ann", 2], ["lab", 1]]'
    has_no_match scan
    [ "$(size_of "$store/containers")" -lt $((stored - 1500000)) ]
    rm data/patients/scan
    restores data latest -i bo.id --vault lab
    admin check --read-data
}

@test "it says when a name may mean another file, has other links, or stays in the list of snapshots" {
    touch 'data/scan[1].pdf' data/scan1.pdf
    save data data/paper/twin
    noise single 1K
    save single
    run -0 reed erase 'scan[1].pdf' second-name single --dry-run
    says --literal
    says "a hard link"
    says "the name $work/single stays"
    reed erase 'scan[1].pdf' --literal --yes
    run -0 reed find 'scan*.pdf' --json
    holds 'map(.name) == ["scan1.pdf"]'
}

@test "an erased file does not come back with the next copy" {
    reed -q vault create archive
    save data
    reed copy --all --to-vault archive
    reed erase scan --vault archive --yes
    run -0 reed copy --all --to-vault archive --json
    holds '.added == 0'
    save data/paper
    run -0 reed copy --all --to-vault archive --json
    holds '.added == 1'
    has_no_match scan --vault archive
    restores data/paper latest --vault archive
}

@test "damage does not keep it from the other snapshots, and it does not claim to be done" {
    lost=$(save data)
    pack=$(find "$store/objects" -type f)
    noise other/scan 1M
    save other
    offline rm -f "$pack"
    run -5 reed erase scan --yes
    says "snapshot ${lost:0:8} stays as it is"
    says "not finished"
    run -5 --separate-stderr reed snapshots --json
    holds '.[1] | .rewritten_by == "ann" and .files == 0'
    reed forget "$lost"
    reed erase scan --yes
    [ "$(size_of "$store/containers")" = 0 ]
}

@test "a deleted snapshot is erased too, and stays deleted" {
    served || skip "only a server keeps what is deleted"
    restart_server --keep-deleted 30d
    deleted=$(save data)
    save data
    reed forget "$deleted"
    until=$(reed snapshots --deleted --json | jq -c '.[0].deleted')
    stored=$(size_of "$store/containers")

    admin erase scan --vault ann --yes
    run -0 reed snapshots --deleted --json
    holds --argjson mark "$until" 'length == 1 and .[0].deleted == $mark and .[0].rewritten_by == "admin"'
    [ "$(size_of "$store/containers")" -lt $((stored - 1500000)) ]
    has_no_match scan --from-deleted

    # What an owner erases is kept from everyone until the period ends, in case that was a thief.
    stored=$(size_of "$store/containers")
    run -3 reed erase plot 4711 --yes
    says "still stored"
    has_no_match plot --from-deleted
    [ "$(size_of "$store/containers")" -ge "$stored" ]
    on_day 31
    reed prune
    [ "$(size_of "$store/containers")" -lt $((stored - 1000000)) ]
    rm data/patients/{scan,4711} data/paper/figures/plot
    restores data
    admin check --read-data

    reed vault delete ann --yes
    admin -q backup data/paper
    run -1 admin erase 4712 --all-vaults --yes
    says "reed undelete --vault ann"
    run -3 admin erase plot --all-vaults --yes
    says "vault ann is deleted"
}
