# shellcheck shell=bash
# Makes something happen at an exact moment of reed's work. hook.c is the other half.

# with_hook OPEN|READ PART COMMAND ARGUMENTS...: runs reed with the arguments. Before it first opens a path with PART
# in it, or after it first reads one, that thread waits for the shell command. In COMMAND, $HOOK_PID is reed.
with_hook() {
    env "HOOK_$1=$2" "HOOK_COMMAND=$3" "LD_PRELOAD=$REED_BUILD/tests/libhook.so" \
        "ASAN_OPTIONS=${ASAN_OPTIONS-}:verify_asan_link_order=0" reed "${@:4}"
}

# with_eio PART ARGUMENTS...: runs reed with the arguments, and fails each read of a path with PART in it.
with_eio() {
    with_hook EIO "$1" : "${@:2}"
}

# upload_of MIB: prints a command for a hook. It waits until that many more MiB are stored than there are now.
upload_of() {
    echo "'$REED_SOURCE/tests/e2e/wait-for-upload' '$store' $(($(size_of "$store/containers") + ($1 << 20)))"
}
