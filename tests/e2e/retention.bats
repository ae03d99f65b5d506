load helpers
load wrapped

setup() {
    begin_test
    begin_repository
    noise data/file 10
}

teardown() {
    end_test
}

at() {
    local moment
    for moment; do reed -q backup data --time "$moment"; done
}

# kept RULES...: the times of the snapshots that they keep, newest first.
kept() {
    reed forget --dry-run --json "$@" | jq -r '.keep[].time[0:13]' | xargs
}

@test "each rule keeps the last of its periods, and the oldest while it has room" {
    at '2023-06-01 10:00' '2024-12-29 10:00' '2024-12-30 10:00' '2025-01-01 10:00' '2025-02-10 09:00' \
        '2025-02-11 09:10' '2025-02-11 09:50' '2025-02-11 17:00'
    [ "$(kept --keep-last 3)" = "2025-02-11T17 2025-02-11T09 2025-02-11T09" ]
    [ "$(kept --keep-hourly 3)" = "2025-02-11T17 2025-02-11T09 2025-02-10T09" ]
    [ "$(kept --keep-daily 2)" = "2025-02-11T17 2025-02-10T09" ]
    [ "$(kept --keep-weekly 3)" = "2025-02-11T17 2025-01-01T10 2024-12-29T10" ]
    [ "$(kept --keep-monthly 3)" = "2025-02-11T17 2025-01-01T10 2024-12-30T10" ]
    [ "$(kept --keep-yearly unlimited)" = "2025-02-11T17 2024-12-30T10 2023-06-01T10" ]
    [ "$(kept --keep-within '1 day')" = "2025-02-11T17 2025-02-11T09 2025-02-11T09" ]
    [ "$(kept --keep-within-monthly 2m)" = "2025-02-11T17 2025-01-01T10 2024-12-30T10" ]
    run -0 reed forget --keep-daily 1 --keep-yearly 2
    says "daily snapshot, yearly snapshot"
    says "forgot 6 snapshots"
    at '2024-01-01 10:00'
    [ "$(kept --keep-yearly 5)" = "2025-02-11T17 2024-12-30T10 2024-01-01T10" ]
}

@test "hosts and paths are groups of their own unless that is turned off" {
    noise other/file 10
    for host in a b; do for path in data other data other; do reed -q backup --host "$host" "$path"; done; done
    [ "$(kept --keep-last 1 | wc -w)" = 4 ]
    [ "$(kept --keep-last 1 --group-by host | wc -w)" = 2 ]
    [ "$(kept --keep-last 1 --group-by '' | wc -w)" = 1 ]
    reed forget --keep-last 1 --host a
    run -0 reed snapshots --json
    holds '[.[].host] == ["a", "a", "b", "b", "b", "b"]'
}

@test "tags keep snapshots, but never empty a group" {
    release=$(save data --tag release,v1)
    save data --tag nightly
    run -0 reed snapshots --json --tag ,
    holds 'length == 0'
    run -1 reed forget --keep-tag relaese
    says "nothing was forgotten"
    run -0 reed forget --keep-tag release --json
    holds --arg id "$release" '[.keep[].id] == [$id] and .keep[0].reasons == ["has tags release"] and (.remove | length) == 1'
}

@test "a captured host cannot push good snapshots out" {
    admin user add web --write-only --vault ann --out web.id
    own=$(save data)
    REED_IDENTITY=web.id at '2090-01-01' '2091-01-01' '1999-01-01'
    run -0 reed forget --keep-yearly 1 --group-by '' --json
    holds --arg id "$own" '(.keep | length) == 2 and any(.keep[]; .id == $id) and any(.keep[]; .time[0:4] == "1999")'
    run -4 as web forget --keep-last 1
}

@test "a captured host cannot make so many snapshots that it cannot be revoked" {
    admin user add web --write-only --vault servers --out web.id
    as web backup data
    sqlite3 -cmd '.timeout 9000' "$store/catalog.db" \
        'INSERT INTO snapshots SELECT -value, randomblob(32), 0, 0, (SELECT signer FROM snapshots), NULL
         FROM generate_series(1, 99998)'
    as web backup data
    run -1 as web backup data
    says "limit of 100000 snapshots"
    reed backup data
}

