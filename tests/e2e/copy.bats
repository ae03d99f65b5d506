# shellcheck disable=SC2154 # the helpers set work
load helpers
load history
load hook

setup() {
    begin_test
    needs_current_server "format 2"
    begin_repository
    make_lab data
}

teardown() {
    end_test
}

@test "a guest gets one folder, and copying it again adds nothing" {
    admin -q user add gus --guest --out gus.id
    reed -q vault create review --policy gus
    first=$(save data --host desk --tag draft --time '2026-03-01 10:00 +0530')
    run -0 reed copy "latest:$work/data/paper" --to-vault review --dry-run
    says "1 snapshot would be copied"
    run -0 reed copy "latest:$work/data/paper" --to-vault review --json
    holds --arg id "$first" '.added == 1 and .snapshots[0].original_id == $id'

    run -0 as gus snapshots --json
    holds --arg id "$first" --arg path "$work/data/paper" 'length == 1 and (.[0] | .copied_from == $id and
        .first_made_by == "ann" and .host == "desk" and .tags == ["draft"] and .paths == [$path] and
        .utc_offset == 19800 and (.time | startswith("2026-03-01T04:30:00")))'
    restores data/paper latest -i gus.id --vault review
    diff <(entries_of "$first:$work/data/paper") <(entries_of "latest:$work/data/paper" --vault review)
    counts_are_right latest --vault review
    run -0 as gus ls latest --vault review
    [[ $output != *patients/47* && $output != *hollow* ]]
    # The directories above it are not the copy's to mirror.
    mkdir -p "out$work/data/other"
    as gus -q restore latest --vault review --target out --delete
    [ -d "out$work/data/other" ]
    [ "$(stat -c %h "out$work/data/paper/second-name")" = 2 ]
    [ "$(du -k "out$work/data/paper/sparse" | cut -f 1)" -lt 512 ]

    before=$(size_of "$store/containers" "$store/objects" "$store/snapshots")
    run -0 reed copy "$first:$work/data/paper/" "$first:$work/data/paper" --to-vault review --cache-dir new --json
    holds '.added == 0 and (.snapshots | length) == 1'
    [ "$(size_of "$store/containers" "$store/objects" "$store/snapshots")" = "$before" ]
    run -0 reed copy "$first:$work/data/patients/tiny" --to-vault review --json
    holds '.added == 1'
    [ "$(as gus dump latest --vault review --path data/patients/tiny "$work/data/patients/tiny")" = 'tiny secret' ]
    admin check --read-data
}

@test "a history is copied to another repository, and later runs read only what has changed" {
    echo other >other.pass
    elsewhere() { env -u REED_IDENTITY -u REED_AUTHORITY reed -r "$work/other" -p other.pass "$@"; }
    elsewhere -q init
    elsewhere -q user add bo --out bo.id
    cp -a data v1
    first=$(save data)
    noise data/paper/part-007 3K
    save data
    run -12 reed copy --all --to-repo other
    says --to-password-file
    run -0 reed copy --all --to-identity bo.id --json
    holds '.added == 2 and .vault == "bo" and .bytes_read < 3000000'

    mv data/paper/figures data/figures
    noise data/patients/new 5K
    save data
    run -0 reed copy --all --to-identity bo.id --json
    holds '.added == 1 and .bytes_read < 20000'
    export REED_REPO=$work/other
    restores data latest -i bo.id
    counts_are_right latest -i bo.id
    oldest=$(as bo snapshots --json | jq -r '.[0].id')
    as bo -q restore "$oldest:$work/data" --target out
    diff -r --no-dereference v1 out
    run -0 as bo backup data --json
    holds '.bytes_uploaded == 0'

    # A copy of a copy still names the first, so none goes back to where it came from.
    run -0 as bo copy "$oldest" --to-repo other --to-password-file other.pass --json
    holds --arg id "$oldest" '.added == 1 and .snapshots[0].original_id == $id'
    run -0 elsewhere snapshots --vault admin --json
    holds --arg id "$first" '.[0].copied_from == $id'
    run -0 as bo copy "$oldest" --to-identity ann.id --to-repo "$(served && echo "reeds://$server_address" || echo "$store")" --json
    holds '.added == 0'
    elsewhere check --read-data
}

@test "what was skipped stays known, and a pruned copy is made again" {
    reed -q vault create archive
    run -3 reed backup data absent
    reed copy latest --to-vault archive
    run -0 reed snapshots --vault archive --json
    holds '.[0].incomplete'
    run reed ls latest --vault archive --skipped
    says "$work/absent"

    reed forget latest --vault archive --prune
    run -0 reed copy --all --folder "$work/data/paper" --to-vault archive --json
    holds '.added == 1'
    restores data/paper latest --vault archive
    admin check --read-data
}

@test "damage costs only its files, on every run, and they follow once it is healed" {
    reed -q vault create archive
    reed -q backup data/patients/scan
    container=$(find "$store/containers" -type f)
    cp data/patients/scan data/patients/scan-again
    save data
    offline spoil "$container"
    run -5 reed copy latest --to-vault archive
    says "cannot copy $work/data/patients/scan:"
    says "cannot copy $work/data/patients/scan-again:"
    restores data/paper latest --vault archive
    run -5 reed copy latest --to-vault archive
    says "is still incomplete"
    reed tag latest --vault archive --add keep

    reed -q backup data/patients/scan --force
    run -0 reed copy --all --path data --to-vault archive
    run -0 reed snapshots --vault archive --json
    holds 'length == 1 and (.[0] | .tags == ["keep"] and (.incomplete | not))'
    restores data latest --vault archive
}

@test "two runs at once add each snapshot once" {
    reed -q vault create archive
    for _ in 1 2 3; do save data; done
    launch first reed copy --all --to-vault archive --limit-upload 8M
    launch second reed copy --all --to-vault archive --limit-upload 8M --cache-dir second
    finish first
    finish second
    run -0 reed snapshots --vault archive --json
    holds 'length == 3'
}

@test "a snapshot that is forgotten and pruned meanwhile is passed over, and is no damage" {
    served && skip "the hook needs the store in the same process"
    reed -q vault create archive
    noise other/file 100K
    save other
    doomed=$(save data)
    run -0 with_hook OPEN containers/ "env -u LD_PRELOAD reed -q forget $doomed --prune" copy --all --to-vault archive
    says "${doomed:0:8} was forgotten meanwhile"
    run -0 reed snapshots --vault archive --json
    holds 'length == 1 and (.[0].incomplete | not)'
}

@test "mistakes copy nothing" {
    admin -q user add bo --out bo.id
    as bo -q vault create drop --writers ann
    as bo -q vault create closed --policy ann
    reed -q vault create review
    save data
    run -2 reed copy latest
    run -2 reed copy --to-vault review
    run -2 reed copy latest --all --to-vault review
    run -2 reed copy latest --to-vault ann
    run -2 reed copy latest: --to-vault review
    run -2 reed copy latest --folder /a --folder /b --to-vault review
    run -2 reed copy latest --folder '' --to-vault review
    run -1 reed copy "latest:$work/data/paper" "latest:$work/data/absent" --to-vault review
    says absent
    run -1 reed copy --all --folder /absent --to-vault review
    run -1 reed copy latest --to-vault unknown
    run -4 reed copy latest --to-vault closed
    run -4 reed copy latest --to-vault drop
    run -4 as bo copy latest --vault ann --to-vault drop
    env -u REED_IDENTITY -u REED_AUTHORITY reed -q -r old init --format 1
    run -2 reed copy latest --to-repo old
    says "reed upgrade"
    run -0 admin snapshots --json
    holds 'length == 1'
}
