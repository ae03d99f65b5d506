# shellcheck shell=bash
# Release 1.0's helpers.bash ends by loading this, so that its suites run with today's services.

# shellcheck source=/dev/null
source "${BASH_SOURCE[0]%/*}/../e2e/start.bash"

# The cases that expect what the journal has changed, or an idle machine. Today's suites have each with today's result.
skip_if_outdated() {
    case ${BATS_TEST_DESCRIPTION-} in
    "damage stops a revocation that would make it permanent, unless the admin insists")
        skip "today's server reads the spare copy of the damaged record" ;;
    "recover needs only the stores and the passphrase, and brings nothing back")
        skip "a lost catalog is now made again without recover" ;;
    "neither prune nor a rekey goes by a copy of the catalog from before a backup" | "nor by one from before a rekey")
        skip "today's server catches a stale catalog up" ;;
    "the key store may lie apart from the data")
        skip "the key store now holds the journal too" ;;
    "a file that was written within a tick of being read is read again")
        skip "it concerns only that release's client, and fails if a busy machine holds that up for a tick" ;;
    esac
}

# A revocation now begins with a suspension, and a running backup's next request may come during either.
accept_a_suspension_for_a_revocation() {
    eval "release_$(declare -f logged)"
    # shellcheck disable=SC2317 # the release's case calls it
    logged() {
        release_logged "$@" || release_logged "$1" "bo was suspended"
    }
}

eval "release_$(declare -f begin_test)"

begin_test() {
    release_begin_test
    skip_if_outdated
    if [ "${BATS_TEST_DESCRIPTION-}" = "a revocation stops a backup that is under way" ]; then
        accept_a_suspension_for_a_revocation
    fi
    # Only these suites open the store directly after the server has written to it.
    case ${BATS_TEST_FILENAME##*/} in
    services.bats | store.bats | vaults.bats) PATH=${BASH_SOURCE[0]%/*}/route:$PATH ;;
    esac
}
