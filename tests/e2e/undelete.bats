#!/usr/bin/env bats
# serve --keep-deleted, and undelete.
# shellcheck disable=SC2154 # helpers.bash sets work and store

load helpers
load keeping

# The server keeps what is deleted for 30 days. Ann's vault has the snapshots $one and $two. boss is an admin.
setup() {
    export REED_TEST_MODE=served
    begin_test
    use_moved_clock
    on_store -q init
    on_store -q user add ann --out ann.id
    on_store -q user add boss --attr role:admin --out boss.id
    serve_repository
    restart_server --keep-deleted 30d
    export REED_IDENTITY=$work/ann.id
    one=$(save_version 1)
    two=$(save_version 2)
}

teardown() {
    end_test
}

@test "a forgotten snapshot is listed apart, and comes back" {
    run -0 reed forget "$one" --prune
    says "reed undelete can undo that until $(date -d '30 days' +%F)"
    says "kept the data of 1 deleted snapshot; the next expires at"
    lists "$two"
    run -1 reed restore "$one" --target out
    has_version 1 "$one" --from-deleted
    run -0 reed snapshots --deleted --json
    holds --arg id "$one" 'length == 1 and .[0].id == $id and .[0].deleted.by == "ann"'
    run -0 reed snapshots --deleted
    says "KEPT UNTIL"
    run -0 reed stats --json
    holds '.vaults[0].snapshots == 1 and .kept[0].deleted_snapshots == 1 and .kept[0].bytes > 200000'
    run -0 reed status
    says "vault ann keeps 1 deleted snapshot"
    run -1 reed undelete --vault ann
    says "add --all"

    on_day 29
    run -0 reed undelete "${one:0:8}" "$two" --json
    holds --arg id "$one" '. == {vault: null, snapshots: [$id]}'
    lists "$one $two"
    lists "" --deleted
    on_day 100
    reed prune
    has_version 1 "$one"
    run -0 admin audit --reads --json
    holds '[.[].action | select(. == "forget" or . == "undelete")] == ["forget", "undelete"]'
}

@test "an expired snapshot does not come back, and the next prune frees it" {
    reed forget "$one"
    on_day 10
    reed forget "$two"
    on_day 31
    lists "$two" --deleted
    run -1 reed undelete "$one"
    says "expired at"
    run -1 reed hold "$one"
    run -0 reed prune --dry-run --json
    holds '.snapshots_expired == 1 and .snapshots_kept == 1 and .bytes_released > 200000'
    [ "$(stored_roots)" = 2 ]
    run -0 reed prune --json
    holds '.snapshots_expired == 1 and .bytes_released > 200000 and .bytes_released < 300000'
    [ "$(stored_roots)" = 1 ]
    reed undelete latest
    has_version 2 "$two"
    reed check --read-data
}

@test "nothing that a member does shortens the time" {
    reed forget "$one"
    run -0 reed tag "$two" --add kept --json
    as boss forget --vault ann latest
    as boss prune --max-unused 0 --abandon-after 0s
    reed prune --compact
    reed repair
    echo $((400 * 86400)) >false-clock
    MOVED_CLOCK=$work/false-clock reed prune
    on_store prune --max-unused 0

    # Without the flag a server keeps nothing new, and obeys what is entered.
    restart_server
    reed undelete "$one"
    reed forget "$one" --prune
    run -0 reed vault delete ann --yes --json
    holds '.kept_until'
    as boss vault delete ann --yes
    as boss prune
    on_store vault delete ann --yes
    on_store prune

    on_day 29
    reed undelete --vault ann --all
    has_version 1 "$one"
    has_version 2 "$two"
    [ "$(stored_roots)" = 3 ]
}

@test "a compaction keeps the chunks that only a deleted snapshot uses" {
    for n in $(seq 10 29); do seq "$n" "$n" $((n * 200)) >"data/$n"; done
    all=$(save_version 3)
    rm data/2?
    save_version 4
    reed forget "$all"
    run -0 reed prune --compact --max-unused 0 --json
    holds '.bundles_replaced == 0'
    has_version 3 "$all" --from-deleted
    on_day 31
    reed prune
    run -0 --separate-stderr reed prune --compact --json
    holds '.bundles_replaced == 1'
}

@test "a deleted vault keeps its name and takes nothing, until it comes back" {
    admin user add web --write-only --vault ann --out web.id
    as web backup data
    reed forget "$one"
    run -0 reed vault delete ann --yes
    says "reed undelete --vault ann"
    run -0 reed vault list
    says "--deleted lists 1 deleted vault"
    run -0 as boss vault list --deleted --json
    holds 'length == 1 and .[0].name == "ann" and .[0].deleted.by == "ann"'
    run -0 as boss status
    says "vault ann was deleted by ann"
    run -1 reed backup data
    says "reed undelete --vault ann"
    run -1 as web backup data
    says "vault ann was deleted"
    run -1 reed vault create ann
    says "keeps the name"
    run -1 reed undelete "$one"
    says "reed undelete --vault ann"
    lists ""
    has_version 2 "$two" --from-deleted

    run -0 reed undelete --vault ann
    says "it still has 1 deleted snapshot"
    lists "$one" --deleted
    has_version 2 "$two"
    as web backup data
    reed backup data
}

