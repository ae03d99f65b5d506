# Release 1.0 beside `reed upgrade`: it serves and reads format 1, holds up an upgrade that it could not follow, and harms
# nothing afterwards.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load ../e2e/helpers

setup() {
    begin_test
    make_tree data
}

teardown() {
    end_test
}

old_reed() {
    "$REED_RELEASE" -q "$@"
}

# A running server notes reads in access/, which is no part of the store.
stored_files() {
    find "$store" -mindepth 2 -type f -not -path "$store/access/*" | sort | xargs sha256sum
}

# Today's program makes the repository, serves it and writes one snapshot. Ann's client is of release 1.0.
begin_mixed_team() {
    REED_TEST_MODE=served begin_repository --format 1
    reed backup data
    old_reed restore "latest:$work/data" --target out
    diff -r --no-dereference data out
    old_reed backup data
}

upgrade() {
    env -u REED_IDENTITY reed -p passphrase upgrade
}

# old_reed_while PATH_PART COMMAND ARGUMENTS...: release 1.0 stops to run the command before it opens such a path.
old_reed_while() {
    echo "$REED_PASSWORD" >passphrase
    TRAP_OPEN=$1 TRAP_DO="$(declare -f upgrade); $2 && touch sprung" LD_PRELOAD=${REED_RELEASE%/*}/../libtrap.so \
        "$REED_RELEASE" "${@:3}"
}

# rekey_while COMMAND: it runs after release 1.0's active rekey has read the rosters, as that opens the vault.
rekey_while() {
    old_reed_while /vault- "$1" rekey ann
}

@test "a server of release 1.0 holds up the upgrade, and keeps working" {
    REED_SERVICES=$REED_RELEASE REED_TEST_MODE=served begin_repository
    stored_files >before
    run -1 admin upgrade
    says "server depot runs a release of reed that knows only format 1"
    run -1 admin -r "$store" upgrade --despite-unreachable
    says "server depot"
    stored_files | diff - before
    old_reed backup data
    restores data
}

@test "so does a key manager, until it is replaced" {
    begin_mixed_team
    stop keys
    start keys "$REED_RELEASE" keyd -i keys.id --state keys.state
    stored_files >before
    run -1 admin upgrade --dry-run
    run -1 admin upgrade
    says "key manager keys runs a release of reed that knows only format 1"
    stored_files | diff - before
    noise data/new 100K
    reed backup data

    stop keys
    start keys reed keyd -i keys.id --state keys.state
    admin upgrade
    noise data/newer 100K
    reed backup data
    restores data
}

@test "a key manager of release 1.0 holds up a threshold, until it is replaced" {
    REED_TEST_MODE=served begin_repository
    admin service add old --role keyd --address "127.0.0.1:$(free_port)" --out old.id
    start old "$REED_RELEASE" keyd -i old.id --state old.state
    stored_files >before
    run -1 admin service threshold 2 --despite-unreachable
    says "key manager old runs a release of reed that knows only format 1"
    stored_files | diff - before

    stop old
    start old reed keyd -i old.id --state old.state
    admin service threshold 2
    reed backup data
    restores data
}

@test "after the upgrade release 1.0 is told so, and changes nothing" {
    begin_mixed_team
    admin upgrade
    noise data/new 100K
    reed backup data
    reed rekey ann --lazy
    stored_files >before
    local words
    for words in "rekey ann" "backup data" "forget --keep-last 1 --prune" prune repair "vault delete ann --yes" snapshots; do
        # shellcheck disable=SC2086 # the words are to be split
        run -1 old_reed $words
        says "Upgrade reed"
    done
    unset REED_IDENTITY
    for words in "user revoke ann" "authority rotate" "-r repo recover" "-r repo prune"; do
        # shellcheck disable=SC2086
        run -1 old_reed $words
        says "Upgrade reed"
    done
    # Nor does it take the stores without their config for a repository of its own.
    run -1 old_reed -r elsewhere recover --data-store "$store"
    says "Upgrade reed"
    stored_files | diff - before
    admin check --read-data
}

@test "an active rekey by release 1.0 that the upgrade overtakes drops nothing" {
    begin_mixed_team
    noise data/new 100K
    run -1 rekey_while "upgrade && reed backup data"
    says "Upgrade reed"
    [ -e sprung ]
    admin check --read-data
    restores data
}

@test "nor does it if another rekey has made the objects of format 2 old" {
    begin_mixed_team
    noise data/new 100K
    run -1 rekey_while "upgrade && reed backup data && reed rekey ann --lazy"
    says "Upgrade reed"
    [ -e sprung ]
    admin check --read-data
    restores data
}

@test "a backup by release 1.0 that the upgrade overtakes is finished" {
    begin_mixed_team
    noise data/overtaken 100K
    old_reed_while overtaken upgrade backup data
    [ "$(reed stats --json | jq .format)" = 2 ]
    restores data
}

@test "a repository that release 1.0 made is upgraded by its first write" {
    old_reed init
    old_reed backup data
    stored_files >before
    reed upgrade --dry-run
    stored_files | diff - before
    reed upgrade
    restores data
    noise data/new 100K
    reed backup data
    reed rekey admin
    reed check --read-data
    restores data
}

@test "a client of release 1.0 obeys a suspension, and follows a new OPRF secret" {
    on_store -q init --format 1
    server_address=127.0.0.1:$(free_port)
    on_store -q service add depot --role server --address "$server_address" --out depot.id
    on_store -q user add ann bo cy --out-dir .
    start_server
    unset REED_REPO
    old_reed -i ann.id backup data
    on_store -q user suspend ann
    run -4 old_reed -i ann.id snapshots
    says "suspended by admin"
    on_store -q user resume ann
    run -0 on_store user revoke bo --json
    holds .oprf_replaced

    local stored
    stored=$(size_of "$store/containers")
    old_reed -i ann.id backup data --force
    [ "$(size_of "$store/containers")" = "$stored" ]
    # Old and new clients get the same secret, and so share a later file.
    noise later/file 300K 9
    old_reed -i ann.id backup later
    stored=$(size_of "$store/containers")
    as cy -q backup later
    [ "$(size_of "$store/containers")" = "$stored" ]
}

@test "a client of release 1.0 is in the access log, and a server of that release says that it keeps none" {
    begin_mixed_team
    run -0 --separate-stderr reed audit --reads --json
    holds 'any(.action == "read" and .user == "ann" and (.snapshots | length) == 1 and .data_bytes > 3000000)'
    end_test
    begin_test
    REED_SERVICES=$REED_RELEASE REED_TEST_MODE=served begin_repository
    run -1 admin audit --reads
    says "release 1.0, which keeps no access log"
}

@test "reads of a repository of release 1.0 are logged without starting its journal" {
    REED_SERVICES=$REED_RELEASE REED_TEST_MODE=served begin_repository
    old_reed backup data
    stop depot
    start_server
    restores data
    stop depot
    [ ! -e "$store/journal" ]
    old_reed -r "$store" check
    start_server
    run -0 --separate-stderr reed audit --reads --json
    holds 'any(.action == "read")'
}
