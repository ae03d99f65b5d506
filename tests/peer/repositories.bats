# Repositories that release 1.0 has just made, with a history of rekeys and revocations, open whole with this program.
# The fixtures are four such repositories for good. These are new each time, and cover more settings.
load ../e2e/helpers
load ../fixtures/describe

setup() {
    begin_test
    mkdir expected
}

teardown() {
    end_test
}

old_reed() {
    "$REED_RELEASE" -q "$@"
}

# old_backup USER VAULT: changes the tree, backs it up with 1.0, and notes what the snapshot should hold.
old_backup() {
    local result
    noise "data/by-$1-$((++backups))" 30K
    result=$(old_reed -i "$1.id" backup --json --vault "$2" data)
    last_snapshot=$(jq -r .snapshot_id <<<"$result")
    describe data >"expected/$last_snapshot"
}

# make_old_repository INIT_FLAG...: it ends with lazy rekeys outstanding, and with data that only prune removes.
make_old_repository() {
    backups=0
    mkdir -p data/deep
    noise data/large 600K
    seq 20000 >data/deep/numbers
    echo tiny >data/$'odd \xff name'
    truncate -s 2M data/sparse
    ln data/large data/deep/same
    ln -s deep data/link

    old_reed init "$@"
    old_reed user add ann bo cy di --attr dept:lab --out-dir .
    old_reed -i ann.id vault create lab --policy dept:lab --writers dept:lab
    old_reed user add web --write-only --vault lab --out web.id
    old_backup ann lab
    old_backup bo bo
    old_reed -i ann.id rekey lab
    old_backup cy lab
    old_reed user revoke cy
    old_backup web lab
    old_reed authority rotate --lazy
    noise data/forgotten 200K
    old_backup di lab
    old_reed -i ann.id forget --vault lab "$last_snapshot"
    rm data/forgotten "expected/$last_snapshot"
    old_reed user revoke di --lazy
    old_backup ann lab
}

# every_snapshot_restores: as bo, who can read both vaults.
every_snapshot_restores() {
    local id vault
    as bo snapshots --json | jq -r '.[] | "\(.id) \(.vault)"' | sort >listed
    cut -d' ' -f1 listed | diff - <(find expected -type f -printf '%f\n' | sort)
    while read -r id vault; do
        rm -rf out
        as bo -q restore "$id:$work/data" --vault "$vault" --target out
        describe out | diff - "expected/$id"
    done <listed
}

stored_blobs() {
    find . -path ./cache -prune -o -type f -regextype egrep -regex '.*/(containers|objects|snapshots|keys)/.*' -print0 |
        sort -z | xargs -0 sha256sum
}

# opens_whole INIT_FLAG...
opens_whole() {
    local revoked new_snapshot
    make_old_repository "$@"

    stored_blobs >before
    reed check --read-data
    every_snapshot_restores
    for revoked in cy di web; do
        run -4 as "$revoked" restore latest --vault lab --target refused
    done
    stored_blobs | diff - before

    run -0 --separate-stderr as ann backup --json --force --vault lab data
    holds '.bytes_read > 600000 and .bytes_uploaded == 0'
    new_snapshot=$(jq -r .snapshot_id <<<"$output")
    describe data >"expected/$new_snapshot"
    noise data/fresh 100K
    new_snapshot=$(REED_IDENTITY=web.id save data)
    describe data >"expected/$new_snapshot"

    as ann rekey lab
    reed user revoke ann --transfer-to bo
    run -4 as ann restore latest --vault lab --target refused
    run -0 reed prune --json
    holds '.bytes_released > 200000'
    reed check --read-data
    rm -r cache
    every_snapshot_restores
}

@test "the defaults" {
    opens_whole
}

@test "Rabin and blind RSA, without compression or padding" {
    opens_whole --chunker rabin --chunk-size 8K --oprf rsa --compression none --no-padding
}

@test "the basic scheme on fixed chunks, with one key for each" {
    opens_whole --scheme basic --keys chunk --chunker fixed --chunk-size 4K
}

@test "stores apart from the repository, short segments and the strongest compression" {
    opens_whole --data-store bulk --key-store secrets --segment-size 128K --compression 19
}
