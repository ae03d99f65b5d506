#!/usr/bin/env bats
# audit --reads: the servers' log of who read and deleted what.

load helpers
load mounts

# Vault lab is ann's, and bo reads it. It has the snapshots $first and $second.
begin_lab() {
    on_store -q init "$@"
    on_store -q user add ann --out ann.id
    on_store -q user add bo --out bo.id
    serve_repository
    export REED_IDENTITY=$work/ann.id
    reed -q vault create lab --policy bo
    export REED_VAULT=lab
    noise data/file 300K one
    first=$(save data)
    noise data/file 300K two
    second=$(save data)
}

setup() {
    export REED_TEST_MODE=served
    begin_test
}

teardown() {
    end_test
}

# The log as an admin sees it, of all vaults.
reads() {
    REED_VAULT='' admin audit --reads "$@"
}

bo_restores() {
    as bo -q restore "$first" --target "$(mktemp -d "$work/out-XXXXXX")" "$@"
}

batch() {
    printf 'keys/access/0000000/%010d' "$1"
}

# Each stop of the server enters a batch.
make_batches() {
    for _ in $(seq "$1"); do
        bo_restores
        offline true
    done
}

# These two take the names of files on standard input.
remove() {
    xargs rm
}

cut_short() {
    xargs truncate -s 150
}

# stored_log_holds FILTER: without asking a server.
stored_log_holds() {
    on_store audit --reads --json 2>/dev/null | jq -e "$1" >/dev/null
}

@test "a restore shows with its user, address, snapshot and bytes, in both formats" {
    begin_lab --format 1
    for _ in 1 2; do
        bo_restores
        run -0 --separate-stderr reads --json --user bo
        holds --arg id "$first" 'length == 1 and (.[0] | .action == "read" and .vault == "lab" and
            .address == "127.0.0.1" and .server == "depot" and .snapshots == [$id] and .data_bytes > 300000)'
        admin -q upgrade
    done
    run -0 reads
    says "${first:0:8}"
    says "Direct access to the store leaves no trace"
}

@test "listing and backing up do not look like a restore" {
    begin_lab
    as bo snapshots
    run -0 --separate-stderr reads --json
    holds 'all(.action == "backup")'
    run -0 reads
    says "--all adds"
    run -0 --separate-stderr reads --json --all --user bo
    holds 'length == 1 and (.[0] | .action == "list" and .snapshots == [] and .summary_bytes > 0)'
    as bo ls latest
    run -0 --separate-stderr reads --json --user bo
    holds --arg id "$second" 'length == 1 and (.[0] | .action == "browse" and .snapshots == [$id] and .data_bytes == 0)'

    REED_CACHE_DIR=$work/new-cache reed -q backup data
    run -0 --separate-stderr reads --json --user ann
    holds 'length > 0 and all(.action == "backup")'
}

@test "of snapshots with one tree, the one that was asked for is named, however small it is" {
    begin_lab
    local one two
    one=$(echo tiny | save --stdin --stdin-filename note --time 2020-01-01)
    two=$(echo tiny | save --stdin --stdin-filename note --time 2020-01-01 --tag again)
    as bo dump "$one" /note
    run -0 --separate-stderr reads --json --user bo
    holds --arg one "$one" --arg two "$two" '$one != $two and map(.snapshots) == [[$one]]'
}

@test "forgets, rekeys and deleted vaults show, and the deletions outlive a kill" {
    begin_lab
    reed -q rekey lab
    run -0 --separate-stderr reads --json
    holds 'any(.action == "rekey" and .user == "ann" and .rekey_bytes > 0)'
    reed -q forget "$first"
    admin -q vault delete lab --yes
    stop depot KILL || true
    start_server
    run -0 --separate-stderr reed audit --reads --vault lab --json
    holds --arg id "$first" 'map(select(.bytes == 0) | [.action, .user, .snapshots]) ==
        [["forget", "ann", [$id]], ["delete-vault", "admin", []]]'
}

@test "filters narrow it, and bad ones are refused" {
    begin_lab
    bo_restores
    run -0 --separate-stderr reads --json --after today --before '@4000000000' --vault lab --user bo
    holds 'length == 1'
    run -0 --separate-stderr reads --json --after '@4000000000'
    holds 'length == 0'
    run -0 reads --before 2020-01-01
    says "No such reads"
    run -1 reads --user nobody
    says "there never was a member called nobody"
    run -1 reads --vault nowhere
    says "there never was a vault called nowhere"
    run -2 reads --after soon
    run -2 reads --after 2021-01-01 --before 2020-01-01
    run -2 reads --at now
    run -2 admin audit --after today
    run -2 reed serve -i depot.id -r "$store" --keep-access-log 0s
    run -4 as bo audit --reads
    says "only a vault's owner and the admins"
}

