# shellcheck shell=bash
# What the end-to-end tests share. Each test has its own directory, repository, cache and services.
# With REED_TEST_MODE=served, the repository is reached through a server and a key manager on the loopback.
# REED_SERVICES may name an earlier release, which then makes the repository and serves it.

bats_require_minimum_version 1.5.0
load "${BASH_SOURCE[0]%/*}/start"

# Sets up the directory and the environment, without a repository.
begin_test() {
    work=$(mktemp -d "${TMPDIR:-/tmp}/reed-test-XXXXXX")
    chmod 755 "$work"
    cd "$work" || return
    store=$work/repo
    unset REED_IDENTITY REED_VAULT REED_AUTHORITY REED_PASSWORD_FILE REED_CACHE_DIR
    PATH=$(dirname "$REED"):$PATH
    export XDG_CACHE_HOME=$work/cache XDG_STATE_HOME=$work/state XDG_CONFIG_HOME=$work/config
    export REED_REPO=$store REED_PASSWORD='correct horse' REED_RETRY_SECONDS=20 TZ=UTC
}

served() {
    [ "${REED_TEST_MODE-}" = served ]
}

# Makes the repository, with the flags given, and a user ann, as whom commands then run.
begin_repository() {
    on_store -q init "$@"
    on_store -q user add ann --out ann.id
    if served; then serve_repository; fi
    export REED_IDENTITY=$work/ann.id
}

# Starts a key manager named keys and a server named depot, through which commands then go.
serve_repository() {
    server_address=127.0.0.1:$(free_port)
    on_store -q service add depot --role server --address "$server_address" --out depot.id
    on_store -q service add keys --role keyd --address "127.0.0.1:$(free_port)" --out keys.id
    on_store -q authority export --remove authority
    start keys reed keyd -i keys.id --state keys.state
    start_server
    export REED_REPO=reeds://$server_address REED_AUTHORITY=$work/authority
}

