# shellcheck shell=bash
# Starts a service. Release 1.0's suites load this file too, so it may use only what their helpers.bash has.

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
