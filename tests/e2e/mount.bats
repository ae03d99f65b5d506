# shellcheck disable=SC2154 # the helpers set work and store
load helpers
load looking

setup() {
    begin_test
    needs_feature fuse
    [[ -r /dev/fuse && -w /dev/fuse ]] || skip "/dev/fuse cannot be opened"
    begin_repository
    mkdir mnt
}

teardown() {
    end_test
}

mount_it() {
    launch mount reed mount "$work/mnt" "$@"
    eventually grep -qs 'mounted at\|cannot mount' mount.log
    ! grep -q 'not permitted' mount.log || skip "this user may not mount"
    grep -q 'mounted at' mount.log
    inside=mnt/ann/latest$work/data
}

end_mount() {
    signal mount TERM
    finish mount
}

# part FILE OFFSET SIZE
part() {
    dd if="$1" iflag=skip_bytes,count_bytes skip="$2" count="$3" bs=64K status=none
}

@test "a mount is laid out by vault and snapshot, and has every file as it was" {
    make_tree data
    add_odd_names data/odd
    sparse data/sparse
    mkdir data/many
    (cd data/many && seq -f 'a-name-of-some-length-%g' 2500 | xargs touch)
    chmod 4750 data/docs/tiny
    setfattr -n user.note -v hello data/docs/tiny
    first=$(save data)
    reed -q vault create other
    reed -q backup data/docs --vault other
    admin -q backup data/docs
    mount_it

    [ "$(ls mnt)" = $'ann\nother' ]
    [ "$(LC_ALL=C ls mnt/ann)" = "${first:0:8}"$'\nlatest' ]
    [ "$(readlink mnt/ann/latest)" = "${first:0:8}" ]
    [ -d "mnt/ann/$first" ]
    diff -r --no-dereference -x many data "$inside"
    diff -a <(attributes data) <(attributes "$inside")
    [ "$(stat -c %b "$inside/sparse")" -lt 2048 ]
    getfattr -d "$inside/docs/tiny" | grep -x 'user.note="hello"'
    for missing in admin ann/00000000 "ann/latest$work/data/none"; do
        [ ! -e "mnt/$missing" ]
    done
    run ! touch "$inside/new"
    says "Read-only"
    grep "$work/mnt" /proc/mounts | grep nosuid,nodev

    second=$(save data/docs)
    eventually test "mnt/ann/${second:0:8}" -ef mnt/ann/latest
    end_mount
    [ -z "$(ls mnt)" ]
    run -1 reed mount missing
}

@test "a mount reads at any offset, and needs only the data there" {
    noise data/large 12M
    sparse data/sparse
    reed -q backup data
    mount_it
    for range in '9000001 70000' '5 1' '12582900 100' '4194303 2' '20000000 1'; do
        read -r offset size <<<"$range"
        cmp <(part "$inside/large" "$offset" "$size") <(part data/large "$offset" "$size")
    done
    cmp <(part "$inside/sparse" 41943000 100) <(part data/sparse 41943000 100)
    fusermount3 -u mnt
    finish mount

    find "$store/containers" -type f -printf '%s %p\n' | sort -n | tail -1 | cut -d' ' -f2 | xargs rm
    mount_it
    whole=0 failed=0
    for offset in $(seq 0 1000000 12000000); do
        if part "$inside/large" "$offset" 100 >got 2>>errors; then
            cmp got <(part data/large "$offset" 100)
            whole=$((whole + 1))
        else
            failed=$((failed + 1))
        fi
    done
    [ "$whole" -ge 5 ]
    [ "$failed" -ge 2 ]
    grep -q 'Input/output error' errors
    grep -q "a package is lost: .*/data/large" mount.log
    end_mount
}

@test "--allow-other lets others in as far as modes and ACLs do" {
    needs_root
    mkdir data
    echo text | tee data/open data/closed data/granted >data/masked
    chmod 600 data/closed data/granted data/masked
    setfacl -m u:nobody:r data/granted
    chgrp nogroup data/masked
    setfacl -m u:12345:r data/masked
    reed -q backup data
    stranger=(setpriv --reuid=nobody --regid=nogroup --clear-groups cat)
    mount_it
    run ! "${stranger[@]}" "$inside/open"
    end_mount
    mount_it --allow-other
    "${stranger[@]}" "$inside/open" "$inside/granted"
    run ! "${stranger[@]}" "$inside/closed"
    run ! "${stranger[@]}" "$inside/masked"
    end_mount
}

# is_refused DIR [FLAGS...]
is_refused() {
    run -2 timeout -s KILL 60 reed mount "$@"
    says "Choose a directory apart from that"
}

@test "a mount may neither hide nor lie in the repository or the cache" {
    make_tree data
    reed -q backup data
    ln -s repo alias
    for directory in repo repo/containers alias alias/containers . cache cache/reed/*/*/ state; do
        is_refused "$directory"
    done
    is_refused mnt --cache-dir mnt/not/yet
}

@test "a mount may hide neither a store nor a link on the way to the repository" {
    ! served || skip "only the server knows these"
    ln -s ../repo mnt/inner
    ln -s mnt/inner outer
    is_refused mnt -r outer

    mkdir -p far/data far/keys
    export REED_REPO=$work/split
    unset REED_IDENTITY
    reed -q init --data-store "$work/far/data" --key-store "$work/far/keys"
    for directory in far far/data far/keys; do
        is_refused "$directory"
    done
}

# a_thread_waits_in PATTERN: in such a function of the kernel.
a_thread_waits_in() {
    grep -qs "$1" "/proc/$(cat mount.pid)"/task/*/wchan
}

@test "a mount ends on SIGTERM while a request hangs" {
    ! served || skip "the server would hang, and not the mount"
    noise data/file 100K
    reed -q backup data
    mount_it
    eventually test -e "$inside/file"
    a_thread_waits_in '[a-z]' || skip "cannot see what a thread waits for"
    # The store now leads into the mount, so that a read waits for itself.
    mv "$store/containers" "$store/moved"
    ln -s "$work/mnt/loop" "$store/containers"
    launch reader cat "$inside/file"
    eventually a_thread_waits_in 'request_wait\|fuse.*request'
    signal mount TERM
    eventually grep -qs 'the mount ends without answering' mount.log
    finish mount || [ $? = 1 ]
    run ! grep "$work/mnt" /proc/mounts
}

@test "the link to the latest passes over the future, and is missing where the host is in doubt" {
    admin -q user add web1 --write-only --vault ann --out web1.id
    noise data/file 10
    today=$(save data --host web2)
    reed -q backup data --host web2 --time 2096-01-01
    mount_it
    [ "$(readlink mnt/ann/latest)" = "${today:0:8}" ]
    end_mount
    as web1 -q backup data --host web2
    mount_it --host web2
    [ ! -L mnt/ann/latest ]
    grep -q -- --user mount.log
}
