# Whatever the user named is saved, or the exit code says that it was not; and no file is read without need.
load helpers
load mounts
load hook

setup() {
    begin_test
    begin_repository
}

teardown() {
    end_test
}

@test "a source in an excluded directory is saved, and the other patterns apply in it" {
    for name in docs/a docs/cache/b cache/site/index cache/site/x.o cache/other; do noise "$name" 10; done
    run -0 reed backup docs "$work/cache/site" --exclude cache --exclude '*.o' --cache-dir elsewhere
    [ "$(names)" = "cache/site/index docs/a" ]
}

@test "a source that an option leaves out makes the exit code 3" {
    for name in docs/a x.o marked/.nobackup marked/b; do noise "$name" 10; done
    noise large 9K
    run -3 reed backup docs x.o --exclude '*.o'
    says "skipped $work/x.o: it is named as a source"
    run -3 reed backup docs large --exclude-larger-than 8K
    says "skipped $work/large"
    run -3 reed backup docs marked --exclude-if-present .nobackup
    says "skipped what is in $work/marked"
    run -3 reed backup docs <(echo piped)
    says "is a pipe"
    printf 'docs\n*.o\nlarg?\n' >list
    run -0 reed backup --files-from list --exclude '*.o' --exclude-larger-than 8K
    [ "$(names)" = docs/a ]
}

@test "--exclude-if-present takes a header" {
    mkdir -p data/yes data/no
    echo 'skip: me' >data/yes/TAG
    echo 'keep' >data/no/TAG
    touch data/yes/file data/no/file
    reed backup data --exclude-if-present 'TAG:skip: m'
    [ "$(names)" = "data/no/TAG data/no/file data/yes/TAG" ]
    run -2 reed backup data --exclude-if-present sub/TAG
    run -2 reed backup data --exclude-if-present :header
}

@test "a list of files expands ~ and variables, unless the path exists as written" {
    for name in 'h[o]me/docs/a' 'h[o]me/mail/b' 'h[o]me/photo1' '$LITERAL/c'; do noise "$name" 10; done
    # shellcheck disable=SC2088 # it is reed that expands it
    printf '%s\n' '~/docs' '$HOME/mail' '${HOME}/photo*' '$LITERAL' >list
    HOME="$work/h[o]me" LITERAL=other reed backup --files-from list
    [ "$(names)" = '$LITERAL/c h[o]me/docs/a h[o]me/mail/b h[o]me/photo1' ]
    printf '%s\n' '$LITERAL' '$NOT_SET/x' >list
    run -3 reed backup --files-from list
    says "list, line 2: the variable NOT_SET is not set"
}

@test "a wildcard finds hidden directories, and never a directory above" {
    for name in top/secret top/home/ann/docs/a top/home/.hidden/docs/b top/home/file; do noise "$name" 10; done
    for line in 'top/home/*/' "$work/top/h?me/*/docs" './top//home/**/docs/*'; do
        echo "$line" | reed backup --files-from -
        [ "$(names)" = "top/home/.hidden/docs/b top/home/ann/docs/a" ]
    done
}

@test "a wildcard that an unreadable directory may hide matches from makes the exit code 3" {
    noise home/ann/docs/a 10
    noise home/bob/docs/b 10
    chmod 0 home/bob/docs
    echo 'home/*/docs/*' >list
    run -3 unprivileged backup --files-from list
    says "may hide matches"
    [ "$(names)" = home/ann/docs/a ]
}

@test "a flag or a pattern that cannot apply is reported" {
    noise data/file 10
    run -0 reed backup data --exclude /file
    says "--exclude /file can match nothing"
    run -0 reed backup --stdin --exclude '*.o' -x <data/file
    says "--exclude has no effect with --stdin"
    says "--one-file-system has no effect"
    run -2 reed backup --stdin --as /x <data/file
    run -2 reed backup --stdin --ignore-inode <data/file
    run -2 reed backup --stdin --exclude-file - <data/file
    run -2 reed backup --from-tar a.tar --from-tar b.tar
    run -2 reed backup data data/file --as /x
    run -2 reed backup data --as relative
    run -2 reed backup data/file --as /
}

@test "--as records a source under another path, to which patterns apply" {
    make_tree snap/monday
    setfattr -n user.note -v kept snap/monday/empty
    let_files_age snap
    reed backup snap/monday --as /tank/home --exclude /tank/home/large
    rm snap/monday/large
    run -0 reed snapshots --json
    holds '.[0].paths == ["/tank/home"]'
    install -d -m 700 out/tank
    reed restore latest --target out
    diff -r --no-dereference snap/monday out/tank/home
    [ "$(stat -c %a out/tank)" = 700 ]
    reed backup snap/monday --as /tank/home
    reed restore latest:/tank/home --target again
    [ "$(getfattr --only-values -n user.note again/empty)" = kept ]
    reed backup snap/monday --as /
    [ "$(reed dump latest /docs/tiny)" = tiny ]
    reed backup snap/monday/docs/tiny --as /other/name
    [ "$(reed dump latest /other/name)" = tiny ]
}

