# What a snapshot keeps of when, where and by whom it was made.
load helpers

setup() {
    begin_test
    noise data/file 1K
}

teardown() {
    end_test
}

los_angeles=PST8PDT,M3.2.0,M11.1.0

# Two of them are of one day there, and of two in UTC. Prints the times of those that two days keep.
kept_of_three() {
    local time
    for time in '2025-07-01 12:00' '2025-07-02 09:00' '2025-07-02 20:00'; do
        TZ=$los_angeles reed -q backup data --time "$time"
    done
    reed -q forget --keep-daily 2 >/dev/null
    reed snapshots --json | jq -r '.[].time' | xargs
}

@test "retention counts the days of the zone in which a snapshot was made" {
    begin_repository
    [ "$(kept_of_three)" = "2025-07-01T19:00:00Z 2025-07-03T03:00:00Z" ]
}

@test "in format 1 it counts this machine's" {
    begin_repository --format 1
    [ "$(kept_of_three)" = "2025-07-02T16:00:00Z 2025-07-03T03:00:00Z" ]
    run -0 reed snapshots --json
    holds 'all(has("utc_offset") | not)'
}

@test "--time keeps its offset, and otherwise gets that of its own date" {
    begin_repository
    TZ=$los_angeles reed backup data --time '2025-01-01 12:00'
    TZ=$los_angeles reed backup data --time '2025-02-01T12:00:00+05:45'
    TZ=$los_angeles reed backup data --time '2025-03-01T12:00:00Z'
    TZ=JST-9 reed backup data
    run -0 reed snapshots --json
    holds 'map(.utc_offset) == [-28800, 20700, 0, 32400]'
}

@test "a change of tags keeps the zone and the arrival, so it makes no writer fresh" {
    begin_repository
    TZ=JST-9 reed backup data
    before=$(reed snapshots --json)
    eventually is_stale ann
    reed tag latest --add one
    reed tag latest --add two
    run -1 admin status --max-age 1s --vault ann
    run -0 reed snapshots --json
    holds --argjson before "$before" '.[0] as $now | $before[0] | .received == $now.received and
        .committed != $now.committed and $now.utc_offset == 32400 and $now.tags == ["one", "two"]'
}

@test "the tags of a snapshot of format 1 change before and after an upgrade" {
    begin_repository --format 1
    reed backup data
    reed tag latest --add one
    before=$(reed snapshots --json)
    admin upgrade
    reed tag latest --add two
    run -0 reed snapshots --json
    holds --argjson before "$before" 'length == 1 and .[0].received == $before[0].received and .[0].tags == ["one", "two"]'
    restores data
    reed check
}