@test "rules that make no sense delete nothing" {
    id=$(save data)
    for rules in '' '--keep-last 0' '--keep-daily -3' '--keep-last many' '--keep-within 3' '--keep-within soon' \
        "--keep-last 1 $id" '--keep-last 1 --group-by colour'; do
        # shellcheck disable=SC2086
        run -2 reed forget $rules
    done
    run -1 reed forget "$id" 0123456789
    restores data "$id"
    reed forget "${id:0:8}"
    run -1 reed restore "$id" --target out
}

@test "an operator forgets and prunes without reading, and a reader does neither" {
    admin user add op --attr role:operator --out op.id
    admin user add bo --out bo.id
    reed backup data
    reed backup data
    reed rekey ann --policy bo
    run -4 as bo forget --vault ann --keep-last 1
    run -4 as op forget --vault ann --keep-tag any
    run -0 as op forget --all-vaults --keep-last 1 --prune --json
    holds '(.remove | length) == 1 and .keep[0].paths == [] and .prune.objects > 0'
    run -4 as op restore latest --vault ann --target out
}

@test "status reports each writer, and fails when one is stale" {
    admin user add web --write-only --vault servers --out web.id
    reed backup data
    as web backup data
    run -0 admin status --json
    holds '.ok and [.vaults[] | .name, .writers[].name] == ["ann", "ann", "servers", "web"]'
    eventually is_stale servers
    reed backup data
    run -1 admin status --max-age 1s --vault servers
    [[ $output =~ servers\ +web.*STALE ]]
    run -0 reed status --json
    holds '[.vaults[].name] == ["ann"]'
}

@test "stats show a vault's sizes, and those across vaults only to staff" {
    admin user add bo --out bo.id
    noise data/large 4M
    reed backup data
    reed backup data
    as bo backup data
    run -0 reed stats --json
    holds '(has("repository") | not) and (.vaults | length) == 1 and (.vaults[0] | .logical_bytes == 8388628 and
        .stored_bytes > 4194304 and .stored_bytes < 4400000 and .savings > 0.45 and .growth[1].stored_bytes == 0)'
    run -0 admin stats --json
    holds '.repository | .snapshots == 3 and .stored_bytes < 4400000 and .shared_bytes > 4000000'
    run -0 reed stats
    says "████"
}

@test "tags are added, removed and set, on one's own snapshots only" {
    admin user add web --write-only --vault ann --out web.id
    local theirs own
    theirs=$(REED_IDENTITY=web.id save data)
    own=$(save data --tag a,b --time 2020-01-02)
    reed rekey ann --lazy
    run -4 reed tag "$theirs" "$own" --add c
    run -2 reed tag "$own"
    run -2 reed tag "$own" --set a --add b
    run -0 reed tag "$own" --add a --json
    holds --arg id "$own" '.[0].snapshot_id == $id'
    run -0 reed tag "$own" --remove=a --add c --json
    holds --arg id "$own" '.[0] | .old_snapshot_id == $id and .snapshot_id != $id'
    reed prune
    run -0 reed snapshots --json
    holds 'length == 2 and (.[0] | .tags == ["b", "c"] and (.time | startswith("2020-01-02")))'
    restores data latest --tag c
    run -0 reed tag latest --tag c --set '' --json
    holds '.[0].tags == []'
    reed check --read-data
}

@test "release 1.0's server is named as too old for a limit or a dry run, and deletes nothing" {
    [ -n "${REED_SERVICES-}" ] || skip "needs release 1.0's server"
    noise data/file 100K
    reed forget "$(save data)"
    stored_files >before
    for flag in --dry-run --max-unused=0; do
        run -2 reed prune "$flag"
        says "the server is too old"
    done
    stored_files | diff before -
}