@test "direct access leaves no trace, and the command says so" {
    begin_lab
    bo_restores -r "$store"
    run -0 --separate-stderr on_store audit --reads --user bo --all --json
    holds 'length == 0'
    says "leaves no trace"
}

@test "it covers two processes of one server, a killed one, and a server that was removed" {
    begin_lab
    local twin other
    twin=127.0.0.1:$(free_port)
    start twin reed serve -i depot.id -r "$store" --listen "$twin"
    other=127.0.0.1:$(free_port)
    admin -q service add other --role server --address "$other" --out other.id
    start other reed serve -i other.id -r "$store"
    bo_restores
    bo_restores -r "reeds://$twin"
    bo_restores -r "reeds://$other"
    local all='map(select(.user == "bo")) | (map(.data_bytes) | add) > 900000 and (map(.server) | unique) == ["depot", "other"]'
    eventually stored_log_holds "$all"
    stop twin KILL || true
    stop other
    admin -q service remove other
    run -0 --separate-stderr reads --json
    holds "$all"
    admin check
}

@test "it outlives a prune, the catalog, and the journal" {
    begin_lab
    make_batches 2
    admin -q prune --abandon-after 0s
    local before
    before=$(reads --json --all)
    offline rm -f "$store"/catalog.db*
    [ "$(reads --json --all)" = "$before" ]
    stop depot
    rm -r "$store"/{catalog.db*,journal,spare/journal,starts,spare/starts}
    on_store -q recover
    start_server
    [ "$(reads --json --all)" = "$before" ]
    make_batches 1
    reads
    admin check
}

@test "a removed or changed batch is named, wherever it is, and recover does not hide that" {
    begin_lab
    make_batches 3
    stop depot
    cp -a "$store" whole
    for number in 1 2 3; do
        for harm in remove cut_short; do
            copies_of "$store/$(batch "$number")" | "$harm"
            run -5 on_store audit --reads
            says "$(batch "$number")"
            says " bo "
            run -5 on_store check
            says "$(batch "$number")"
            cp -a whole/{keys,spare} "$store"
        done
    done
    on_store audit --reads

    rm -r "$store"/{keys,spare/keys}/access "$store"/{,spare/}journal/0000000/0000000002
    run on_store recover
    run -5 on_store audit --reads
    says "$(batch 1)"
    says "$(batch 3)"
}

@test "one bad copy is reported and repaired, and a changed draft is reported" {
    begin_lab
    make_batches 1
    echo changed >>"$store/$(batch 1)"
    run -5 reads
    says "reed repair"
    says " bo "
    run admin repair
    reads
    admin check
    cp "$store/$(batch 1)" "$store/access/00000000000000ff"
    run -5 reads
    says access/00000000000000ff
}

@test "old batches expire, which is no damage" {
    begin_lab
    make_batches 1
    stop depot
    start_server --keep-access-log 1s
    eventually test ! -e "$store/$(batch 1)"
    run -0 reads --user bo
    says "has expired"
    says "No such reads"
    admin check
}

@test "restores go on while the log cannot be stored, and it is stored afterwards" {
    begin_lab
    offline true
    # Nothing can take the name of a directory.
    local draft
    draft=$(eventually compgen -G "$store/access/????????????????")
    rm "$draft"
    mkdir "$draft"
    bo_restores
    eventually grep -q "the access log cannot be stored" depot.log
    run -0 reads --user bo
    says "has not been able to store its log"
    says "${first:0:8}"
    rmdir "$draft"
    eventually stored_log_holds 'any(.user == "bo")'
}

@test "audit --user shows when a member's keys were replaced, and the log tells the keys apart" {
    begin_lab
    bo_restores
    mv bo.id stolen.id
    admin -q user replace bo --out bo.id
    bo_restores
    run -0 --separate-stderr reed audit --user bo --json
    holds 'length == 1 and (.[0].key_replacements | length == 1 and .[0].replaced_by == "admin" and .[0].roster > 1)'
    run -0 reed audit --user bo
    says "KEYS REPLACED"
    run -0 --separate-stderr reed audit --user ann --json
    holds '.[0].key_replacements == []'
    run -0 --separate-stderr reads --user bo --json
    holds '(map(.slot) | unique | length) == 2 and (map(.user_id) | unique | length) == 1'
}

@test "on a full disk restores and forgets go on, and both are in the log once there is room" {
    mount_tmpfs disk 12M
    begin_lab --data-store "$work/disk/store"
    run ! dd if=/dev/zero of=disk/filler bs=64K
    bo_restores
    reed forget "$first"
    reed prune
    rm disk/filler
    offline true
    run -0 --separate-stderr reads --json
    holds --arg id "$first" 'map(select(.action != "backup") | [.action, .user, .snapshots]) ==
        [["read", "bo", [$id]], ["forget", "ann", [$id]]]'
    admin check
}
