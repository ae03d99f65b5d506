# A restore gets the bytes back wherever the user could write them.
load helpers
load mounts

setup() {
    begin_test
    begin_repository
}

teardown() {
    [ -z "${device-}" ] || losetup -d "$device"
    end_test
}

warnings() {
    grep -c warning <<<"$output${stderr-}"
}

@test "over an older copy, only the chunks that differ are fetched" {
    noise data/file 16M
    reed backup data
    mkdir out
    { head -c 3000000 data/file && echo inserted && tail -c +3000001 data/file | head -c 6000000 &&
        tail -c +9100001 data/file; } >out/file
    ln out/file other-name
    cp out/file older
    run -0 reed restore "latest:$work/data" --target out --json
    holds '.bytes == 16777216 and .bytes_fetched > 0 and .bytes_fetched < 1500000'
    cmp data/file out/file
    cmp older other-name
    rm -r "$store"/containers/*
    run -0 reed restore "latest:$work/data" --target out --json --verify
    holds '.bytes_fetched == 0'
}

@test "a file is rolled back in place if there is no room for a second copy" {
    mount_tmpfs out 20M
    noise data/file 11M
    truncate -s 12M data/file
    reed backup data
    cp data/file out/file
    noise changed 2M
    for megabyte in 3 11; do dd if=changed of=out/file bs=1M seek=$megabyte conv=notrunc status=none; done
    setfattr -n user.stale -v yes out/file || without_attributes=yes
    run -0 --separate-stderr reed restore "latest:$work/data" --target out --json --verify
    says "writing out/file in place, because there is no room"
    holds '.files == 1 and .bytes_fetched < 6000000'
    cmp data/file out/file
    [ "$(stat -c '%a %y' data/file)" = "$(stat -c '%a %y' out/file)" ]
    [ -z "${without_attributes-}" ] || skip "no attributes on tmpfs, so none was there to remove"
    [ -z "$(getfattr -d out/file)" ]
}

@test "in place, the new holes make room for the new data" {
    mount_tmpfs out 9M
    noise data/file 8M
    truncate -s 16M data/file
    reed backup data
    dd if=data/file of=out/file bs=1M count=8 seek=8 status=none
    reed restore "latest:$work/data" --target out
    cmp data/file out/file
}

@test "a file is not overwritten in place if the snapshot is damaged, or if it has another name" {
    mount_tmpfs out 20M
    noise data/file 12M
    reed backup data
    noise out/file 12M older
    cp out/file older
    ln out/file out/other-name
    run -1 reed restore "latest:$work/data" --target out
    says "No space left"
    cmp older out/other-name
    rm out/other-name "$(find "$store/containers" -type f | head -1)"
    run -5 reed restore "latest:$work/data" --target out
    cmp older out/file
}

@test "a file that does not fit costs only itself" {
    mount_tmpfs out 4M
    noise data/a-large 6M
    noise data/z-small 100K
    reed backup data
    run -1 reed restore "latest:$work/data" --target out
    says "a-large: No space left"
    [ "$(ls -A out)" = z-small ]
    cmp data/z-small out/z-small
}

@test "a file is written in place in a directory that cannot be written, or if it is a mount point" {
    needs_root
    noise data/file 10K
    reed backup data
    mkdir out
    echo older | tee out/file elsewhere
    mount --bind elsewhere out/file || skip "cannot mount"
    run -0 reed restore "latest:$work/data" --target out
    says "it is a mount point"
    cmp data/file elsewhere
    umount out/file
    chattr +i out || skip "cannot make a directory immutable"
    run reed restore "latest:$work/data" --target out
    chattr -i out
    [ "$status" = 0 ]
    cmp data/file out/file
}

@test "a block device is overwritten only when that is asked for" {
    needs_root
    noise image 4M
    cp image expected
    device=$(losetup --find --show image) || skip "no loop devices"
    mkdir -p dev/group
    mknod dev/disk b "0x$(stat -c %t "$device")" "0x$(stat -c %T "$device")"
    head -c 1 dev/disk >/dev/null || skip "no devices in this directory"
    ln -s ../disk dev/group/volume
    for name in disk group/volume; do
        reed backup "dev/$name"
        echo overwritten | dd of=dev/disk bs=1 seek=1000000 conv=notrunc,fsync status=none
        run -1 reed restore "latest:$work/dev" --target dev
        says "add --write-devices"
        run -1 cmp -s expected dev/disk
        run -0 reed restore "latest:$work/dev" --target dev --write-devices --verify --json
        holds '.bytes_fetched < 1000000'
        [ -b dev/disk ]
        [ -L dev/group/volume ]
        cmp expected dev/disk
    done
    truncate -s 3M sparse
    truncate -s 5M large
    reed backup sparse large
    run -1 reed restore "latest:$work/large" --target dev/disk --write-devices
    says "the device holds 4.00 MiB"
    run -1 reed restore "latest:$work/sparse" --target dev/disk
    cmp expected dev/disk
    reed restore "latest:$work/sparse" --target dev/disk --write-devices
    cmp -n 3M sparse dev/disk
    reed backup expected
    printf damage | dd of="$(find "$store/containers" -size +1M | head -1)" bs=1 seek=1000 conv=notrunc status=none
    run -5 reed restore "latest:$work/expected" --target dev/disk --write-devices
    cmp -n 3M sparse dev/disk
}

@test "an attribute that the target cannot hold costs one line" {
    mount_tmpfs data 16M
    mount_ext4 out
    for i in $(seq 300); do echo "$i" >"data/$i"; done
    setfattr -n user.large -v "$(head -c 6000 /dev/zero | tr '\0' x)" data/1 data/2 || skip "no attributes on tmpfs"
    setfattr -n user.small -v kept data/1
    reed backup data
    run -1 reed restore "latest:$work/data" --target out/copy
    [ "$(warnings)" = 1 ]
    says "the attribute user.large"
    says "all files are back, but 2 attributes could not be set"
    diff -r data out/copy
    [ "$(getfattr --only-values -n user.small out/copy/1)" = kept ]
    run -0 reed restore "latest:$work/data" --target out/again --exclude-xattr 'user.l*'
    [ "$(getfattr -d out/again/1 | grep -c user)" = 1 ]
}

@test "an ACL that is not restored opens the file to nobody" {
    noise data/file 1K
    setfattr -n user.note -v kept data/file
    chmod 400 data/file
    setfacl -m u:4321:rw data/file
    reed backup data
    reed restore "latest:$work/data" --target out --exclude-xattr 'system.*'
    [ "$(stat -c %a out/file)" = 400 ]
    unprivileged restore "latest:$work/data" --target again
    [ "$(getfattr --only-values -n user.note again/file)" = kept ]
    [ "$(stat -c %a again/file)" = 460 ]
}

@test "names that the target takes for one are reported, and do not overwrite each other" {
    mount_exfat out
    mkdir -p data/Docs data/docs
    for name in Makefile makefile Übung übung Docs/file docs/file 'a:b' last; do echo "$name" >"data/$name"; done
    reed backup data
    for _ in fresh again; do
        run -1 --separate-stderr reed restore "latest:$work/data" --target out/copy --json
        holds '.failed == 4 and .files == 4'
        [ "$(grep -c 'its name clashes' <<<"$stderr")" = 3 ]
        says "copy/a:b"
        [ "$(cat out/copy/{Makefile,Übung,Docs/file,last} | xargs)" = "Makefile Übung Docs/file last" ]
    done
}

@test "names that differ only in case both come back where they can, twice" {
    mkdir data
    for name in Makefile makefile MAKEFILE; do echo "$name" >"data/$name"; done
    reed backup data
    reed restore "latest:$work/data" --target out
    echo changed >out/makefile
    reed restore "latest:$work/data" --target out
    diff -r data out
}

@test "root in a user namespace restores the files of others with one notice" {
    needs_root
    unshare --map-root-user true || skip "no user namespaces"
    mkdir data
    for i in $(seq 50); do echo "$i" >"data/$i"; done
    chown -R 1234:1234 data
    chmod 4755 data/1
    reed backup data
    run -0 unshare --map-root-user reed restore "latest:$work/data" --target out
    [ "$(warnings)" = 1 ]
    says "cannot set the owner"
    diff -r data out
    [ "$(stat -c %a out/1)" = 755 ]
}

@test "--no-owner leaves the files to whoever restores them, without set-id bits" {
    needs_root
    noise data/dir/program 1K
    chown -R 1234:5678 data
    chmod 6755 data/dir/program
    reed backup data
    reed restore "latest:$work/data" --target out --no-owner
    [ "$(stat -c '%u %g %a' out/dir out/dir/program | xargs)" = "0 0 755 0 0 755" ]
    reed restore "latest:$work/data" --target out --numeric-owner
    [ "$(stat -c '%u %g %a' out/dir out/dir/program | xargs)" = "1234 5678 755 1234 5678 6755" ]
    run -2 reed restore latest --target out --numeric-owner --no-owner
}
