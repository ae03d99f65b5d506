# Choosing a repository's format, and raising it.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load helpers

setup() {
    begin_test
}

teardown() {
    end_test
}

format() {
    admin stats --json | jq .format
}

data_files() {
    find "$store"/{containers,objects,snapshots,keys/vaults} -type f | sort | xargs sha256sum
}

@test "init makes format 2 unless it is told otherwise" {
    run -0 reed init --json
    holds '.format == 2'
    run -0 reed -r older init --format 1
    says "in format 1"
    run -0 reed -r older stats
    says "reed upgrade"
    for wrong in 0 3 two ""; do
        run -2 reed -r none init --format "$wrong"
        says "--format takes 1 or 2"
    done
    [ ! -e none ]
}

@test "upgrade changes no data and no id, and the vault then mixes both formats" {
    begin_repository --format 1
    make_tree data
    local old
    old=$(save data)
    cp -a data first
    data_files >before

    run -4 reed upgrade
    run -0 admin upgrade --dry-run
    says "would raise the repository from format 1 to format 2"
    says "release 1.0"
    [ "$(format)" = 1 ]
    run -0 admin upgrade --json
    holds '. == {previous_format: 1, format: 2, dry_run: false}'
    [ "$(format)" = 2 ]
    run -0 reed status --json
    holds '.format == 2'
    data_files | diff - before
    find "$store/keys/rosters" -type f >rosters
    run -0 admin upgrade
    says "in format 2 already"
    find "$store/keys/rosters" -type f | diff - rosters

    noise data/docs/more 300K
    reed backup data
    reed rekey ann
    reed prune
    admin check --read-data
    restores data
    reed restore "$old:$work/data" --target out
    diff -r --no-dereference first out
    reed forget "$old" --prune
    admin audit
    restores data
}

@test "a service that does not answer stops the upgrade, unless the admin insists" {
    begin_repository --format 1
    admin service add spare --role keyd --address "127.0.0.1:$(free_port)" --out spare.id
    run -1 admin upgrade
    says "key manager spare cannot be asked"
    run -1 admin upgrade --dry-run
    [ "$(format)" = 1 ]
    run -0 admin upgrade --despite-unreachable
    says "key manager spare does not answer"
    [ "$(format)" = 2 ]

    start spare reed keyd -i spare.id --state spare.state
    if served; then stop keys; fi
    noise data/file 100K
    reed backup data
}
