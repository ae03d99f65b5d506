# What whoever captures a write-only host finds on it, and what they can do to its earlier snapshots.
load helpers

setup() {
    begin_test
}

teardown() {
    end_test
}

begin_with_host() {
    begin_repository "$@"
    admin -q user add web --write-only --vault ann --out web.id
}

secret='the password is: swordfish!'

@test "the cache has no bytes of a tiny file or of a large one's end, and the next backup reads only those" {
    begin_with_host --chunker fixed --chunk-size 64K
    noise data/large 1M
    echo "$secret" | tee data/tiny >>data/large
    ln data/tiny data/twin
    let_files_age data
    reed backup data --cache-dir readers
    grep -rqF "$secret" readers

    as web backup data
    run -0 --separate-stderr as web backup data --json
    holds '.files_unchanged == 3 and .bytes_read == 3 * 28 and .bytes_uploaded == 0'
    run -1 grep -rF "$secret" cache state
    restores data latest --user web
}

@test "a host deletes the file caches with contents that an earlier release left, and no other member's" {
    begin_with_host
    noise data/file 1K
    reed backup data
    as web backup data
    own=$(dirname cache/reed/*/*/blanked-*)
    former=$(dirname "$own")/0123456789abcdef-${own##*-}
    mkdir "$former"
    echo "$secret" | tee "$own/stamps-1-00" "$own/stamps-1-00.new" "$former/stamps-1-00"
    as web backup data
    run -1 grep -rF "$secret" cache
    compgen -G 'cache/reed/*/*/stamps-2-*'
}

@test "forget warns when empty backups push out a host's good ones, and names safer rules" {
    begin_with_host
    admin -q user add ops --attr role:operator --out ops.id
    noise data/file 100K
    as web backup data
    rm data/file
    for _ in 1 2 3; do as web backup data; done

    run -0 --separate-stderr as ops forget --vault ann --keep-last 3 --dry-run --json --json-events
    holds '(.keep | length) == 3 and (.remove | length) == 1'
    jq -es 'any(.[]; tostring | test("warning") and test("--keep-within") and test("--keep-daily"))' <<<"$stderr"
    run -0 reed forget --keep-daily 1 --dry-run
    says "the snapshots of web in vault ann that these rules keep are empty"
    run -0 reed forget --keep-last 3 --keep-within 30d
    [[ $output != *warning* ]]
    run -0 reed forget --keep-last 3
    says "--keep-within 30d"
    says "forgot 1 snapshot"
}

@test "--keep-last alone is warned of whatever the sizes, but only for a writer who cannot read" {
    begin_with_host --format 1
    noise data/file 1K
    for _ in 1 2; do reed backup data && as web backup data; done
    run -0 reed forget --keep-last 1 --dry-run
    says "--keep-last alone lets whoever captures a write-only host, such as web"
    run -0 reed forget --keep-last 1 --user ann --dry-run
    [[ $output != *warning* ]]
    run -0 reed forget --keep-last 1 --keep-daily 1 --dry-run
    [[ $output != *warning* ]]
}
