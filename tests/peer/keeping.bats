# Release 1.0 beside holds, and beside a server that keeps what is deleted.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load ../e2e/helpers
load ../e2e/keeping

setup() {
    export REED_TEST_MODE=served
    begin_test
}

teardown() {
    end_test
}

old_reed() {
    "$REED_RELEASE" "$@"
}

begin_keeping() {
    begin_repository --format 1
    restart_server --keep-deleted 30d
    one=$(save_version 1)
    two=$(save_version 2)
}

@test "its client can neither shorten the time nor pass a hold" {
    begin_keeping
    three=$(save_version 3)
    reed hold "$two"
    run -4 old_reed forget --keep-last 1
    says "is held"
    run -4 old_reed vault delete ann --yes
    reed hold --release "$two"
    old_reed forget "$two" --prune
    run -4 old_reed vault delete ann --yes
    says "newer reed"
    run -0 old_reed snapshots --json
    holds 'length == 1'
    run -0 old_reed stats --json
    holds '.vaults[0].snapshots == 1'
    old_reed check --read-data

    reed vault delete ann --yes
    run -1 old_reed backup data
    says "vault ann was deleted"
    reed undelete --vault ann --all
    lists "$one $two $three"
    has_version 1 "$one"
    old_reed backup data
}

@test "its revocation endorses what is deleted, and rekeys a deleted vault" {
    begin_keeping
    reed forget "$one"
    reed vault delete ann --yes
    unset REED_IDENTITY
    old_reed user revoke ann
    reed undelete --vault ann --all
    run -0 reed vault show ann --json
    holds '.oldest_epoch == 2 and (.rekey_unfinished | not)'
    has_version 1 "$one"
    has_version 2 "$two"
}

@test "its server keeps nothing, and has no holds" {
    REED_SERVICES=$REED_RELEASE begin_repository
    one=$(save_version 1)
    run -2 reed hold "$one"
    says "too old for holds"
    run -0 reed forget "$one" --json
    holds '.kept_until == null'
    lists "" --deleted
    run -1 reed undelete --vault ann
    reed vault delete ann --yes
}
