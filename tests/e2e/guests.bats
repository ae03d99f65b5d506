# shellcheck disable=SC2154 # the helpers set work
load helpers

setup() {
    begin_test
}

teardown() {
    end_test
}

# The guest gus reads ann's vault lab, and not her vault ann.
invite() {
    begin_repository
    admin -q user add gus --guest --out gus.id "$@"
    make_tree data
    reed -q backup data
    reed -q vault create lab --policy gus
    first=$(save data --vault lab --host alpha)
}

@test "a guest restores, lists, finds, dumps and compares, by host and by path" {
    invite
    echo more >data/docs/added
    noise other/file 1K
    second=$(save data --vault lab --host beta)
    third=$(save other --vault lab --host beta)
    export REED_IDENTITY=$work/gus.id

    run -0 reed snapshots --json
    holds 'length == 3'
    run -0 reed snapshots --host alpha --json
    holds --arg id "$first" 'map(.id) == [$id]'
    run -0 reed snapshots --host beta --path other --json
    holds --arg id "$third" 'map(.id) == [$id]'
    run -0 reed snapshots --path data --json
    holds 'length == 2'
    restores data latest --host beta --path data
    restores other
    run -0 reed ls latest --host alpha
    says docs/tiny
    run -0 reed find added
    says "${second:0:8}"
    [ "$(reed dump "$first" "$work/data/docs/tiny")" = tiny ]
    run -0 reed diff "$first" "$second"
    says docs/added
}

@test "a guest restores over an older copy, shifted or not" {
    invite
    mkdir copy
    { echo shifted && cat data/large; } >copy/large
    as gus restore "latest:$work/data" --target copy --overwrite always
    diff -r --no-dereference data copy
    echo changed | dd of=copy/large bs=1 seek=2000000 conv=notrunc status=none
    as gus restore "latest:$work/data" --target copy --overwrite always
    diff -r --no-dereference data copy
}

@test "a guest too is warned off a host that another writer claims" {
    invite
    admin -q user add web1 --write-only --vault lab --out web1.id
    admin -q user add web2 --write-only --vault lab --out web2.id
    as web1 backup data --host web2
    run -1 as gus restore latest --host web2 --target out
    says "--user"
    restores data latest -i gus.id --host web2 --user web1
}

@test "a guest's default vault is the one in their identity, or else their only one" {
    invite
    reed -q vault create trial --policy gus
    run -2 as gus ls latest
    says "choose one with --vault"
    admin -q user add hal --guest --vault trial --out hal.id
    admin -q user add ida --guest --out ida.id
    run -4 as ida ls latest
    says "the policy of no vault names the guest ida"
    reed -q rekey trial --policy hal
    reed -q rekey lab --policy 'gus or hal'
    run -0 as hal vault show --json
    holds '.name == "trial"'
}

@test "a guest does nothing else, and hears of no other member or vault" {
    invite
    admin -q user add bo --attr dept:lab --out bo.id
    reed -q rekey lab --policy 'gus or dept:lab'
    local command
    for command in 'backup data' 'backup data --vault lab' 'vault create mine' 'vault delete lab --yes' \
        'rekey lab' "forget $first" 'forget --keep-last 1 --all-vaults' "tag $first --add x" prune check repair \
        stats status audit 'user list' 'service list' 'snapshots --vault ann' 'vault show ann' 'vault show none'; do
        read -ra words <<<"$command"
        run -4 as gus "${words[@]}"
    done
    run -0 as gus vault list --json
    holds 'map(.name) == ["lab"] and .[0].readers == ["gus"] and .[0].writer_names == []'

    run -2 admin user grant gus role:admin
    says "gus is a guest"
    run -2 reed rekey lab --writers gus
    says "a guest cannot be a writer"
    run -2 reed rekey lab --owner gus
    run -2 admin user revoke bo --transfer-to gus
    run -2 admin user add hal --guest --attr dept:lab --out hal.id
    run -2 admin user add hal --guest --write-only --vault lab --out hal.id
    run -2 admin user add hal --expires 30d --out hal.id
    run -2 admin user add hal --guest --expires soon --out hal.id
    run -2 admin user expire bo 30d
    [ ! -e hal.id ]
}

@test "an expired guest is refused, and status asks for the revocation without failing" {
    invite --expires 2999-01-01
    run -0 reed user list
    says "guest, expires 2999-01-01"
    run -0 reed vault show lab --json
    holds '.guests[0] | .name == "gus" and (.expires | startswith("2999-01-01"))'
    run -0 reed audit --user gus
    says "gus (guest, expires 2999-01-01"
    run -0 admin status --json
    holds '.expired_guests == []'

    admin user expire gus '2020-01-01 12:00'
    run -4 as gus snapshots
    says "the guest gus expired at 2020-01-01T12:00:00"
    run -0 --separate-stderr admin status --json
    holds '.ok and .expired_guests[0].name == "gus"'
    says "reed user revoke gus"
    run -0 admin user expire gus 30d --json
    holds --argjson now "$EPOCHSECONDS" '(.expires[0:19] + "Z" | fromdate) > $now + 29 * 86400'
    restores data latest -i gus.id
    run -0 admin user expire gus never --json
    holds '.expires == null'

    admin user expire gus now
    run -0 --separate-stderr admin user revoke gus --json
    holds '.vaults | length == 1'
    run -0 admin status --json
    holds '.expired_guests == []'
    admin check
}

@test "revoking a guest rekeys only their vaults, and another guest reads the wrapped data" {
    invite
    admin -q user add hal --guest --out hal.id
    reed -q rekey lab --policy 'gus or hal'
    reed -q rekey ann --lazy
    run -0 --separate-stderr admin user revoke hal --data --json
    holds '(.vaults | length) == 1 and (.oprf_replaced | not)'
    run -0 reed vault show ann --json
    holds '.epoch == 2 and .oldest_epoch == 1'
    restores data latest -i gus.id
    run -4 as hal snapshots
    if served; then
        run -0 admin audit --reads --user gus
        says lab
    fi
}

@test "a guest mounts their vault" {
    needs_feature fuse
    [[ -r /dev/fuse && -w /dev/fuse ]] || skip "/dev/fuse cannot be opened"
    invite
    mkdir mnt
    launch mount reed -i gus.id mount "$work/mnt"
    eventually grep -qs 'mounted at\|cannot mount' mount.log
    ! grep -q 'not permitted' mount.log || skip "this user may not mount"
    [ "$(ls mnt)" = lab ]
    diff -r --no-dereference data "mnt/lab/latest$work/data"
}

@test "a guest takes format 2" {
    begin_repository --format 1
    run -2 admin user add gus --guest --out gus.id
    says "reed upgrade"
    [ ! -e gus.id ]
}
