# The flags of chattr. Each test works on a file system of its own, which goes with all that is immutable in it.
load helpers
load mounts

setup() {
    begin_test
    mount_ext4 disk
    mkdir disk/data
    chattr +i disk/data || skip "cannot set the immutable flag"
    chattr -i disk/data
}

teardown() {
    end_test
}

# flags PATH...: their letters, but for the e that ext4 gives everything. A dot stands for none.
flags() {
    lsattr -d "$@" | awk '{ gsub(/[-e]/, "", $1); print $1 == "" ? "." : $1 }' | xargs
}

make_flagged_tree() (
    cd disk/data || return
    mkdir sealed
    noise large 2M
    echo text | tee sealed/inside log cache plain >/dev/null
    ln large second
    setfattr -n user.note -v hello log
    chmod 640 large
    chattr +i large sealed
    chattr +a log
    chattr +dA cache
)

in_place() {
    reed restore "latest:$work/disk/data" --target disk/data "$@"
}

@test "flags are kept, also for unchanged files, and are set after all else" {
    begin_repository
    make_flagged_tree
    let_files_age disk/data
    reed backup disk/data
    run -0 reed backup disk/data --json
    holds '.files_unchanged == .files'
    run -0 reed restore "latest:$work/disk/data" --target disk/out --verify --quiet
    [ -z "$output" ]
    [ "$(flags disk/out/{large,sealed,log,cache,plain,sealed/inside})" = "i i a dA . ." ]
    [ disk/out/large -ef disk/out/second ]
    [ "$(stat -c '%a %y' disk/out/{large,sealed,log})" = "$(stat -c '%a %y' disk/data/{large,sealed,log})" ]
    [ "$(getfattr --only-values -n user.note disk/out/log)" = hello ]
    run -0 reed ls latest --json
    holds 'map({(.name): .inode_flags}) | add | .large == "i" and .cache == "dA" and .plain == null'
    reed restore "latest:$work/disk/data" --target disk/bare --no-inode-flags
    [ "$(flags disk/bare/{large,sealed,cache})" = ". . ." ]
}

@test "a change of flags alone is saved, even with --ignore-ctime" {
    begin_repository
    echo text >disk/data/file
    let_files_age disk/data
    first=$(save disk/data)
    chattr +a disk/data/file
    reed backup disk/data --ignore-ctime
    run -0 reed diff "$first" latest --metadata
    says "$work/disk/data/file"
}

@test "an unchanged file costs no call for its flags, and a FIFO is never opened" {
    begin_repository
    (cd disk/data && seq 200 | xargs touch && mkfifo pipe)
    let_files_age disk/data
    reed backup disk/data
    strace -f -o trace true || skip "cannot trace"
    ASAN_OPTIONS=detect_leaks=0 strace -f -o trace -e trace=ioctl,openat reed backup disk/data
    [ "$(grep -c FS_IOC_GETFLAGS trace)" -lt 20 ]
    run -1 grep '"pipe"' trace
}

@test "a restore replaces what is immutable, and fills a directory that is" {
    begin_repository
    make_flagged_tree
    reed backup disk/data
    chattr -i disk/data/sealed
    rm disk/data/sealed/inside
    touch disk/data/sealed/extra
    echo more >>disk/data/log
    ln disk/data/plain disk/elsewhere
    chattr +i disk/data/{sealed,plain}
    chattr +a disk/data
    run -1 in_place --no-inode-flags --include inside
    run -0 in_place --delete --verify
    says "plain although it had +i"
    [ "$(ls -A disk/data/sealed)" = inside ]
    [ "$(flags disk/data/{.,large,sealed,log,plain} disk/elsewhere)" = "a i i a . i" ]
    [ disk/data/large -ef disk/data/second ]
}

@test "an immutable file is written in place where it must be" {
    begin_repository
    echo saved >disk/data/file
    chattr +a disk/data/file
    reed backup disk/data
    echo later >disk/mounted
    chattr +i disk/mounted
    mount --bind disk/mounted disk/data/file
    run -0 in_place
    umount disk/data/file
    says "in place"
    [ "$(cat disk/mounted) $(flags disk/mounted)" = "saved a" ]
}

@test "--delete leaves a file that is protected itself" {
    begin_repository
    reed backup disk/data
    touch disk/data/{kept,extra}
    chattr +i disk/data/kept
    run -1 in_place --delete
    says "cannot delete disk/data/kept"
    [ "$(ls disk/data)" = kept ]
}

@test "a user or a target that cannot have them gets one warning, and the others are set" {
    begin_repository
    make_flagged_tree
    chattr +d disk/data/log
    reed backup disk/data
    run -0 setpriv --bounding-set -linux_immutable reed restore "latest:$work/disk/data" --target disk/out
    [ "$(grep -c 'inode flags' <<<"$output")" = 1 ]
    says "takes a privilege"
    [ "$(flags disk/out/{large,log,cache})" = ". d dA" ]
    mkdir plain
    mount -t ramfs none plain
    run -0 reed restore "latest:$work/disk/data" --target plain/out
    [ "$(grep -c 'inode flags' <<<"$output")" = 1 ]
    says "has no such flag"
    diff -r disk/data plain/out
}

@test "flags pass through an archive" {
    begin_repository
    make_flagged_tree
    reed backup disk/data --as /data
    reed dump latest /data | reed backup --from-tar -
    reed restore latest:/data --target disk/out
    [ "$(flags disk/out/{large,sealed,log,cache,plain})" = "i i a d ." ]
}

@test "format 1 has no flags, so what was protected stays so" {
    begin_repository --format 1
    make_flagged_tree
    reed backup disk/data
    echo more >>disk/data/log
    in_place --verify
    [ "$(flags disk/data/{large,second,sealed,log,plain})" = "i i i a ." ]
    [ disk/data/large -ef disk/data/second ]
}
