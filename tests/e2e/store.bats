# Prune, check, repair and recover, and what can go wrong around them.
load helpers
load hook

setup() {
    begin_test
}

teardown() {
    end_test
}

flip() {
    printf damage | dd of="$1" bs=1 seek="${2:-1000}" conv=notrunc status=none
}

largest() {
    find "$store/$1" -type f -printf '%s %p\n' | sort -n | tail -1 | cut -d' ' -f2
}

@test "prune frees what nobody uses, and keeps what another vault does" {
    begin_repository
    admin user add bo --out bo.id
    noise shared/file 5M
    for i in $(seq 40); do noise "data/$i" 200K; done
    as bo backup shared
    reed backup shared
    reed backup data
    rm data/*[1-7]
    reed backup data
    reed forget --keep-last 1 --group-by '' --prune
    [ "$(size_of "$store/containers")" -lt $(($(size_of shared data) * 107 / 100)) ]
    restores data
    REED_IDENTITY=bo.id restores shared
    find "$store/containers" -type f | sort >before
    admin prune
    find "$store/containers" -type f | sort | diff - before
    as bo vault delete bo --yes
    admin prune
    [ "$(size_of "$store/containers")" -lt $(($(size_of data) * 107 / 100)) ]
    admin check --read-data
}

@test "on a full disk the backup fails cleanly, and forget and prune still work" {
    needs_root
    mkdir disk
    mount -t tmpfs -o size=24M none disk || skip "cannot mount"
    export store=$work/disk/repo REED_REPO=$work/disk/repo
    begin_repository
    noise old/file 8M
    noise kept/file 2M
    noise huge/file 40M
    old=$(save old)
    kept=$(save kept)
    run -1 reed backup huge
    says "no space left"
    run ! dd if=/dev/zero of=disk/filler bs=4K
    restores kept "$kept"
    reed forget "$old" --prune
    reed check --read-data
    noise new/file 3M
    reed backup new
    restores new
    restores kept "$kept"
}

@test "a backup whose parent is forgotten and pruned meanwhile has no gaps" {
    begin_repository
    make_tree data
    let_files_age data
    parent=$(save data)
    noise data/new-file 10K
    run -0 with_hook OPEN new-file "reed forget $parent --prune --abandon-after 0" backup data
    says "going over the files again"
    restores data
    reed check --read-data
}

@test "what a backup has uploaded survives a prune, or is sent again" {
    begin_repository
    for abandon in 24h 0; do
        noise data/a 30M "$abandon"
        noise data/z-last 2M "z$abandon"
        run -0 with_hook OPEN z-last "$(upload_of 20) && reed prune --json --abandon-after $abandon >pruned" backup data
        restores data
        output=$(<pruned)
        holds --arg after "$abandon" 'if $after == "0" then .packages > 0 else .packages == 0 and .unfinished_backups == 1 end'
    done
    reed check --read-data
}

@test "a stream whose data is pruned meanwhile makes no snapshot, and the next one does" {
    begin_repository
    noise input 6M
    parent=$(save --stdin <input)
    run -1 reed backup --stdin-from-command -- sh -c "cat input; reed -q forget $parent --prune"
    says "Run the backup again"
    reed backup --stdin <input
    reed dump latest /stdin | cmp - input
}

@test "a prune that is killed halfway leaves a clean store, and the next one finishes" {
    begin_repository
    served && skip "the server does the work"
    for i in $(seq 40); do noise "data/$i" 200K; done
    first=$(save data)
    rm data/*[1-7]
    reed backup data
    reed forget "$first"
    run -137 with_hook OPEN .tmp- 'kill -KILL $HOOK_PID' prune
    reed check --read-data
    reed prune
    [ "$(size_of "$store/containers")" -lt $(($(size_of data) * 107 / 100)) ]
    restores data
}

@test "SIGINT around the commit gives a whole snapshot or none" {
    begin_repository
    served && skip "the server does the work"
    make_tree data
    run -130 with_hook OPEN /objects/ 'kill -INT $HOOK_PID' backup data
    run -0 reed snapshots --json
    holds 'length == 0'
    run -0 with_hook OPEN /snapshots/ 'kill -INT $HOOK_PID' backup data
    restores data
    reed check --read-data
}

@test "prune is safe and still works when the store's clock is two hours off" {
    begin_repository
    for offset in -7200 7200; do
        noise old/file 2M "$offset"
        noise data/a 30M "a$offset"
        noise data/z-last 2M "z$offset"
        reed forget "$(save old)"
        skew="find $store -type f -exec touch -d '$offset seconds' {} +;
            sqlite3 -cmd '.timeout 9000' $store/catalog.db 'UPDATE runs SET touched = touched + $offset'"
        rm -f pruned
        run -0 with_hook OPEN z-last "$(upload_of 20) && { $skew; reed prune --json >pruned; }" backup data
        restores data
        output=$(<pruned)
        holds '.bytes_released > 2000000 and .bytes_released < 2400000'
    done
}

@test "after a truncated container, check names the files, and a backup heals old snapshots" {
    begin_repository
    noise data/a-whole 500K
    noise data/b-hurt 500K
    let_files_age data
    old=$(save data)
    truncate -s 700K "$(largest containers)"
    run -5 --separate-stderr reed check --json
    holds --arg id "$old" --arg file "$work/data/b-hurt" \
        '.damaged_snapshots == [{snapshot_id: $id, vault: "ann", file_count: 1, files: [$file]}]'
    run -0 reed repair
    [ "$(size_of "$store/damaged")" = 716800 ]
    run -5 reed check
    run -0 reed backup --json data
    holds '.bytes_uploaded > 0 and .bytes_uploaded < 600000'
    reed check --read-data
    restores data "$old"
}

@test "healing does not depend on the cache, on the other files or on who repairs" {
    begin_repository
    admin user add op --attr role:operator --out op.id
    for i in $(seq 30); do noise "data/$i" 12K; done
    old=$(save data)
    flip "$(largest containers)"
    reed check
    run -5 as op check --read-data
    says "snapshot ${old:0:8} of vault ann is damaged"
    as op repair
    rm -r cache
    reed backup data/1
    reed check --read-data
    restores data "$old"
}

@test "a lost pack of metadata is healed too" {
    begin_repository
    make_tree data
    old=$(save data)
    flip "$(largest objects)" 200
    run -5 reed check
    says "$work/data/"
    reed repair
    reed backup data
    reed check --read-data
    restores data "$old"
}

@test "check says so when a snapshot is beyond healing" {
    begin_repository
    make_tree data
    reed backup data
    rm "$store"/objects/*/*
    reed repair
    run -5 reed check
    says "No backup heals that"
    reed backup data
    restores data
}

