# A team so large that its rosters are stored as layers.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load helpers

setup() {
    begin_test
    noise data/file 100K
}

teardown() {
    end_test
}

roster_file() {
    printf '%s/keys/rosters/%010d' "$store" "$1"
}

newest_roster() {
    find "$store/keys/rosters" -type f | wc -l
}

add_crowd() {
    mkdir crowd
    admin -q user add m{1..40} --out-dir crowd
}

# grow_to NUMBER: adds one member in each roster up to that one.
grow_to() {
    local number
    for ((number = $(newest_roster) + 1; number <= $1; number++)); do
        admin -q user add "u$number" --attr dept:lab --out "u$number.id"
    done
}

as_new_machine() {
    rm -rf cache state
    as "$@"
}

@test "members of every age follow a chain that begins in format 1" {
    begin_repository --format 1
    add_crowd
    reed vault create lab --policy m1 --writers m1
    admin upgrade
    grow_to 15
    [ "$(stat -c %s "$(roster_file 15)")" -lt 1000 ]
    reed rekey lab --policy dept:lab --writers dept:lab
    as_new_machine u11 backup --vault lab data
    admin user revoke u11
    admin user replace u12 --out next.id
    admin user grant m2 dept:lab
    run -4 as u11 snapshots --vault lab
    for name in ann next u15 crowd/m2; do
        as_new_machine "$name" restore latest --vault lab --target "out-${name#*/}"
    done
    run -0 admin audit --vault lab --user m2 --json
    holds 'length == 1'

    admin authority rotate
    grow_to 21
    reed identity pin "$(jq -r .trust.root_key u21.id)"
    as_new_machine ann backup --vault lab data
    admin check --read-data
}

@test "a key manager starts at a layer, catches up, and keeps its place over a restart" {
    begin_repository
    add_crowd
    grow_to 10
    admin service add late --role keyd --address "127.0.0.1:$(free_port)" --out late.id
    grow_to 15
    if served; then stop keys; fi
    start late reed keyd -i late.id --state late.state
    as u15 backup data
    stop late
    start late reed keyd -i late.id --state late.state
    admin user revoke u15
    grow_to 17
    as u17 backup data
    stop late
    rm -r late.state
    start late reed keyd -i late.id --state late.state
    as ann backup data
}

@test "a lost copy of a base is repaired, and the loss of both is named" {
    begin_repository
    add_crowd
    grow_to 11
    if served; then stop depot; fi
    export REED_REPO=$store
    as u11 backup data
    rm "$(roster_file 8)"
    as_new_machine u11 snapshots
    run -5 admin check
    says "roster 8"
    admin repair
    admin check

    cp "$(roster_file 8)" kept
    copies_of "$(roster_file 8)" | xargs rm
    run -5 as u11 snapshots
    says "roster 8 is missing"
    run -5 admin recover
    says "keys/rosters/0000000008"
    cp kept "$(roster_file 8)"
    rm -r "$store"/{catalog.db*,journal,spare,starts}
    admin recover
    admin check --read-data
    REED_IDENTITY=u11.id restores data
}

@test "the loss of a roster that nothing builds on stops only those who must pass it" {
    begin_repository
    add_crowd
    grow_to 11
    copies_of "$(roster_file 9)" | xargs rm
    as_new_machine u10 backup data
    run -5 as_new_machine ann snapshots
    says "roster 9"
}
