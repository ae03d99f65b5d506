#!/usr/bin/env bats
# hold, on a directory and through a server that keeps nothing that is deleted.
# shellcheck disable=SC2154 # helpers.bash sets work and store

load helpers
load keeping

# Ann's vault has the snapshots $one and $two.
setup() {
    begin_test
    use_moved_clock
    begin_repository --format 1
    one=$(save_version 1)
    two=$(save_version 2)
}

teardown() {
    end_test
}

@test "a held snapshot outlasts every rule and deletion until it is released" {
    three=$(save_version 3)
    reed hold "${one:0:8}" --reason 'case 114'
    reed hold "$one"
    run -0 reed snapshots
    says "${one:0:8} is held by ann since"
    says "case 114"
    run -4 reed forget "$two" "$one"
    says "held by ann: case 114"
    lists "$one $two $three"
    run -4 reed tag "$one" --add other
    run -4 admin vault delete ann --yes
    says "held"
    run -0 reed forget --keep-last 1 --prune --json
    holds '[.keep[].reasons] == [["last snapshot"], ["held"]] and .kept_until == null'
    lists "$one $three"
    has_version 1 "$one"

    run -0 reed hold --release "$one" --json
    holds '.[0].held == false and .[0].released[0].reason == "case 114"'
    run -0 reed hold --release "$one"
    says "is not held"
    reed forget "$one"
    lists "" --deleted
    run -1 reed undelete "$one"
    reed vault delete ann --yes
}

@test "an owner holds what a host has signed, and cannot release an admin's hold" {
    admin user add web --write-only --vault ann --out web.id
    theirs=$(REED_IDENTITY=$work/web.id save data)
    reed hold "$theirs" --reason mine
    admin hold "$theirs" --reason legal
    run -0 reed snapshots "$theirs" --json
    holds '[.[0].holds[] | [.by, .by_admin, .reason]] | sort == [["admin", true, "legal"], ["ann", false, "mine"]]'
    run -4 as web hold --release "$theirs"
    run -4 reed hold --release "$theirs"
    says "only an admin"
    run -4 reed forget "$theirs"
    says legal
    admin user revoke ann
    run -4 admin forget "$theirs"
    admin hold --release "$theirs"
    admin forget "$theirs"
}

@test "a reason is one short line, and stays text" {
    run -2 reed hold "$one" --reason "$(printf 'x%.0s' {1..201})"
    says "at most 200 bytes"
    run -2 reed hold "$one" --reason $'two\nlines'
    run -2 reed hold "$one" --reason $'\xff'
    run -2 reed hold "$one" --release --reason why
    reed hold latest --reason $'%s \'); -- \xe2\x80\xae\xc2\x9b2J'
    run -0 reed snapshots
    says "%s '); -- \\xe2\\x80\\xae\\xc2\\x9b2J"
    run -4 reed forget latest
    says '\xc2\x9b2J'
}

@test "a held snapshot whose root is lost is not repaired away" {
    reed hold "$one"
    offline eval "find '$store' -name '$one*' -delete; lose_catalog; on_store recover || true"
    run -5 reed repair
    says "is held"
    reed hold --release --vault ann "$one"
    reed repair
    reed check
}

@test "a deleted snapshot or vault does not expire while it is held, and a release starts its time again" {
    served || skip "needs a server"
    restart_server --keep-deleted 30d
    reed forget "$one"
    reed vault delete ann --yes
    reed hold "$one"
    on_day 100
    reed prune
    lists "$one $two" --deleted
    reed hold --release "$one"
    on_day 129
    reed prune
    reed undelete --vault ann --all
    has_version 1 "$one"
    run -0 admin audit --reads --json
    holds '[.[].action] - ["read", "browse", "backup"] | sort ==
           ["delete-vault", "forget", "hold", "release", "undelete", "undelete-vault"]'
}