@test "at expiry the data goes, and an owner or an admin signs the final record" {
    admin user add ops --attr role:operator --out ops.id
    reed vault delete ann --yes
    on_day 31
    run -1 reed undelete --vault ann
    says "expired at"
    run -0 as ops prune
    says "reed vault delete ann"
    [ "$(stored_roots)" = 0 ]
    [ "$(size_of "$store/containers")" = 0 ]
    [ -n "$(find "$store/keys" -path '*state*' -type f)" ]
    run -0 as boss prune --json
    holds '.vaults_expired == ["ann"]'
    [ -z "$(find "$store/keys" -path '*state*' -type f)" ]
    run -0 as boss vault list --deleted --json
    holds 'length == 0'

    # A backup that wants the name does it too.
    reed backup data
    reed vault delete ann --yes
    on_day 62
    three=$(save_version 3)
    lists "$three"
    as boss check
}

@test "what a stolen laptop has deleted survives its revocation and a rotation" {
    reed forget "$one" "$two" --prune
    reed vault delete ann --yes
    run -0 admin -q user revoke ann --data --json
    holds '.vaults[0].data.bytes_wrapped > 400000'
    admin authority rotate
    admin prune --max-unused 0
    run -4 reed undelete --vault ann

    export REED_IDENTITY=$work/boss.id
    reed check --read-data
    reed undelete --vault ann --deleted-after yesterday
    run -0 reed vault show ann --json
    holds '.epoch == 3 and .oldest_epoch == 3 and .owner == "admin" and (.rekey_unfinished | not)'
    has_version 1 "$one"
    has_version 2 "$two"
}

@test "so it does if the revocation is made on the store, and its deletion still ends" {
    reed vault create lab
    reed vault delete lab --yes
    reed forget "$one"
    on_store user revoke ann
    as boss undelete "$one"
    REED_IDENTITY=$work/boss.id has_version 1 "$one"
    on_day 31
    run -0 as boss prune --json
    holds '.vaults_expired == ["lab"]'
}

@test "what is kept counts against the quota, and only the store's holder can free it early" {
    restart_server --keep-deleted 30d --quota 500K
    reed forget "$one" --prune
    noise data/file 200K three
    run -1 reed backup data
    says "it counts until it expires"
    has_version 1 "$one" --from-deleted
    on_store undelete "$one"
    on_store forget "$one" --prune --abandon-after 0s
    reed backup data
}

@test "check covers what is kept" {
    reed forget "$one" "$two"
    reed vault delete ann --yes
    run -0 reed check --read-data --json
    holds '.snapshots == 2 and .chunks_verified > 0'
    find "$store/containers" -type f | head -n 1 | xargs rm
    run -5 --separate-stderr reed check --json
    holds '.damaged_snapshots | length == 1'
}

@test "a backup does not rest on a deleted snapshot" {
    let_files_age data
    three=$(save data)
    reed forget "$three" "$two"
    run -0 reed backup data --json
    holds '.files_unchanged == 0'
    four=$(jq -r .snapshot_id <<<"$output")
    lists "$one $four"
    on_day 31
    reed prune --max-unused 0
    has_version 2 "$four"
}

@test "recover keeps what is deleted, undeleted and held, with a broken journal too" {
    gap=$(newest_entry)
    three=$(save_version 3)
    four=$(save_version 4)
    reed forget "$four"
    on_day 20
    reed forget "$one" "$two"
    reed undelete "$two"
    reed hold "$three" --reason why
    reed vault create lab
    reed vault delete lab --yes
    on_day 31
    stop depot
    for loss in true "lose_entry $gap"; do
        lose_catalog
        $loss
        on_store recover
        start_server
        lists "$two $three"
        lists "$one" --deleted
        run -4 reed forget "$three"
        run -1 reed undelete "$four"
        run -0 reed vault list --deleted --json
        holds '.[0].name == "lab"'
        stop depot
    done
    start_server
    on_day 51
    reed prune
    lists "$two $three"
    [ "$(stored_roots)" = 2 ]
}

@test "the old catalog knows of an undelete whose entry is lost" {
    reed forget "$one" "$two"
    reed undelete "$one"
    gap=$(newest_entry)
    reed hold "$two"
    stop depot
    lose_entry "$gap"
    run -0 on_store recover
    says "a lost entry may have held or undeleted something"
    start_server
    on_day 31
    reed prune
    lists "$one"
    lists "$two" --deleted
}

@test "a mirror has what is kept, and a promotion keeps it so" {
    three=$(save_version 3)
    reed vault create lab
    reed forget "$one"
    on_day 20
    reed forget "$two"
    reed hold "$three"
    reed vault delete lab --yes
    on_store mirror mirror
    REED_REPO=$work/mirror has_version 2 "$two" --from-deleted
    admin user revoke ann
    stop depot
    rm -r "$store"

    on_day 31
    export REED_REPO=$work/mirror REED_IDENTITY=$work/boss.id
    run -0 --separate-stderr admin recover --promote --json
    holds '[.expiring[].name] == ["ann", "lab"]'
    reed prune
    run -1 reed undelete "$one"
    run -4 reed forget "$three"
    reed undelete "$two"
    has_version 2 "$two"
    reed undelete --vault lab
    run -0 reed vault show lab --json
    holds '.epoch == 2 and (.rekey_unfinished | not)'
}

@test "bad input" {
    run -2 reed undelete
    run -2 reed undelete "$one" --all
    run -2 reed undelete --vault ann --host here
    run -2 reed undelete --vault ann --deleted-after never
    run -1 reed undelete 0123456789
    run -1 reed undelete --vault absent
    run -2 reed serve -i depot.id -r "$store" --keep-deleted 200y
    says "at most 100 years"
    run -2 reed serve -i depot.id -r "$store" --keep-deleted soon
}
