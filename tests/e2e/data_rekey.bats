# rekey --data, and --data on user revoke and user replace.
# shellcheck disable=SC2154,SC2016,SC2030,SC2031 # the helpers set variables, and a hook expands its command
load helpers
load hook
load machines
load mounts
load wrapped

setup() {
    begin_test
}

teardown() {
    end_test
}

# The names of the vaults whose data the last `run` says that it wraps, on one line.
wrapped_vaults() {
    jq -r '[.vaults[] | select(.data) | .name] | sort | join(" ")' <<<"$output"
}

@test "it says first what it will move, and a dry run stops there" {
    begin_repository
    make_tree data
    reed backup data
    admin backup data/docs
    stored_files >before
    run -0 reed rekey ann --data --dry-run
    [[ ${lines[0]} == *"vault ann has 3."*" MiB to move, in "*" packages" ]]
    says "takes up to 3."
    says "would move vault ann to epoch 2"
    run -0 --separate-stderr admin rekey ann --data --dry-run --json
    holds '.dry_run and .data.packages_wrapped == 0 and .data.bytes_shared_exact'
    holds '.data | .bytes_shared < 200000 and .bytes_to_wrap > 3145728'
    planned=$(jq .data.bytes_to_wrap <<<"$output")
    stored_files | diff before -

    run -0 --separate-stderr reed rekey ann --data --json --json-events
    holds --argjson planned "$planned" '.epoch == 2 and .new_chain and
        (.data | .bytes_wrapped == $planned and .packages_wrapped == .packages_to_wrap and (.resumed | not))'
    output=$(jq -s . <<<"$stderr")
    holds 'first.message | contains("to move")'
    holds --argjson planned "$planned" 'map(select(.activity == "wrapping data")) |
        (first.finished | not) and last.finished and last.done == $planned and last.total == $planned'
    [ "$(size_of "$store/containers")" -lt 200000 ]
    restores data
    restores data/docs latest --vault ann
    admin check --read-data
    run -0 reed backup data --force --json
    holds '.bytes_uploaded == 0'
    run -0 reed rekey ann --data
    says "takes no more space"
    says "removed the old copies"
}

@test "format 1, --lazy, a handover and a mere reader are refused before anything changes" {
    begin_repository --format 1
    admin -q user add bo --out bo.id
    reed vault create ann --policy bo
    noise data/file 50K
    reed backup data
    stored_files >before
    for command in "rekey ann" "user revoke bo" "user replace bo --out next.id"; do
        # shellcheck disable=SC2086 # it has several words
        run -2 admin $command --data
        says "reed upgrade"
    done
    stored_files | diff before -

    admin upgrade
    stored_files >before
    for command in "rekey ann" "user revoke bo" "user replace bo --out next.id"; do
        # shellcheck disable=SC2086
        run -2 admin $command --data --lazy
        says "cannot go with --lazy"
    done
    run -2 reed rekey ann --data --owner bo
    says "let bo run it"
    run -4 as bo rekey ann --data
    stored_files | diff before -
    [ ! -e next.id ]
    reed rekey ann --data
    is_wrapped ann
    restores data
}

# A listing has about 8,192 packages, and a confirmation 16 containers of 4 MiB.
@test "one that is killed in a large vault shows in status, and goes on from there" {
    begin_repository --chunker fixed --chunk-size 8K
    noise data/file 80M
    reed backup data
    find "$store/containers" -type f >earlier
    sample=$(sample_of "$(head -n 1 earlier)" 100)
    noise data/later 1M
    reed backup data
    # It reads that backup's container for the second listing. Only direct access to the store can be stopped there.
    last=$(find "$store/containers" -type f | grep -vxFf earlier | head -n 1)
    run -137 with_hook READ "$last" 'kill -KILL $HOOK_PID' -r "$store" rekey ann --data
    run reed status
    says "Finish it with: reed rekey ann --data"
    run -0 reed vault show ann --json
    holds '.data_rekey_unfinished and .epoch == 2'
    restores data
    run -0 reed rekey ann --data --dry-run
    says "would finish the data rekey"

    run -0 --separate-stderr reed rekey ann --data --json
    holds '.epoch == 2 and (.new_chain | not) and (.data | .resumed and .packages_wrapped < 4000)'
    is_wrapped ann
    run -1 is_stored "$sample"
    run -0 reed status
    [[ $output != *unfinished* ]]

    run -0 --separate-stderr reed rekey ann --data --json
    holds '.data.packages_wrapped == 81 * 128'
    [ "$(find "$store/wrapped" -type f -name '0000000003-*' | wc -l)" -gt 16 ]
    [ "$(size_of "$store/wrapped")" -lt $((92 << 20)) ]
    restores data
    admin check --read-data
}

@test "backups, restores and prunes go on beside it" {
    begin_repository
    noise data/file 12M
    kept=$(save data)
    # until_done COMMAND...: repeats it, and at least once.
    until_done() {
        while "$@"; do [ ! -e finished ] || return 0; done
        return 1
    }
    save_more() {
        noise more/file 300K "$SRANDOM" && reed -q backup data more
    }
    launch backups until_done save_more
    launch restores until_done restores data "$kept"
    launch prunes until_done reed prune
    for _ in 1 2 3; do
        reed rekey ann --data
    done
    touch finished
    finish backups
    finish restores
    finish prunes
    [ "$(size_of "$store/containers")" -lt $((12 << 20)) ]
    restores more
    admin check --read-data
}

