# The catalog is a cache of the journal: one that is old, gone or made again meanwhile costs nothing.
# shellcheck disable=SC2154,SC2030,SC2031 # the helpers set the variables, and each test is a subshell
load helpers
load hook
load machines

setup() {
    begin_test
    reed -q init
    reed -q user add ann --out ann.id
    reed -q user add bo --out bo.id
}

teardown() {
    end_test
}

put_old_catalog_back() {
    drop_catalog
    cp old.db "$store/catalog.db"
}

# survives COMMAND: runs it before each of the changes that must not go by an old state.
survives() {
    local first by_bo again
    first=$(save_new data -i ann.id)
    cp "$store/catalog.db" old.db
    as ann forget "$first" --prune
    by_bo=$(save_new by-bo -i bo.id)
    "$1"
    again=$(save data -i ann.id)
    "$1"
    reed user revoke bo
    "$1"
    reed user replace ann --out ann-new.id
    "$1"
    reed authority rotate --keep-passphrase
    drop_catalog
    on_new_machine restores data "$again" --vault ann
    on_new_machine restores by-bo "$by_bo" --vault bo
    on_new_machine reed check --read-data
    run -4 as bo backup by-bo
}

@test "an old catalog catches up before a backup, a revocation, a replacement and a rotation" {
    survives put_old_catalog_back
}

@test "a deleted one is made again before them" {
    survives drop_catalog
}

@test "a server goes on when its catalog is deleted" {
    serve_repository
    export REED_IDENTITY=$work/ann.id
    first=$(save_new first)
    drop_catalog
    second=$(save_new second)
    drop_catalog
    beside=$(REED_REPO=$store save_new beside)
    admin user revoke bo
    lists "$first" "$second" "$beside"
    stop depot
    start_server
    lists "$first" "$second" "$beside"
    restores second "$second"
    admin check --read-data
}

@test "a server goes on beside recover, with or without a new line" {
    serve_repository
    export REED_IDENTITY=$work/ann.id
    first=$(save_new first)
    admin -r "$store" recover
    entry=$(newest_entry)
    second=$(save_new second)
    lose "$entry"
    admin -r "$store" recover
    third=$(save_new third)
    stop depot
    start_server
    lists "$first" "$second" "$third"
    restores third "$third"
    admin check --read-data
}

@test "a backup goes on beside recover, with or without a new line" {
    for damage in : "rm $store/journal/*/*2 $store/spare/journal/*/*2"; do
        noise data/a 10M "a$damage"
        noise data/z-last 40K "z$damage"
        rm -f recovered
        with_hook OPEN z-last "$damage; REED_PASSWORD='$REED_PASSWORD' reed recover && touch recovered" backup data
        [ -e recovered ]
        reed prune --abandon-after 0
        drop_catalog
        restores data
        reed check --read-data
    done
}