@test "an unchanged file is not read again because the list of paths changed" {
    make_tree a
    noise b/file 10K
    noise c/file 20K
    let_files_age a b c
    first=$(save a)
    reed backup c
    run -0 reed backup --json a b c
    holds '.bytes_read == 10240'
    restores a
    run -0 reed backup --json a/docs b
    holds '.bytes_read == 0 and .files == 4'
    run -0 reed backup --json b --host other
    holds '.bytes_read == 10240'
    reed snapshots --json | jq -r '.[].id' | xargs reed forget --prune
    run -0 reed backup --json a c
    holds '.bytes_read == .bytes'
    restores a
    run -1 reed restore "$first" --target out
}

@test "--ignore-inode and --ignore-ctime take a file for unchanged by its size and time" {
    noise snap/monday/file 100K
    let_files_age snap
    reed backup snap/monday --as /tank
    cp -a snap/monday snap/tuesday
    setfattr -n user.note -v new snap/tuesday/file
    let_files_age snap
    run -0 reed backup --json snap/tuesday --as /tank --ignore-inode
    holds '.bytes_read == 0'
    reed restore latest --target out
    [ "$(getfattr --only-values -n user.note out/tank/file)" = new ]
    run -0 reed backup --json snap/tuesday --as /tank --ignore-ctime
    holds '.bytes_read == 102400'
    chmod 600 snap/tuesday/file
    run -0 reed backup --json snap/tuesday --as /tank --ignore-ctime
    holds '.bytes_read == 0'
    touch snap/tuesday/file
    run -0 reed backup --json snap/tuesday --as /tank --ignore-inode
    holds '.bytes_read == 102400'
}

@test "a file with many names is read once" {
    noise data/large 12M
    noise data/small 10K
    for i in $(seq 20); do
        ln data/large "data/large$i"
        ln data/small "data/small$i"
    done
    let_files_age data
    run -0 reed backup --json data
    holds '.files == 42 and .bytes_read == 12593152 and .bytes == 21 * 12593152'
    run -0 reed backup --json data
    holds '.files_unchanged == 42'
    reed restore "latest:$work/data" --target out --include large20 --include 'small*'
    cmp data/large out/large20
    [ out/small -ef out/small7 ]
    cmp data/small out/small7
    chmod 0 data/small
    run -3 --separate-stderr unprivileged backup --json data
    holds '.files == 21 and .problems == 21'
}

@test "a file under a write lease is read once its holder has written it back" {
    echo unwritten >file
    # 1024 is F_SETLEASE, and 1 is F_WRLCK.
    launch holder perl -e 'open my $f, "+<", "file" or die; $SIG{IO} = sub { syswrite $f, "written back\n"; exit };
        fcntl $f, 1024, 1 or die "no lease: $!"; warn "holding\n"; sleep 60'
    eventually grep -qs . holder.log
    grep -q holding holder.log || skip "no leases here"
    reed backup file
    finish holder
    [ "$(reed dump latest "$work/file")" = "written back" ]
}

@test "a file system that says ENODATA has no attributes" {
    make_tree data
    HOOK_CIFS=1 run -0 with_hook OPEN nothing true backup data
    [[ $output != *warning* ]]
}

@test "a key store of its own inside the source is left out" {
    served && skip "the stores are elsewhere"
    noise home/file 1K
    export REED_REPO=$work/second
    admin init --key-store "$work/home/keys"
    admin backup home
    [ "$(admin ls latest --json | jq -r '[.[] | select(.type == "file")] | length')" = 1 ]
}

@test "a cache that is full or read-only costs one warning" {
    mount_tmpfs small 2M
    for i in $(seq 50); do noise "data/$i" 1K; done
    export REED_CACHE_DIR=$work/small
    reed backup data
    head -c 2M /dev/zero >small/filler || true
    noise data/new 3M
    run -0 reed backup data
    [ "$(grep -c warning <<<"$output")" = 1 ]
    says "cannot keep the cache"
    restores data
    mount -o remount,ro small
    run -0 reed backup data
    [ "$(grep -c warning <<<"$output")" = 1 ]
    says "Read-only file system"
}

@test "memory does not grow with the square of the depth" {
    mkdir data
    perl -e 'chdir "data"; my $name = "d" x 200;
        for (1 .. 2000) { open my $f, ">", "a" or die; print $f "$_" x 200; mkdir $name; chdir $name or die }'
    command time -f %M -o peak reed backup --threads 2 data
    run -0 reed snapshots --json
    holds '.[0].files == 2000'
    ! is_sanitized || skip "a sanitizer's own memory hides the program's"
    [ "$(cat peak)" -lt 150000 ]
}