@test "a mount from before it goes on reading" {
    needs_feature fuse
    [[ -r /dev/fuse && -w /dev/fuse ]] || skip "/dev/fuse cannot be opened"
    begin_repository
    for name in 1 2 3; do noise "data/$name" 2M; done
    reed backup data
    mkdir mnt
    launch mount reed mount "$work/mnt"
    eventually grep -qs 'mounted at\|cannot mount' mount.log
    ! grep -q 'not permitted' mount.log || skip "this user may not mount"
    cmp "mnt/ann/latest$work/data/1" data/1
    for name in 2 3; do
        reed rekey ann --data
        cmp "mnt/ann/latest$work/data/$name" "data/$name"
    done
    stop mount
}

# Ann owns lab, which bo reads by an attribute and web writes to; pair, which bo reads by name; and her own vault.
begin_team() {
    begin_repository
    admin -q user add bo --attr dept:lab --out bo.id
    reed -q vault create lab --policy dept:lab
    reed -q vault create pair --policy bo
    admin -q user add web --write-only --vault lab --out web.id
    for name in lab pair ann bo; do noise "$name/file" 200K; done
    as web -q backup lab
    reed -q backup pair --vault pair
    reed -q backup ann
    as bo -q backup bo
}

@test "a revocation wraps the vaults that the member had, and a repeat does nothing" {
    begin_team
    stored_files >before
    run -0 --separate-stderr admin user revoke bo --data --dry-run --json
    [ "$(wrapped_vaults)" = "bo lab pair" ]
    holds 'all(.vaults[].data; .bytes_to_wrap > 200000 and .bytes_wrapped == 0)'
    stored_files | diff before -

    run -0 admin user revoke bo --data --transfer-to ann
    says "vault lab has 2"
    says "of vault pair"
    [ "$(size_of "$store/containers")" -lt 300000 ]
    for name in lab pair bo; do restores "$name" latest --vault "$name"; done
    stored_files >before
    run -0 --separate-stderr admin user revoke bo --data --json
    holds '.vaults == []'
    stored_files | diff before -
}

@test "taking one attribute or a write-only host wraps only what that opened" {
    begin_team
    run -0 --separate-stderr admin user revoke bo --attr dept:lab --data --json
    [ "$(wrapped_vaults)" = lab ]
    restores pair latest -i bo.id --vault pair
    noise lab/later 100K
    as web backup lab
    admin user revoke web --lazy
    run -0 --separate-stderr admin user revoke web --data --json
    [ "$(wrapped_vaults)" = lab ]
    holds '.vaults[0].data.bytes_wrapped > 300000'
    [ "$(find "$store/wrapped" -mindepth 1 -maxdepth 1 | wc -l)" = 1 ]
    restores lab latest --vault lab
}

@test "a replacement wraps what the old keys could read, and the new ones read it" {
    begin_team
    stored_files >before
    run -0 --separate-stderr admin user replace bo --data --dry-run --json
    [ "$(wrapped_vaults)" = "bo lab pair" ]
    stored_files | diff before -
    run -0 --separate-stderr admin user replace bo --data --out next.id --json
    [ "$(wrapped_vaults)" = "bo lab pair" ]
    [ "$(size_of "$store/containers")" -lt 300000 ]
    for name in lab pair bo; do restores "$name" latest -i next.id --vault "$name"; done
}

@test "damage stops it, and the commands that it names get it to the end" {
    begin_repository
    noise data/file 1M
    reed backup data
    flip_byte "$(find "$store/containers" -type f -size +500k)"
    run -5 reed rekey ann --data
    says "First run: reed repair. To go on from here, run: reed rekey ann --data"
    reed repair
    reed backup data
    reed rekey ann --data
    is_wrapped ann
    restores data
}

@test "on a full disk it loses nothing, and goes on once there is room" {
    mount_tmpfs disk 200M
    store=$work/disk/repo
    export REED_REPO=$store
    begin_repository
    noise data/file 12M
    reed backup data
    run ! dd if=/dev/zero of=disk/filler bs=1M
    truncate -s -3M disk/filler
    run -1 reed rekey ann --data
    says "no space left"
    says "reed rekey ann --data"
    restores data
    rm disk/filler
    run -0 --separate-stderr reed rekey ann --data --json
    holds '.data.resumed'
    is_wrapped ann
    restores data
}

@test "a vault that is over its quota is wrapped all the same, and uses no more of it" {
    served || skip "only a server has a quota"
    begin_repository
    noise data/file 20M
    reed backup data
    stop depot
    start_server --quota 1M
    used=$(reed stats --json | jq '.vaults[0].uploaded_bytes')
    reed rekey ann --data
    is_wrapped ann
    run -0 reed stats --json
    holds --argjson used "$used" '$used > 20000000 and .vaults[0].uploaded_bytes == $used'
    restores data
}
