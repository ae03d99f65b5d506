# shellcheck disable=SC2154,SC2016 # the helpers set work and store; the commands expand their own variables
load helpers

# Nothing here depends on how the repository is reached, so the suite runs once.
setup() {
    begin_test
    reed -q init
}

teardown() {
    end_test
}

is_gone() {
    [ ! -e "/proc/$1" ] || grep -q '^State:.Z' "/proc/$1/status"
}

# interrupt_backup_of SCRIPT: once the script has made the file `ready`.
interrupt_backup_of() {
    launch backup reed backup --stdin-from-command -- sh -c "$1"
    eventually test -e ready
    signal backup TERM
    eventually is_gone "$(cat backup.pid)"
    finish backup || code=$?
    [ "${code-}" = 130 ]
}

@test "when the backup fails, a command that ignores SIGTERM is killed with all that it started" {
    # A limit on the size of files makes the store fail as a full one does.
    launch backup prlimit --fsize=1000000 reed backup --stdin-from-command -- sh -c '
        trap "" TERM
        (sleep 100 & echo $! >>family)
        sleep 100 & echo $! $$ >>family
        cat /dev/urandom
        wait'
    eventually is_gone "$(cat backup.pid)"
    finish backup || code=$?
    [ "${code-}" = 1 ]
    grep -q 'so it is killed' backup.log
    [ "$(wc -w <family)" = 3 ]
    for pid in $(<family); do
        is_gone "$pid"
    done
}

@test "an interrupt ends a command that has closed its output, and lets it clean up" {
    interrupt_backup_of 'trap "touch cleaned; exit" TERM; echo rows; exec >&-; sleep 100 & echo $! >child; touch ready; wait'
    [ -e cleaned ]
    is_gone "$(cat child)"
    run ! grep killed backup.log
    run -0 reed snapshots --json
    holds '. == []'
}

@test "processes that are not the command's, and daemons that it started, are left alone" {
    cat >producer <<'END'
(setsid sh -c 'echo $$ >daemon; exec sleep 100' >/dev/null &)
until [ -s daemon ]; do sleep 0.02; done
touch ready
sleep 100
END
    launch backup sh -c 'sleep 100 & echo $! >older; exec reed backup --stdin-from-command -- sh producer'
    eventually test -e ready
    stop backup || [ $? = 130 ]
    for pid in "$(cat older)" "$(cat daemon)"; do
        run ! is_gone "$pid"
        kill "$pid"
    done
}

@test "--stdin-filename must name a file that can be restored" {
    long=$(printf 'n%.0s' {1..255})
    for name in '' / . dumps/ dumps/. dumps/daily/.. "n$long" "n$long/file" "$long/$long/$long/$long"; do
        run -2 reed backup --stdin-from-command --stdin-filename "$name" -- touch ran
        says --stdin-filename
    done
    [ ! -e ran ]
    echo rows | reed -q backup --stdin --stdin-filename "./dumps//$long"
    reed -q restore latest --target out
    [ "$(cat "out/dumps/$long")" = rows ]
}

@test "a command's end is noticed although the caller ignores SIGCHLD" {
    env --ignore-signal=CHLD reed backup --stdin-from-command -- echo output
    [ "$(reed dump latest /stdin)" = output ]
}