@test "the parts of a sample cover all data between them" {
    begin_repository
    noise data/file 12M
    reed backup data
    run -0 reed check --read-data --json
    all=$(jq .chunks_verified <<<"$output")
    for part in 1 2 3; do reed check --read-data-subset "$part/3" --json; done >parts
    output=$(jq -s . parts)
    holds --argjson all "$all" '(map(.chunks_verified) | add) == $all and all(.chunks_verified < $all)'
    run -0 reed check --read-data-subset 25% --json
    holds --argjson all "$all" '.chunks_verified > 0 and .chunks_verified < $all / 2'
    for bad in 0% 101% 4/3 0/2 half; do run -2 reed check --read-data-subset "$bad"; done
}

@test "recover needs only the stores and the passphrase, and brings nothing back" {
    needs_current_server "a journal"
    begin_repository
    make_tree data
    noise gone/file 1M
    reed backup data
    reed forget "$(save gone)"
    cp -a "$store/objects" superseded
    reed rekey ann
    cp -an superseded/. "$store/objects/"
    ! served || stop depot
    rm "$store"/catalog.db*
    run -0 on_store snapshots --json
    holds 'length == 1'
    rm "$store"/catalog.db* "$store/config" "$store/spare/config"
    run -10 on_store snapshots
    REED_PASSWORD=wrong run -12 on_store recover
    on_store recover
    ! served || start_server
    rm -r cache state
    run -0 reed snapshots --json
    holds 'length == 1'
    restores data
    reed check --read-data
    reed prune
    [ -z "$(find "$store/objects" -name '0000000001-*')" ]
    run -0 reed backup --json data
    holds '.bytes_uploaded == 0'
}

@test "neither prune nor a rekey goes by a copy of the catalog from before a backup" {
    needs_current_server "a journal"
    begin_repository
    make_tree data
    reed vault create ann
    offline cp "$store/catalog.db" stale.db
    reed backup data
    offline cp stale.db "$store/catalog.db"
    run -0 admin prune --json
    holds '.bytes_released == 0 and .leftovers == 0'
    restores data
    offline cp stale.db "$store/catalog.db"
    reed rekey ann
    [ -z "$(find "$store/objects" -name '0000000001-*')" ]
    rm -r cache
    restores data
    reed check --read-data
}

@test "nor by one from before a rekey" {
    needs_current_server "a journal"
    begin_repository
    make_tree data
    reed backup data
    offline cp "$store/catalog.db" stale.db
    reed rekey ann
    offline cp stale.db "$store/catalog.db"
    run -0 admin prune --json
    holds '.bytes_released == 0 and .leftovers == 0'
    offline cp stale.db "$store/catalog.db"
    run -0 reed rekey ann
    says "is at epoch 3"
    rm -r cache
    restores data
    reed check --read-data
}

@test "containers that were away during a repair are no leftovers to prune" {
    begin_repository
    make_tree data
    reed backup data
    mv "$store/containers" away
    reed repair
    mv -T away "$store/containers"
    admin prune
    offline on_store recover
    restores data
    cp "$(largest containers)" "$store/containers/$(printf %032d 0)"
    run -0 admin prune --json
    holds '.leftovers == 1'
}

@test "a sample finds damage, whoever takes it" {
    begin_repository
    admin user add op --attr role:operator --out op.id
    noise data/file 3M
    reed backup data
    flip "$(largest containers)"
    for who in ann op; do
        for part in 1 2 3; do as "$who" check --read-data-subset "$part/3" --json || true; done >parts
        output=$(jq -s . parts)
        holds 'map(.problem_count) | sort == [0, 0, 1]'
    done
}

@test "the key store may lie apart from the data" {
    needs_current_server "a journal"
    begin_repository --data-store bulk --key-store keys-only
    make_tree data
    reed backup data
    [ "$(cd bulk && echo *)" = "containers objects snapshots" ]
    [ "$(find keys-only -mindepth 1 -maxdepth 1 ! -name checkpoints ! -name access -printf '%f\n' | sort | xargs)" = \
        "journal keys reserve spare starts" ]
    restores data
}
