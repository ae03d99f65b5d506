# shellcheck disable=SC2154 # the helpers set work
load helpers
load history

setup() {
    begin_test
    needs_current_server "format 2"
    make_lab data
}

teardown() {
    end_test
}

@test "it takes out what matches and nothing else, once" {
    begin_repository
    first=$(save data --tag a,b --time '2026-03-01 10:00 -0800')
    entries_of "$first" | grep -v -e /data/patients -e 'part-01[0-8]' >expected
    rm -r data/patients data/paper/part-01[0-8]
    second=$(save data)
    unchanging_fields >before
    local excludes=(--exclude patients --iexclude 'PART-01?' --exclude '!part-019' --exclude misspelt)

    run -0 reed rewrite "${excludes[@]}" --dry-run
    says "$work/data/patients (with all that is in it, in 1 snapshot)"
    says "misspelt matches nothing"
    says "would rewrite 1 of 2 snapshots"
    run -0 --separate-stderr reed rewrite "${excludes[@]}" --json
    holds --arg id "$first" '.snapshots | length == 1 and .[0].old_snapshot_id == $id and .[0].excluded == 10'
    new=$(jq -r '.snapshots[0].snapshot_id' <<<"$output")
    entries_of "$new" | diff expected -
    counts_are_right "$new"
    run -0 reed snapshots latest --tag a --json
    holds --arg id "$new" '.[0].id == $id and .[0].rewritten_by == "ann"'

    run -0 reed rewrite "${excludes[@]}"
    says "was rewritten before"
    stored=$(size_of "$store/containers")
    reed rewrite "${excludes[@]}" --forget
    run -0 reed snapshots --json
    holds --arg new "$new" --arg second "$second" 'map(.id) == [$new, $second]'
    unchanging_fields | diff before -
    reed prune --max-unused 0
    [ "$(size_of "$store/containers")" -lt $((stored - 1530000)) ]
    run -0 reed prune --compact --json
    holds '.bundles_replaced == 0'
    restores data "$new"
    restores data "$second"
    admin check --read-data

    # Its neighbours now lie in other bundles.
    reed rewrite --exclude part-020 --forget
    mkdir -p "out/paper"
    mv data/paper/part-020 out/paper
    restores data
    reed -q restore "latest:$work/data" --target out --delete
    [ -e out/paper/part-020 ]
    reed rewrite --exclude '/*' --forget
    counts_are_right latest
    reed prune
    admin check --read-data
}

@test "an owner or an admin rewrites what others signed, and retention and status stay" {
    begin_repository
    admin -q user add bo cy --out-dir .
    reed -q vault create lab --policy 'bo or cy' --writers bo
    admin -q user add web --write-only --vault lab --out web.id
    as web -q backup data --host web --time 2020-01-01
    as web -q backup data --host web
    as bo -q backup data --vault lab --host web
    reed -q backup data --vault lab --host web
    admin user revoke bo
    export REED_VAULT=lab
    state() {
        unchanging_fields
        reed forget --keep-last 1 --dry-run --json | jq -c 'del(.. | .id?, .short_id?, .signer?, .committed?,
            .files?, .bytes?, .epoch?, .rewritten_by?)'
        admin status --json | jq -c 'del(.. | .age_seconds?, .snapshot_id?)'
    }
    state >before
    grep -q last_commit before

    run -4 as cy rewrite --exclude tiny
    reed rewrite --exclude tiny --forget
    state | diff before -
    admin rewrite --exclude scan --forget
    state | diff before -
    run -0 as cy snapshots --json
    holds 'map(.user) == ["web", "web", "bo", "ann"] and all(.rewritten_by == "admin")'
    run -0 as cy snapshots
    says "web (rewritten by admin)"

    rm data/patients/{tiny,scan}
    reed prune
    restores data latest -i cy.id --user web
    as web backup data --host web
    restores data latest -i cy.id --user web
    admin check --read-data
}

@test "a hold stops --forget before anything changes" {
    begin_repository
    save data
    held=$(save data)
    reed hold "$held"
    run -4 reed rewrite --exclude tiny --forget
    says held
    run -2 reed rewrite
    run -0 reed snapshots --json
    holds 'length == 2 and all(has("rewritten_by") | not)'
    reed rewrite "$held" --exclude tiny
}

@test "a snapshot of format 1 is rewritten after the upgrade" {
    begin_repository --format 1
    save data
    unchanging_fields >before
    run -2 reed rewrite --exclude tiny
    says "reed upgrade"
    admin upgrade
    reed rewrite --exclude tiny --exclude figures --forget
    unchanging_fields | diff before -
    rm -r data/patients/tiny data/paper/figures
    reed prune
    restores data
    counts_are_right latest
    run -1 reed ls latest --skipped
    admin check --read-data
}

@test "a lost file can be taken out, and one that would be written again is named" {
    begin_repository
    reed -q backup data/patients/4703
    container=$(find "$store/containers" -type f)
    save data
    offline rm -f "$container"
    admin repair
    run -5 reed rewrite latest --exclude 4704 --forget
    says "$work/data/patients/4703 is damaged"
    reed rewrite --exclude 4703 --forget
    rm data/patients/4703
    restores data
    admin prune
    admin check --read-data
}

@test "in a long history it finds a file that comes, moves and goes among many changes" {
    begin_repository
    mkdir -p wide/{1..70} wide/huge
    touch wide/{1..70}/{1..100} wide/huge/{1..1500}
    seq 2000 >contents
    local round directory
    for round in 1 2 3 4 5 6; do
        rm -f wide/*/secret wide/huge/700-secret
        for directory in wide/*; do seq "$round" 100 >"$directory/$round"; done
        [ "$round" != 3 ] || cp contents wide/33/secret
        [ "$round" != 4 ] || cp contents wide/huge/700-secret
        [ "$round" != 5 ] || cp contents wide/44/secret
        entries_of "$(save wide)" | grep -v secret >"expected-$round"
        [ "$round" != 4 ] || entries_of "$(save wide)" | grep -v secret >expected-4-again
    done
    run -0 reed rewrite --exclude '*secret' --forget --json
    holds '.searched == 7 and (.snapshots | map(.excluded)) == [1, 1, 1, 1]'
    reed prune --max-unused 0
    for id in $(reed snapshots --json | jq -r '.[].id'); do entries_of "$id"; done |
        diff <(cat expected-[1-4] expected-4-again expected-[56]) -
    restores wide
    admin check --read-data
}
