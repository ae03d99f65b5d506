# prune --compact, and what it means for later backups, restores, checks and recoveries.
load helpers

setup() {
    begin_test
    needs_current_server "substitutions"
}

teardown() {
    end_test
}

# write_files DIR [SEED]: 200 files of 4 KiB, which compress by a quarter.
write_files() {
    noise "$work/noise" 600K "${2:-$1}"
    mkdir -p "$1"
    base64 -w 0 "$work/noise" | split -b 4K -d -a 3 - "$1/"
}

# age DIR COMMAND...: saves new files with the command, then a fifth of them, and sets `first` and `kept`.
age() {
    write_files "$1"
    first=$("${@:2}" backup "$1" --json | jq -r .snapshot_id)
    rm "$1"/??[0-35-8]
    let_files_age "$1"
    kept=$("${@:2}" backup "$1" --json | jq -r .snapshot_id)
}

@test "it frees what a prune cannot, and the next backup reads and stores nothing" {
    begin_repository
    age data reed
    reed forget "$first" --prune
    before=$(size_of "$store/containers")
    run -0 reed prune --compact --json
    holds '.bundles_replaced > 1 and .bytes_stored_anew < .bytes_replaced / 3'
    [ "$(size_of "$store/containers")" -lt $((before / 3)) ]
    restores data "$kept"
    reed check --read-data
    run -0 reed prune --compact
    says "replaced 0 bundles"

    run -0 reed backup data --json
    holds '.bytes_uploaded == 0 and .files_unchanged == .files'
    write_files data
    reed backup data
    reed forget "$kept" --prune
    restores data
}

@test "a replaced laptop stores none of an aged and compacted vault again" {
    begin_repository
    age data reed
    reed forget "$first"
    reed prune --compact
    admin user replace ann --out next.id
    export REED_IDENTITY=$work/next.id XDG_CACHE_HOME=$work/next-cache
    run -0 --separate-stderr reed backup data --json
    holds '.bytes_uploaded == 0'
    restores data
}

@test "a write-only host's bundles are compacted by the owner alone, and the host goes on" {
    begin_repository
    reed vault create ann
    admin user add web --write-only --vault ann --out web.id
    admin user add op --attr role:operator --out op.id
    age data as web
    reed forget "$first"
    run -0 as op prune --compact
    says "vault ann is not compacted"
    run -0 reed prune --compact --json
    holds '.bundles_replaced > 1'
    as op check --read-data
    as web backup data
    reed prune
    restores data
    restores data "$kept"
}

@test "a vault with both formats restores, rekeys, prunes and compacts" {
    begin_repository --format 1
    write_files old
    oldest=$(save old)
    run -2 reed prune --compact
    says "reed upgrade"
    admin upgrade
    run -0 reed backup old --json
    holds '.bytes_uploaded == 0'
    age data reed
    both=$(save old data)
    reed forget "$first"
    reed rekey ann
    run -0 reed prune --compact --json
    holds '.bundles_replaced > 1'
    reed rekey ann
    reed prune
    restores old "$oldest"
    restores old "$both"
    restores data "$both"
    reed check --read-data
}

@test "a rotten bundle is left as it is, the others are compacted, and the exit code tells" {
    begin_repository
    age data reed
    reed forget "$first"
    for container in "$store"/containers/*/*; do
        printf damage | dd of="$container" bs=1 seek=300000 conv=notrunc status=none
    done
    run -5 reed prune --compact
    says "vault ann is not wholly compacted"
    run -0 reed repair
    reed backup data
    reed repair
    reed prune --compact
    restores data "$kept"
}

@test "without a journal, a recovery finds the substitutions, and a repair retires their bundles again" {
    begin_repository
    admin user add op --attr role:operator --out op.id
    age data reed
    reed forget "$first"
    reed prune --compact
    recover_without_journal() {
        rm -r "$store"/{,spare/}{journal,starts} "$store"/catalog.db*
        run -5 on_store recover
    }
    offline recover_without_journal
    reed prune
    restores data "$kept"
    reed check
    run -5 as op check
    run -0 reed repair --json
    holds '.packages_replaced > 1'
    as op check
}

@test "a vault that is over its quota is pruned, and can then be compacted" {
    served || skip "only a server has a quota"
    begin_repository
    age data reed
    noise other/file 1M
    reed forget "$first" "$(save other)"
    stop depot
    start_server --quota 1M
    run -1 reed prune --compact
    says "this was only a prune"
    run -0 reed prune --compact --json
    holds '.bundles_replaced > 1'
    restores data "$kept"
}
