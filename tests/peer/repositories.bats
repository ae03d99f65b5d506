# Repositories that release 1.0 has just made, with a history of rekeys and revocations, open whole with this program.
# The fixtures are four such repositories for good. These are new each time, and cover more settings.
load ../e2e/helpers
load ../fixtures/describe
load ../../scripts/backends

setup() {
    begin_test
    mkdir expected
}

teardown() {
    stop_minio "$work/minio"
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

# stored_files [FIND_TEST...]: the hash of every file in the repository and its stores, even `config` and the catalog.
stored_files() {
    find . -type f "$@" -regextype egrep -regex '\./(repo|bulk|secrets)/.*' -print0 | sort -z | xargs -0 sha256sum
}

is_migrated() {
    [ "$(jq .version repo/config)" = 2 ] && [ -n "$(find . -path '*/spare/journal/*' -type f)" ]
}

# opens_whole INIT_FLAG...
opens_whole() {
    local revoked new_snapshot
    make_old_repository "$@"

    stored_files >before
    reed check --read-data
    every_snapshot_restores
    for revoked in cy di web; do
        run -4 as "$revoked" restore latest --vault lab --target refused
    done
    stored_files | diff - before

    run -0 --separate-stderr as ann backup --json --force --vault lab data
    holds '.bytes_read > 600000 and .bytes_uploaded == 0'
    is_migrated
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

# make_small_repository INIT_FLAG...: ann has made one snapshot, in a vault that bo reads too.
make_small_repository() {
    backups=0
    old_reed init "$@"
    old_reed user add ann bo --attr dept:lab --out-dir .
    old_reed -i ann.id vault create lab --policy dept:lab --writers dept:lab
    old_backup ann lab
}

# new_backup: the same as old_backup, as ann and with this program.
new_backup() {
    noise "data/new-$((++backups))" 30K
    last_snapshot=$(save -i ann.id --vault lab data)
    describe data >"expected/$last_snapshot"
}

keep_catalog() {
    mkdir kept
    cp repo/catalog.db* kept
}

# The first write meets the catalog that was kept. The journal alone must then give every snapshot, and its data.
migrates_with_kept_catalog() {
    rm repo/catalog.db*
    cp kept/* repo
    rm -r cache state
    new_backup
    is_migrated
    rm -r repo/catalog.db* cache
    reed prune
    reed check --read-data
    every_snapshot_restores
}

@test "after the first write release 1.0 is refused, and its running server writes no more" {
    make_small_repository
    local address
    address=127.0.0.1:$(free_port)
    old_reed service add depot --role server --address "$address" --out depot.id
    start depot "$REED_RELEASE" serve -i depot.id
    export REED_RETRY_SECONDS=0.2
    old_reed -r "reeds://$address" -i ann.id backup --vault lab data --json >made
    describe data >"expected/$(jq -r .snapshot_id made)"

    new_backup
    stored_files ! -name 'catalog.db*' >before
    run -1 old_reed -i ann.id backup --vault lab data
    says "Upgrade reed"
    run -1 old_reed recover
    says "Upgrade reed"
    noise more/file 100K
    run ! old_reed -r "reeds://$address" -i ann.id backup --vault lab more
    run ! old_reed -r "reeds://$address" -i ann.id forget --vault lab "$last_snapshot"
    run ! old_reed -r "reeds://$address" -i ann.id rekey lab
    run ! old_reed -r "reeds://$address" user revoke bo
    run ! old_reed -r "reeds://$address" prune
    stored_files ! -name 'catalog.db*' | diff - before
    reed check --read-data
    every_snapshot_restores
}

@test "a catalog from before a backup starts a journal that has that backup" {
    make_small_repository
    keep_catalog
    old_backup bo lab
    old_backup bo bo
    migrates_with_kept_catalog
}

@test "a catalog from before forget --prune starts a journal that does not count on the pruned data" {
    make_small_repository
    noise data/pruned 200K
    old_backup ann lab
    keep_catalog
    old_reed -i ann.id forget --vault lab "$last_snapshot" --prune
    rm "expected/$last_snapshot"
    [ "$(size_of repo/containers)" -lt 200000 ]
    migrates_with_kept_catalog
}

@test "a catalog from before a rekey starts a journal that has the new key" {
    make_small_repository
    keep_catalog
    old_reed -i ann.id rekey lab
    migrates_with_kept_catalog
    [ -z "$(find repo/objects -name '0000000001-*')" ]
}

@test "what release 1.0 goes on writing through another directory is noticed, and recover takes it in" {
    make_small_repository --data-store "$work/bulk"
    cp -a repo other
    new_backup
    REED_REPO=other old_backup ann lab

    run -5 reed check
    says "${last_snapshot:0:8}"
    find bulk/{containers,objects,snapshots,keys/rosters,keys/vaults} -type f | sort >before
    run -5 reed prune --abandon-after 0
    says "reed recover"
    run -5 reed user revoke ann --transfer-to bo
    says "reed recover"
    find bulk/{containers,objects,snapshots,keys/rosters,keys/vaults} -type f | sort | diff - before

    reed recover
    reed user revoke ann --transfer-to bo
    reed prune --abandon-after 0
    reed check --read-data
    every_snapshot_restores
}

@test "a bucket opens by its URL after one write" {
    local port bucket
    port=$(free_port)
    unset AWS_CA_BUNDLE
    start_minio "$work/minio" "$port"
    make_bucket "$port" old
    bucket=s3:http://127.0.0.1:$port/old/reed
    make_small_repository --data-store "$bucket"
    run -10 as bo -r "$bucket" snapshots
    says "reed recover"

    new_backup
    rm -r repo cache state
    export REED_REPO=$bucket
    every_snapshot_restores
    new_backup
    reed check --read-data
}

@test "a repository of release 1.0 is mirrored, and that release refuses the mirror" {
    make_old_repository
    run -0 reed mirror mirror
    says "a mirror follows the journal, so that is started now"
    export REED_REPO=$work/mirror
    run ! old_reed snapshots
    every_snapshot_restores
    reed check --read-data
}