# Stops what the test started, shows the logs if it failed, and removes its mounts and its directory.
end_test() {
    local file
    for file in "$work"/*.pid; do
        [ ! -f "$file" ] || stop "$(basename "$file" .pid)" || true
    done
    if [ -z "${BATS_TEST_COMPLETED-}" ]; then
        tail -n 20 "$work"/*.log 2>/dev/null || true
    fi
    cd / || return
    awk -v under="$work/" 'index($2, under) == 1 { print $2 }' /proc/mounts | xargs -r umount -l
    chmod -R u+rwX "$work"
    rm -rf "$work"
}

# admin ARGUMENTS...: runs reed as the founder, who logs in with the passphrase.
admin() {
    env -u REED_IDENTITY reed "$@"
}

# on_store ARGUMENTS...: the same, on the store itself and with the program that serves it. A write by this release
# would shut an earlier one's server out.
on_store() {
    env -u REED_IDENTITY "REED_REPO=$store" "${REED_SERVICES:-reed}" "$@"
}

# as NAME ARGUMENTS...: runs reed as that member.
as() {
    reed -i "$work/$1.id" "${@:2}"
}

# eventually COMMAND...: waits up to a minute for it to succeed.
eventually() {
    local deadline=$((SECONDS + 60))
    until "$@"; do
        [ "$SECONDS" -lt "$deadline" ] || return 1
        sleep 0.02
    done
}

# launch NAME COMMAND...: runs it in the background, with its output in NAME.log.
launch() {
    rm -f "$work/$1.log"
    "${@:2}" >"$work/$1.log" 2>&1 3>&- <&0 &
    echo $! >"$work/$1.pid"
}

start_server() {
    start depot reed serve -i "$work/depot.id" -r "$store" "$@"
}

# offline COMMAND...: runs it while no server has the store open.
offline() {
    if served; then stop depot; fi
    "$@"
    if served; then start_server; fi
}

# finish NAME: waits for what was launched, and returns its exit code.
finish() {
    local pid
    pid=$(cat "$work/$1.pid")
    rm "$work/$1.pid"
    wait "$pid"
}

# signal NAME SIGNAL
signal() {
    kill "-$2" "$(cat "$work/$1.pid")"
}

# stop NAME [SIGNAL]
stop() {
    signal "$1" CONT 2>/dev/null || true
    signal "$1" "${2:-TERM}"
    finish "$1"
}

# noise FILE SIZE [SEED]: bytes that do not compress, the same for the same seed.
noise() {
    mkdir -p "$(dirname "$1")"
    head -c "$2" /dev/zero | openssl enc -aes-128-ctr -iv 00000000000000000000000000000000 \
        -K "$(printf %s "${3:-$1}" | md5sum | cut -c1-32)" >"$1"
}

# A small tree with large, small, tiny and empty files, and a link.
make_tree() {
    noise "$1/large" 3M "large${2-}"
    noise "$1/docs/small" 20K "small${2-}"
    seq 1 20000 >"$1/docs/numbers.txt"
    echo tiny >"$1/docs/tiny"
    mkdir "$1/hollow"
    : >"$1/empty"
    ln -s docs/tiny "$1/link"
}

# restores DIR [SNAPSHOT [FLAGS...]]: the snapshot's DIR comes back just as DIR is now.
restores() {
    local target
    target=$(mktemp -d "$work/out-XXXXXX")
    reed -q restore "${2:-latest}:$(realpath "$1")" --target "$target" "${@:3}" &&
        diff -r --no-dereference "$1" "$target" && rm -rf "$target"
}

# A backup that would take a quarter of an hour at its limit is still running when it is stopped, and stops when told.
# Under a wide limit it is whole.
obeys_upload_limit() {
    noise limited/file 1M
    run -124 timeout --kill-after 60 1.5 reed backup limited --limit-upload 1
    run -0 reed snapshots --json
    holds 'length == 0'
    reed backup limited --limit-upload 20M
    restores limited
}

# save ARGUMENTS...: backs up, and prints the snapshot's id.
save() {
    local result
    result=$(reed backup --json "$@") && jq -r .snapshot_id <<<"$result"
}

# The paths in the latest snapshot, but for directories, below the test's directory and on one line.
names() {
    reed ls latest --json | jq -r --arg top "$work/" '.[] | select(.type != "dir") | .path | ltrimstr($top)' | xargs
}

# holds FILTER: the JSON that the last `run` printed makes this true.
holds() {
    jq -e "$@" <<<"$output" >/dev/null || {
        echo "not true: ${*: -1}" "of: $output" >&2
        return 1
    }
}

# says TEXT: the last `run` printed it.
says() {
    [[ "$output${stderr-}" == *"$1"* ]] || {
        echo "\"$1\" is not in: $output${stderr-}" >&2
        return 1
    }
}

# size_of DIR...: the bytes in all their files.
size_of() {
    find "$@" -type f -printf '%s\n' 2>/dev/null | awk '{ sum += $1 } END { printf "%.0f\n", sum }'
}

# copies_of FILE: prints the path of that small file in the store, and that of its spare copy if it has one.
copies_of() {
    echo "$1"
    compgen -G "$store/spare/${1#"$store"/}-*" || true
}

# let_files_age DIR...: a backup reads a file again if it had changed within 50 ms of the last reading, since a
# second change might have left its times as they were. This waits until every file is older than that.
let_files_age() {
    local seconds fraction margin=60000
    IFS=. read -r seconds fraction < <(find "$@" -printf '%C@\n' | sort -n | tail -n 1)
    eventually clock_has_passed $((seconds * 1000000 + 10#${fraction:0:6} + margin))
}

# clock_has_passed MICROSECONDS, since 1970.
clock_has_passed() {
    [ "${EPOCHREALTIME/[.,]/}" -gt "$1" ]
}

# is_stale VAULT: one of its writers has been silent for more than a second.
is_stale() {
    [[ $(admin status --max-age 1s --vault "$1" 2>&1) == *STALE* ]]
}

is_sanitized() {
    grep -q '^REED_SANITIZE:STRING=.' "$REED_BUILD/CMakeCache.txt"
}

# has_feature NAME: one of the optional parts of a build, as `reed version --json` names them.
has_feature() {
    "$REED" version --json | jq -e --arg name "$1" '.features | any(. == $name)' >/dev/null
}

needs_feature() {
    has_feature "$1" || skip "this build lacks $1"
}

# needs_current_server WHAT: skips the case against release 1.0's server, which lacks that.
needs_current_server() {
    [ -z "${REED_SERVICES-}" ] || skip "release 1.0's server lacks $1"
}

needs_root() {
    [ "$(id -u)" = 0 ] || skip "needs root"
}

# Runs reed as an ordinary user, to whom the test's directory is given if the tests run as root.
unprivileged() {
    if [ "$(id -u)" != 0 ]; then
        reed "$@"
        return
    fi
    mkdir -p "$work/bin"
    cp -u "$REED" "$work/bin/"
    chown -R nobody:nogroup "$work"
    setpriv --reuid=nobody --regid=nogroup --clear-groups "$work/bin/reed" "$@"
}
