# Three servers on one PostgreSQL and one bucket.
# shellcheck disable=SC2154 # cloud.bash sets the variables
load helpers
load cloud

# begin_cluster USER...: each server has a directory of its own, with only a copy of the config file.
begin_cluster() {
    local name
    needs_feature postgresql
    declare -gA address
    # A segment that holds both shared and private data is stored once for each vault. Short segments keep
    # that cost well within the bounds on size, wherever the repository's random seed cuts them.
    reed -q init --data-store "$s3" --catalog "$pg" --segment-size 128K
    reed -q user add "$@" --out-dir .
    reed -q service add keys --role keyd --address "127.0.0.1:$(free_port)" --out keys.id
    start keys reed keyd -i keys.id --state keys.state
    for name in one two three; do
        address[$name]=127.0.0.1:$(free_port)
        reed -q service add "$name" --role server --address "${address[$name]}" --out "$name.id"
        install -Dm600 repo/config "$name/config"
        start "$name" env "PGAPPNAME=$name" reed serve -i "$name.id" -r "$name"
    done
    reed -q authority export --remove authority
    export REED_REPO=reeds://${address[one]},${address[two]},${address[three]} REED_AUTHORITY=$work/authority
}

# via SERVER COMMAND...
via() {
    REED_REPO=reeds://${address[$1]} "${@:2}"
}

# Takes the turn to write, so that every upload stops between storing its container and entering it.
hold_up_writers() {
    launch holder psql -X "$pg" -c 'SELECT pg_advisory_lock(1919247716, hashtext(current_schema()))' \
        -c 'SELECT pg_sleep(600)'
    eventually catalog_says 1 "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'"
}

catalog_says() {
    [ "$(ask "$pg" "$2")" = "$1" ]
}

servers_waiting() {
    catalog_says "$1" "SELECT count(DISTINCT application_name) FROM pg_stat_activity WHERE wait_event = 'advisory'"
}

@test "eight backups outlive a killed server and a crash of PostgreSQL" {
    users=(u1 u2 u3 u4 u5 u6 u7 u8)
    begin_cluster "${users[@]}"
    noise common/file 6M
    for user in "${users[@]}"; do
        as "$user" -q vault create "$user"
        noise "$user/file" 8M
    done
    hold_up_writers
    for user in "${users[@]}"; do
        launch "$user" env REED_RETRY_SECONDS=120 reed -i "$user.id" backup common "$user"
    done
    eventually servers_waiting 3
    stop two KILL || true
    stop_postgres "$backends/postgres" immediate
    finish holder || true
    start_database
    for user in "${users[@]}"; do
        finish "$user"
    done
    admin prune
    admin check --read-data
    [ "$(bytes_under containers/)" -lt $(($(size_of common "${users[@]}") * 110 / 100)) ]
    rm -r cache
    for user in "${users[@]}"; do
        REED_IDENTITY=$user.id restores common
        REED_IDENTITY=$user.id restores "$user"
    done
}

@test "deduplication, prune and revocation hold across servers" {
    begin_cluster ann bo cy
    noise shared/file 5M
    noise private/file 3M
    via one as ann vault create ann --policy 'bo or cy'
    via one as ann backup shared
    stored=$(bytes_under containers/)
    via two as bo backup shared
    [ "$(bytes_under containers/)" = "$stored" ]

    via two as bo backup private
    via three as bo vault delete bo --yes
    via one admin prune
    [ "$(bytes_under containers/)" = "$stored" ]

    for server in one two three; do
        REED_IDENTITY=bo.id via "$server" restores shared latest --vault ann
        via "$server" as cy snapshots
    done
    via one as ann rekey ann --policy cy
    via two admin user revoke cy
    for server in one two three; do
        run -4 via "$server" as bo restore latest --vault ann --target stolen
        run -4 via "$server" as cy snapshots
        grep "not a member" "$server.log"
        REED_IDENTITY=ann.id via "$server" restores shared
    done
    via three admin check --read-data
}

@test "an upload that loses its connection, and its container to a prune elsewhere, is stored again" {
    begin_cluster ann
    noise data/file 3M
    as ann vault create ann
    hold_up_writers
    launch backup env "REED_REPO=reeds://${address[one]}" reed -i ann.id backup data
    eventually servers_waiting 1
    launch prune env "REED_REPO=reeds://${address[two]}" reed prune
    eventually servers_waiting 2
    signal one STOP
    ask "$pg" "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE application_name = 'one'"
    ask "$pg" "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory' AND granted"
    finish holder || true
    finish prune
    [ "$(bytes_under containers/)" = 0 ]
    signal one CONT
    finish backup
    via three admin check --read-data
    REED_IDENTITY=ann.id via three restores data
}

@test "what one server keeps or holds, the others do too" {
    export MOVED_CLOCK=$work/clock
    begin_cluster ann
    export REED_IDENTITY=$work/ann.id
    stop one
    start one reed serve -i one.id -r one --keep-deleted 30d
    noise data/file 100K
    first=$(save data)
    second=$(save data)
    via one reed forget "$first" "$second"
    via two reed hold "$second" --reason why
    echo $((31 * 86400)) >clock
    run -0 via three reed prune --json
    holds '.snapshots_expired == 1 and .snapshots_kept == 1'
    via two reed undelete "$second"
    via three reed hold --release "$second"
    via one reed vault delete ann --yes
    stop one
    admin -r one recover
    via two reed undelete --vault ann
    via three restores data
}

@test "fallbacks are kept, put back and confirmed through any server" {
    begin_cluster ann
    export REED_IDENTITY=$work/ann.id
    noise data/file 100K
    via one reed hold "$(save data)"
    via one reed rekey ann --data
    via two reed rekey ann --data
    via three reed prune
    admin -r one recover
    run -0 --separate-stderr via three reed status --json
    holds '.vaults[0].fallbacks | .key_states == 2 and .objects > 0 and .packages > 0'
    via three admin rekey ann --revert
    via one reed rekey ann --data
    via two admin rekey ann --confirm
    run -0 via one reed status --json
    holds '.vaults[0].fallbacks == null'
    via three admin check --read-data
    via three restores data
}
