# Repositories that earlier releases wrote.
load helpers
load wrapped
load ../fixtures/describe

setup() {
    begin_test
}

teardown() {
    end_test
}

# restore_all USER: every snapshot of the fixture is as its description says.
restore_all() {
    local id vault path count=0
    while read -r id vault path; do
        [ -e "expected/$id" ] || continue
        rm -rf out
        as "$1" -q restore "$id:$path" --vault "$vault" --target out
        describe out | diff - "expected/$id"
        count=$((count + 1))
    done < <(as "$1" snapshots --json | jq -r '.[] | "\(.id) \(.vault) \(.paths[0])"')
    [ "$count" = "$(find expected -type f | wc -l)" ]
}

works_still() {
    tar -xzf "$REED_SOURCE/tests/fixtures/$1.tar.gz"
    restore_all bo
    as boss check --read-data
    run -4 as cy restore latest --vault lab --target refused
    run -4 as web restore latest --target refused
    run -0 as ann backup --json --vault lab out/repeats out/noise out/deep
    holds '.bytes_read > 1000000 and .bytes_uploaded == 0'
    noise fresh/file 100K
    as web backup fresh
    as bo rekey lab
    reed user revoke ann
    run -4 as ann restore latest --vault lab --target refused
    reed prune
    rm "$store"/catalog.db*
    reed recover
    restore_all bo
    restores fresh latest -i bo.id --vault lab
}

@test "1.0, the defaults" {
    works_still 1.0-default
}

@test "1.0, Rabin and blind RSA without compression or padding" {
    works_still 1.0-paper
}

@test "1.0, the basic scheme on fixed chunks" {
    works_still 1.0-basic
}

@test "1.0, the basic scheme with blind RSA" {
    works_still 1.0-basic-rsa
}

@test "a dry run of a prune leaves a repository of 1.0 as it is, and has the figures of the real one" {
    tar -xzf "$REED_SOURCE/tests/fixtures/1.0-default.tar.gz"
    { stored_files && sha256sum "$store/catalog.db"; } >before
    foreseen=$(as boss prune --dry-run --max-unused 0 --json)
    { stored_files && sha256sum "$store/catalog.db"; } | diff before -
    run -0 --separate-stderr as boss prune --max-unused 0 --json
    holds --argjson dry "$foreseen" '[., $dry] | map({packages, objects, bytes_released, bytes_unused}) | first == last'
    restore_all bo
}

@test "after an upgrade, a snapshot of 1.0 is copied and rewritten, and still saves only its paths" {
    tar -xzf "$REED_SOURCE/tests/fixtures/1.0-default.tar.gz"
    reed -q service remove depot
    reed -q upgrade
    read -r id path < <(as bo snapshots --vault lab --json | jq -r '.[0] | "\(.id) \(.paths[0])"')
    as bo -q vault create archive
    as bo copy "$id" --to-vault archive
    as bo -q restore "latest:$path" --vault archive --target out
    describe out | diff - "expected/$id"

    new=$(as boss rewrite "$id" --exclude "$path" --json | jq -r '.snapshots[0].snapshot_id')
    mkdir -p "target$(dirname "$path")"
    chmod 705 "target$(dirname "$path")"
    as bo -q restore "$new" --target target
    [ "$(stat -c %a "target$(dirname "$path")")" = 705 ]
    as boss check --read-data
}
