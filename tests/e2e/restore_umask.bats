# What a restore writes has the snapshot's modes, whatever the umask and the target's default ACL.
# shellcheck disable=SC2154 # the helpers set work
load helpers

setup() {
    begin_test
    begin_repository
    mkdir -p data/open/deeper data/private data/shared out
    for mode in 400 600 644 664 666 755 777; do
        echo "$mode" >"data/open/deeper/$mode"
        chmod "$mode" "data/open/deeper/$mode"
    done
    echo noted >data/private/noted
    touch data/empty data/shared/set-uid
    mkfifo -m 662 data/fifo
    ln data/open/deeper/664 data/shared/second-name
    setfattr -n user.note -v hello data/private/noted data/private || skip "no extended attributes here"
    chmod 444 data/private/noted
    chmod 777 data/open
    chmod 700 data/private
    chmod 3775 data/shared
    # Root would pass every check of permissions, so the tree is saved and restored as an ordinary user's.
    unprivileged version >/dev/null
    chmod 4755 data/shared/set-uid
    as_ordinary_user 022 -q backup data
}

teardown() {
    end_test
}

describe() {
    (cd "$1" && find . -printf '%p %y %M %n\n' | sort && getfattr -R -d . && cat open/deeper/*)
}

# as_ordinary_user UMASK ARGUMENTS...: like `unprivileged`, but only reed itself runs under the umask.
as_ordinary_user() {
    local program=("$REED")
    if [ "$(id -u)" = 0 ]; then
        chown -R --from=root nobody:nogroup out
        program=(setpriv --reuid=nobody --regid=nogroup --clear-groups "$work/bin/reed")
    fi
    (umask "$1" && "${program[@]}" "${@:2}")
}

# restore_under UMASK TARGET FLAGS...: the tree arrives as it is, without a warning.
restore_under() {
    run -0 as_ordinary_user "$1" -q restore "latest:$work/data" --target "$2" --verify "${@:3}"
    [ -z "$output" ]
    diff <(describe data) <(describe "$2")
}

@test "modes and attributes come out the same under any umask, in a new target and over an old one" {
    for mask in 000 022 027 077 277 477 777; do
        restore_under "$mask" "out/$mask"
        restore_under "$mask" "out/$mask"
        restore_under "$mask" "out/$mask-no-owner" --no-owner
    done
}

@test "the directories above what was saved get their modes too" {
    for mask in 000 777; do
        mkdir "out/$mask"
        as_ordinary_user "$mask" -q restore latest --target "out/$mask"
    done
    diff <(describe data) <(describe "out/777$work/data")
    diff <(cd out/000 && find . -printf '%p %M\n' | sort) <(cd out/777 && find . -printf '%p %M\n' | sort)
}

@test "a default ACL in the target changes no mode" {
    local count=0
    for acl in u::rwx,g::---,o::--- u::rwx,g::rwx,o::rwx u::-wx,g::---,o::---; do
        for mask in 022 777; do
            count=$((count + 1))
            mkdir "out/$count" "out/$count/new" "out/$count/kept"
            setfacl -d -m "$acl" "out/$count/new" "out/$count/kept" || skip "no ACLs here"
            restore_under "$mask" "out/$count/new"
            # The ACL is then inherited all the way down.
            restore_under "$mask" "out/$count/kept" --exclude-xattr 'system.*'
        done
    done
}

@test "a mode is set a second time only where the umask took from it, and the umask is never set" {
    strace -o /dev/null true || skip "cannot trace"
    mkdir -p plain/inner
    (cd plain/inner && touch {1..50} && chmod 644 {1..50} && chmod 664 {1..7})
    reed -q backup plain
    for mask in 000 022; do
        (umask "$mask" && ASAN_OPTIONS=detect_leaks=0 strace -f -e trace=fchmod,umask -o "trace.$mask" \
            reed -q restore "latest:$work/plain" --target "out/$mask")
    done
    run ! grep 'umask(' trace.000 trace.022
    run ! grep 'fchmod(.*06[46]4' trace.000
    run ! grep 'fchmod(.*0644' trace.022
    [ "$(grep -c 'fchmod(.*0664' trace.022)" = 7 ]
}
