# Key managers that share their secret, as an admin and a member meet them.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load helpers

setup() {
    begin_test
    begin_repository
    if served; then
        admin -q service remove keys
        stop keys
    fi
    add_manager keys1
    add_manager keys2
    add_manager keys3
}

teardown() {
    end_test
}

register_manager() {
    admin service add "$1" --role keyd --address "127.0.0.1:$(free_port)" --out "$1.id"
}

start_manager() {
    start "$1" reed keyd -i "$1.id" --state "$1.state" "${@:2}"
}

add_manager() {
    register_manager "$1"
    start_manager "$1"
}

# Backs up data that needs keys.
back_up_more() {
    noise "data/$SRANDOM" 1M
    reed backup data
}

@test "the threshold is set once, is shown, and can be taken back" {
    run -0 admin service threshold 2
    says "each key now takes 2 of the 3 key managers"
    says "Earlier rosters keep all of it"
    says "reed service threshold 2 --new-secret"
    run -0 admin service threshold 2
    says "already takes 2 of the 3"
    run -0 reed service list
    says "each key takes 2 of the 3 key managers"
    run -0 reed service list --json
    holds 'map(select(.role == "keyd").threshold) == [2, 2, 2]'
    back_up_more
    run -0 reed status
    says "each key takes 2 of the 3 key managers"
    run -0 reed status --json
    holds '.threshold == 2 and .key_managers == 3'

    run -0 --separate-stderr admin service threshold 3 --new-secret --json
    holds '. == {previous_threshold: 2, threshold: 3, key_managers: 3, new_secret: true}'
    says "does not deduplicate"
    says "needs every key manager"
    back_up_more

    stop keys1
    stop keys2
    run -0 admin service threshold 1
    says "each key manager now has the whole secret"
    back_up_more
    restores data
    admin check
}

@test "two of three serve while any one is down or hangs, and one alone is refused by name" {
    admin service threshold 2 --new-secret
    for name in keys1 keys2 keys3; do
        stop "$name"
        back_up_more
        rm -r "$name.state"
        start_manager "$name"
        signal "$name" STOP
        back_up_more
        signal "$name" CONT
    done
    stop keys1
    stop keys3
    restores data
    REED_RETRY_SECONDS=0.2 run -1 back_up_more
    says "takes 2 of the 3 key managers: keys1: cannot reach"
    says "keys3: cannot reach"
}

# The hanging one comes first in the roster. The admin is still waiting for it when the others have heard.
@test "a key manager that hangs does not keep a revocation from the others" {
    admin service threshold 2
    next=$(($(find "$store/keys/rosters" -type f | wc -l) + 1))
    signal keys1 STOP
    launch revoke env -u REED_IDENTITY reed user revoke ann
    eventually grep -q "now at roster $next" keys2.log
    eventually grep -q "now at roster $next" keys3.log
    signal keys1 CONT
    finish revoke
    run -1 grep "has yet to hear" revoke.log
}

@test "rate limits slow a backup down, and do not fail it" {
    admin service threshold 2
    stop keys1
    stop keys2
    start_manager keys2 --rate 4 --burst 1
    noise data/file 8M
    REED_RETRY_SECONDS=0 run -0 reed backup data
    says "waiting for keys from keys2"
    restores data
}

@test "the threshold stays a majority, and each refusal names a way forward that works" {
    run -0 admin service threshold 2
    run -1 register_manager keys4
    says "raise it with: reed service threshold 3"
    [ ! -e keys4.id ]
    admin service threshold 3
    run -1 admin service remove keys1
    says "First add another"
    add_manager keys4
    run -2 admin service threshold 2
    says "Choose at least 3"
    run -0 admin service remove keys1
    says "reed service threshold 3 --new-secret"
    stop keys1
    back_up_more

    admin service threshold 2
    admin service remove keys2
    run -1 admin service remove keys3
    says "gives this one the whole secret too: reed service threshold 1"
    admin service threshold 1
    admin service remove keys3
    admin service remove keys4
    run -2 admin service threshold 1 --new-secret
    back_up_more
    restores data
}

@test "bad numbers, members without the authority and managers that are down change nothing" {
    for bad in 0 17 two 2.5 ""; do
        run -2 admin service threshold "$bad"
        says "must be a number from 1"
    done
    run -2 admin service threshold 4
    says "the repository has 3"
    run -4 reed service threshold 2
    stop keys2
    run -1 admin service threshold 2
    says "key manager keys2 cannot be asked"
    run -0 reed status --json
    holds '.threshold == 1'

    admin service threshold 2 --despite-unreachable
    start_manager keys2
    stop keys1
    back_up_more
}

@test "format 1 and RSA are refused with the reason" {
    if served; then skip "it makes repositories of its own"; fi
    admin -r old -q init --format 1
    run -2 admin -r old service threshold 2
    says "a threshold needs format 2"
    admin -r rsa -q init --oprf rsa
    run -2 admin -r rsa service threshold 2
    says "--oprf rsa cannot have a threshold"
}

has_stored_more_than() {
    [ "$(size_of "$store/containers")" -gt "$1" ]
}

# feed_stream: the backup that reads from descriptor 5 stores more, for which it needs keys.
feed_stream() {
    local before
    before=$(size_of "$store/containers")
    noise part 16M "$SRANDOM"
    tee -a whole <part >&5
    eventually has_stored_more_than $((before + 8000000))
}

# A stream cannot be read twice, so this backup cannot have started over.
@test "a stream under way survives a threshold, other managers and a new secret" {
    mkfifo pipe
    launch backup sh -c 'exec reed backup --stdin --stdin-filename stream <pipe'
    exec 5>pipe
    feed_stream
    admin service threshold 2
    feed_stream
    for old in 1 2; do
        admin service remove "keys$old"
        stop "keys$old"
        add_manager "keys$((old + 3))" 5>&-
    done
    feed_stream
    admin service threshold 2 --new-secret
    feed_stream
    exec 5>&-
    finish backup
    run -1 grep "passed over" backup.log
    reed dump latest:/stream | cmp - whole
}

@test "a rotation and a lost catalog keep the threshold" {
    admin service threshold 2
    admin authority rotate
    offline rm -f "$store"/catalog.db{,-wal,-shm}
    stop keys1
    back_up_more
    run -0 reed status --json
    holds '.threshold == 2'
    restores data
}
