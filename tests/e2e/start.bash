# shellcheck shell=bash
# Starts a service on a free port. Release 1.0's suites load this file too, so it may use only what their helpers.bash has.

# start NAME COMMAND...: launches it, and waits until it listens. If REED_SERVICES names a program, that takes the
# place of the word `reed` in the command, so that the services are of another release than the client.
start() {
    local word words=()
    for word in "${@:2}"; do
        [ "$word" != reed ] || word=${REED_SERVICES:-reed}
        words+=("$word")
    done
    if [[ -n ${REED_SERVICES-} && ${words[*]} == "${*:2}" ]]; then
        echo "cannot put REED_SERVICES into this command: ${*:2}" >&2
        return 1
    fi
    launch "$1" "${words[@]}"
    eventually grep -qs listening "$work/$1.log"
}

# A port below the ephemeral range that nothing on this machine has open. A server listens on it only later, so all
# suites take their ports in turn from one counter.
free_port() (
    local counter=${TMPDIR:-/tmp}/reed-test-ports-$UID taken port
    exec 9>>"$counter"
    flock 9
    taken=$(<"$counter")
    [[ $taken =~ ^[1-9][0-9]*$ ]] || taken=$((SRANDOM % 22000))
    while true; do
        port=$((10000 + ++taken % 22000))
        grep -qs ":$(printf %04X "$port") " /proc/net/tcp /proc/net/tcp6 || break
    done
    echo "$taken" >"$counter"
    echo "$port"
)
