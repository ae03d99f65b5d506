#!/usr/bin/env bats
# A repository on a disk that is shared, plain or failing, and beside a process that is stopped.
load helpers
load hook
load mounts

setup() {
    begin_test
}

teardown() {
    if [ -f "$work/holder" ]; then kill -KILL "$(cat "$work/holder")" 2>/dev/null || true; fi
    end_test
}

@test "a repository works on exFAT, which has neither links nor a rename that does not replace" {
    mount_exfat stick
    export REED_REPO=$work/stick/repo
    reed init
    reed user add ann --out stick/ann.id
    run -1 reed user add bob --out stick/ann.id
    export REED_IDENTITY=$work/stick/ann.id
    make_tree data
    noise other/file 1M
    launch other reed backup other
    id=$(save data)
    finish other
    reed forget "$(save other)"
    reed rekey ann
    admin prune
    admin check --read-data
    restores data "$id"
}

@test "a container that cannot be read is reported and passed over, and never deleted" {
    reed -q init
    noise data/lost 100K
    reed backup data
    container=$(find "$store/containers" -type f)
    noise data/spared 100K
    reed backup data
    find "$store/containers" -type f -exec sha256sum {} + >before

    run -5 with_eio "$container" restore "latest:$work/data" --target out
    says lost
    cmp data/spared out/spared
    run -5 with_eio "$container" check --read-data
    says "Input/output error"
    run -5 with_eio "$container" repair
    says "Input/output error"
    run with_eio "$container" prune
    sha256sum --check before

    reed repair
    restores data
    reed check --read-data
}

# Starts a backup that stops itself while it has the write turn. Its process is in the file `holder`.
stop_a_backup() {
    # shellcheck disable=SC2016 # The hook's shell expands it.
    launch stopped with_hook OPEN "$store/snapshots/" 'echo $HOOK_PID >holder; kill -STOP $HOOK_PID' -r "$store" backup data
    eventually test -s holder
}

@test "a backup says which stopped process it waits for, and gives up with that" {
    reed -q init
    make_tree data
    reed backup data
    stop_a_backup
    REED_RETRY_SECONDS=0 run -1 reed backup data
    [ "$(grep -c "waiting for process $(cat holder) (reed, stopped)" <<<"$output")" = 1 ]
    says "process $(cat holder) (reed, stopped) has the write turn"
    kill -CONT "$(cat holder)"
    finish stopped
    rm holder
    reed backup data
    run -0 reed snapshots --json
    holds 'length == 3'
}

@test "a client hears whom its server waits for, and goes on when that process has ended" {
    reed -q init
    reed -q user add ann --out ann.id
    serve_repository
    export REED_IDENTITY=$work/ann.id
    make_tree data
    reed backup data
    stop_a_backup
    launch client reed backup data
    eventually grep -q "on the server: waiting for process $(cat holder) (reed" client.log
    kill -KILL "$(cat holder)"
    rm holder
    finish client
    restores data
}
