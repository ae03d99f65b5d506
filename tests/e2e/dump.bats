# shellcheck disable=SC2154 # the helpers set work and store
load helpers
load looking
load archives

# Nothing here depends on how the repository is reached, so the suite runs once.
setup() {
    begin_test
    reed -q init
}

teardown() {
    [ -z "${device-}" ] || losetup -d "$device"
    end_test
}

# extract ARCHIVE FLAGS...: into a new directory `out`, without a word from GNU tar. It calls every time before
# 1970 implausible, in its own archives too.
extract() {
    rm -rf out
    mkdir out
    run -0 tar -C out --warning=no-timestamp -xpf "$@"
    [ -z "$output" ]
}

@test "GNU tar extracts attribute names, early times and ACLs exactly, and widens nothing without ACLs" {
    add_awkward_attributes data
    add_odd_names data/odd
    first=$(save data)
    reed dump latest "$work/data" >data.tar

    extract data.tar --xattrs --acls
    same_tree data "out$work/data"
    diff -a <(all_xattrs data) <(all_xattrs "out$work/data")
    extract data.tar
    [ "$(stat -c %a "out$work/data"/{masked,granted,denied} | paste -sd' ')" = "600 600 600" ]

    reed -q backup --from-tar data.tar
    run -0 reed diff --json --metadata "$first:$work/data" "latest:$work/data"
    holds '. == []'
}

@test "a dump does not make tar change a directory that was not saved" {
    echo rows | reed -q backup --stdin --stdin-filename /tmp/db.sql
    mkdir -p out/tmp
    chmod 1777 out/tmp
    for path in / /tmp; do
        reed dump latest "$path" | tar -xpC out
        [ "$(stat -c %a out/tmp) $(cat out/tmp/db.sql)" = "1777 rows" ]
    done
}

@test "a directory that was not saved is dumped if it keeps something private, and stays not saved" {
    mkdir -p home/ann/docs
    chmod 700 home/ann
    tar -c home/ann | reed -q backup --from-tar - --exclude ann --exclude '!docs'
    run -0 bash -c 'reed dump latest / >home.tar'
    says "/home/ann was not saved, but is in the archive because it keeps what is in it private"
    [ "$(tar -tf home.tar | paste -sd' ')" = "home/ann/ home/ann/docs/" ]
    extract home.tar
    [ "$(stat -c %a out/home/ann)" = 700 ]

    reed -q backup --from-tar home.tar
    [ "$(marked)" = "home/ann/:not saved" ]
    run -0 reed snapshots --json
    holds '.[-1].paths == ["/home/ann/docs"]'
}

@test "a dump names the sockets that it leaves out" {
    mkdir data
    perl -MIO::Socket::UNIX -e 'IO::Socket::UNIX->new(Local => "data/socket") or die'
    reed -q backup data
    run -0 bash -c "reed dump latest $work/data >data.tar"
    says "left out $work/data/socket"
}

# A file with holes, saved, and a file `old` of its size that has no zeros.
save_holes() {
    truncate -s 3M holes
    echo middle | dd of=holes bs=1M seek=1 conv=notrunc status=none
    reed -q backup holes
    noise old 3M
}

@test "holes are dumped as zeros over an existing file, and after one" {
    save_holes
    cp old longer
    reed dump latest "$work/holes" >>longer
    cat old holes | cmp - longer
    reed dump latest "$work/holes" 1<>old
    cmp old holes
}

@test "holes are dumped as zeros onto a block device" {
    needs_root
    save_holes
    device=$(losetup --find --show old) || skip "no loop device"
    reed dump latest "$work/holes" >"$device"
    cmp "$device" holes
}
