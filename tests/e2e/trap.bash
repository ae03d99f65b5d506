# shellcheck shell=bash

# trapped OPEN|READ PART COMMAND ARGUMENTS...: runs reed, which waits for COMMAND at the moment that
# trap.c describes. In COMMAND, $TRAP_PID is reed.
trapped() {
    env "TRAP_$1=$2" "TRAP_DO=$3" "LD_PRELOAD=$REED_BUILD/tests/libtrap.so" \
        "ASAN_OPTIONS=${ASAN_OPTIONS-}:verify_asan_link_order=0" reed "${@:4}"
}

# upload_of MIB: prints a command for a hook. It waits until that many more MiB are stored than there are now.
upload_of() {
    echo "'$REED_SOURCE/tests/e2e/wait-for-upload' '$store' $(($(size_of "$store/containers") + ($1 << 20)))"
}
