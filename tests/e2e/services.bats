# The server and the key manager, as an operator and a member meet them.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load helpers

setup_file() {
    begin_test
    on_store -q init
    on_store -q user add ann bo --out-dir .
    cp -a repo ./*.id "$BATS_FILE_TMPDIR"
    end_test
}

setup() {
    begin_test
    cp -a "$BATS_FILE_TMPDIR"/{repo,*.id} .
    export REED_IDENTITY=$work/ann.id
}

teardown() {
    end_test
}

# register NAME ROLE: at a new address, which it leaves in $address.
register() {
    address=127.0.0.1:$(free_port)
    on_store -q service add "$1" --role "$2" --address "$address" --out "$1.id"
}

serve() {
    register depot server
    start_server "$@"
    export REED_REPO=reeds://$address
}

start_keys() {
    start "$1" reed keyd -i "$1.id" --state "$1.state" "${@:2}"
}

logged() {
    grep -qs -- "$2" "$work/$1.log"
}

# across_a_restart SIGNAL ARGUMENTS...: runs reed against a server that gets the signal as it opens its
# first container, and that is then started again.
across_a_restart() {
    local code=0
    start depot env HOOK_OPEN=containers/ "HOOK_COMMAND=kill -$1 \$PPID" "LD_PRELOAD=$REED_BUILD/tests/libhook.so" \
        "ASAN_OPTIONS=${ASAN_OPTIONS-}:verify_asan_link_order=0" reed serve -i depot.id
    launch client reed -r "reeds://$address" "${@:2}"
    eventually has_exited depot
    finish depot || code=$?
    [ "$code" = "$([ "$1" = KILL ] && echo 137 || echo 0)" ]
    start_server
    finish client
    stop depot
}

has_exited() {
    ! signal "$1" 0 2>/dev/null
}

# fetch ADDRESS PATH
fetch() {
    local socket
    exec {socket}<>"/dev/tcp/${1%:*}/${1##*:}"
    printf 'GET %s HTTP/1.0\r\n\r\n' "$2" >&"$socket"
    cat <&"$socket"
    exec {socket}<&-
}

@test "services are added, listed and removed, and mistakes are refused" {
    register depot server
    [ "$(stat -c %a depot.id)" = 600 ]
    run -0 reed service list --json
    holds ". == [{name: \"depot\", role: \"server\", address: \"$address\"}]"
    for bad in 127.0.0.1 127.0.0.1:0 127.0.0.1:70000 :7400; do
        run -2 admin service add other --role keyd --address "$bad" --out other.id
    done
    run -2 admin service add other --role oracle --address "$address" --out other.id
    run -4 reed service add other --role keyd --address "$address" --out other.id
    [ ! -e other.id ]
    run -4 timeout 60 reed serve -i ann.id --listen "$address"
    run -4 timeout 60 reed keyd -i ann.id --state state --listen "$address"
    start_server
    run -1 timeout 60 reed serve -i depot.id
    says "cannot listen"
    reed -r "reeds://$address" snapshots
    on_store service remove depot
    run -4 reed -r "reeds://$address" snapshots
    says "not a server"
    run -0 reed service list --json
    holds 'length == 0'
}

@test "a directory is served as it is, with no new upload" {
    make_tree data
    on_store -i ann.id backup data
    find "$store/containers" -type f | sort >before
    serve
    logged depot "authority lies in the key store"
    restores data
    rm -r cache
    run -0 --separate-stderr reed backup --json --force data
    holds '.bytes_uploaded == 0'
    run -0 --separate-stderr as bo backup --json data
    holds '.bytes_uploaded > 3000000'
    find "$store/containers" -type f | sort | diff - before
}

@test "a key manager that is moved listens at its new address, and clients follow" {
    register keys keyd
    start_keys keys
    noise data/first 100K
    reed backup data
    moved=127.0.0.1:$(free_port)
    admin service set-address keys "$moved"
    stop keys
    start_keys keys
    logged keys "listening on $moved"
    noise data/second 100K
    reed backup data
}

@test "a throttled client waits and says so, and both the log and the metrics show it" {
    needs_feature metrics
    register keys keyd
    metrics=127.0.0.1:$(free_port)
    start_keys keys --rate 1 --metrics "$metrics"
    for ((round = 0; round < 20; round++)); do
        noise data/file 3M "$round"
        run -0 reed backup data
        [[ $output != *"waiting for keys"* ]] || break
    done
    says "throttled by the key manager's rate limit"
    restores data
    logged keys "ann: get keys: throttled"
    fetch "$metrics" /metrics | grep '^reed_throttled_total [1-9]'
}

@test "backups go on while one key manager lives, and restores with none" {
    register keys1 keyd
    register keys2 keyd
    noise data/file 2M
    for pair in "keys1 ann" "keys2 bo"; do
        start_keys "${pair% *}"
        as "${pair#* }" backup data
        stop "${pair% *}"
    done
    [ "$(size_of "$store/containers")" -lt $(($(size_of data) * 3 / 2)) ]
    restores data
    reed backup data
    noise data/new 100K
    REED_RETRY_SECONDS=0.2 run -1 reed backup data
    says "cannot get keys from a key manager"
}

@test "a key manager that missed a revocation hears of it from the server" {
    register keys keyd
    serve
    run -0 on_store user revoke bo
    says "has yet to hear of this change"
    start_keys keys
    eventually logged keys "now at roster $(find "$store/keys" -path '*roster*' -type f | wc -l)"
}

@test "a revocation stops a backup that is under way" {
    serve
    noise data/file 2M
    as bo vault create bo
    launch backup reed -i bo.id backup --limit-upload 20 data
    eventually grep -q ":$(printf %04X "${address##*:}") 01 " /proc/net/tcp
    on_store user revoke bo
    finish backup || code=$?
    [ "${code-}" = 4 ]
    # A revocation begins with a suspension, and the backup's next request may come during either.
    logged backup "not a member" || logged backup "bo was suspended"
}

@test "a backup and a restore survive a server that is killed, and one that is stopped" {
    register depot server
    for signal in KILL TERM; do
        noise data/file 6M "$signal"
        across_a_restart "$signal" backup data
        across_a_restart "$signal" restore "latest:$work/data" --target "$signal"
        diff -r data "$signal"
    done
    reed check --read-data
}

@test "a client turns to the next address, and gives up when none answers" {
    serve
    dead=127.0.0.1:$(free_port)
    noise data/file 100K
    REED_REPO=reeds://$dead,$address reed backup data
    REED_REPO=reeds://$address,$dead restores data
    REED_RETRY_SECONDS=0.2 run -1 reed -r "reeds://$dead" snapshots
    says "cannot reach $dead"
}

@test "--limit-upload holds a backup back" {
    serve
    noise data/file 1M
    began=${EPOCHREALTIME/./}
    reed backup --limit-upload 1M data
    [ $((${EPOCHREALTIME/./} - began)) -gt 700000 ]
    restores data
}

@test "clients share a server that takes fewer connections than they want" {
    serve --max-connections 2
    noise data/file 10M
    launch other reed -i bo.id backup data
    reed backup data
    finish other
    restores data
}

@test "a quota counts what the vault uploaded, and prune makes room" {
    serve --quota 1500K
    noise first/file 1M
    noise second/file 1M
    as bo backup second
    id=$(save first)
    run -1 reed backup second
    says "vault ann is over its quota"
    logged depot "over its quota"
    restores first
    reed forget "$id" --prune
    reed backup second
}

@test "the JSON log has reads, deletions and denials, and nothing but JSON" {
    serve --log-json
    noise data/secret-name 100K
    id=$(save data)
    restores data
    run -4 as bo --vault ann restore latest --target out
    reed forget "$id"
    stop depot
    run -0 jq -s 'map(select(.event == "request" and .vault == "ann" and .time and .peer))' depot.log
    holds 'any(.member == "ann" and .action == "read data of" and .result == "ok")'
    holds 'any(.member == "ann" and .action == "forget snapshots of" and .result == "ok")'
    holds 'any(.member == "bo" and .result == "denied" and .cause)'
    run ! logged depot secret-name
}

@test "metrics are off until they are asked for" {
    needs_feature metrics
    serve
    run ! logged depot metrics
    stop depot
    metrics=127.0.0.1:$(free_port)
    start_server --metrics "$metrics"
    noise data/file 200K
    reed backup data
    run -4 as bo --vault ann snapshots
    run -0 fetch "$metrics" /metrics
    says 'reed_requests_total{result="denied"} 1'
    [ "$(awk '$1 == "reed_received_bytes_total" { print $2 }' <<<"$output")" -gt 200000 ]
    run -0 fetch "$metrics" /other
    says "404"
}

@test "both services stop cleanly on SIGTERM, with connections open" {
    register keys keyd
    start_keys keys
    exec {to_keys}<>"/dev/tcp/127.0.0.1/${address##*:}"
    serve
    exec {to_server}<>"/dev/tcp/127.0.0.1/${address##*:}"
    for name in depot keys; do
        stop "$name"
        logged "$name" stopped
    done
    exec {to_keys}<&- {to_server}<&-
}

@test "only TLS 1.3 with a key is taken, and a later protocol is told to upgrade" {
    serve
    openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -keyout key.pem -out certificate.pem
    printf '\2\1\0\0\0\0\0\0\0\0\0\0' >frame
    speak() {
        openssl s_client -quiet -connect "$address" "$@" <frame 2>&1 | tr -d '\0'
    }
    run speak -cert certificate.pem -key key.pem
    says "protocol version 2 is newer than 1"
    run speak -cert certificate.pem -key key.pem -tls1_2
    says "alert protocol version"
    run speak
    [[ $output != *"is newer"* ]]
    says "certificate required"
}
