# shellcheck disable=SC2154 # the helpers set work and store
load helpers
load looking
load archives

setup() {
    begin_test
    begin_repository
}

teardown() {
    end_test
}

@test "GNU, pax and ustar archives come back as trees, compressed or not, from a file or a pipe" {
    make_tree data
    add_odd_names data/odd
    ln data/docs/small data/second-name
    reed -q backup --from-tar <(tar -c --format=ustar data)
    comes_back data '%Ts %n'

    mkdir -p "data/$(printf 'long%.0s' {1..60})/$(printf 'name%.0s' {1..60})"
    rm data/large
    sparse data/sparse
    truncate -s 1M data/all-hole
    tar -cS --format=gnu -f gnu.tar data
    reed -q backup --from-tar gnu.tar
    comes_back data '%Ts %n'
    [ "$(stat -c %b out/data/sparse)" -lt 2048 ]

    setfattr -n user.note -v hello data/docs/tiny
    setfacl -m u:12345:r data/docs/numbers.txt
    tar -cS --format=pax --xattrs --acls data | tee pax.tar | reed -q backup --from-tar -
    comes_back data '%T@ %n'
    getfattr -d out/data/docs/tiny | grep -x 'user.note="hello"'
    getfacl -n out/data/docs/numbers.txt | grep -x 'user:12345:r--'

    plain=$(save --from-tar pax.tar)
    for packer in gzip xz zstd; do
        "$packer" -1 <pax.tar | reed -q backup --from-tar -
        run -0 reed diff --json --metadata "$plain" latest
        holds '. == []'
    done
    run -0 reed snapshots --json
    holds 'all(.paths == ["/data"])'
}

@test "an archive deduplicates against its directory, and against itself with other times" {
    make_tree data
    reed -q backup data
    tar -czf first.tgz data
    run -0 reed backup --json --from-tar first.tgz
    holds '.bytes_uploaded == 0 and .files == 5 and .bytes_read > 3000000'
    before=$(size_of "$store/objects" "$store/containers")
    find data -print0 | sort -rz | tar -cf later.tar --mtime=2031-01-01 --no-recursion --null -T -
    run -0 reed backup --json --from-tar later.tar
    holds '.bytes_uploaded == 0'
    [ $(($(size_of "$store/objects" "$store/containers") - before)) -lt 2000 ]
    run -0 reed backup --json --dry-run --from-tar later.tar --exclude docs --exclude-larger-than 1M
    holds '.files == 1'
}

@test "odd members get a safe reading" {
    mkdir data
    echo old >data/file
    ln data/file data/second
    tar -cf odd.tar data/file data/second
    rm data/file
    echo new >data/file
    tar -rf odd.tar data/file
    tar -rPf odd.tar --transform 's,.*,/etc//./absolute,' data/file
    tar -cf more.tar --transform 's,.*,more,' data/file
    { gzip <odd.tar && gzip <more.tar && head -c 1000 /dev/zero; } | reed -q backup --from-tar -
    [ "$(paths)" = "/data /data/file /data/second /etc /etc/absolute /more" ]
    [ "$(reed dump latest /data/file) $(reed dump latest /data/second)" = "new old" ]

    ln -s "$work" link
    ln data/file data/third
    tar -cPf bad.tar --transform 's,^data/second,../above,' data/second link
    tar -rPf bad.tar --transform 's,.*,a/../../above,' data/second
    tar -rf bad.tar --transform 's,.*,link/beneath,' data/second
    tar -rPf bad.tar --transform "s,^data/file,$work/ann.id,RSh" data/file data/third
    run -3 reed backup --from-tar bad.tar
    says "skipped ../above: its path has .. in it"
    says "skipped a/../../above"
    says "beneath something that is not a directory"
    says "skipped /data/third: it is a hard link to something that the archive does not have"
    [ "$(paths)" = "/data /data/file /link" ]

    tar -cPf only.tar --transform 's,.*,../above,' data/file
    refused only.tar
}

@test "a malformed or truncated archive makes no snapshot" {
    noise one 10240
    noise two 10240
    tar -cf whole.tar --format=ustar one two
    for size in 0 100 512 5000 10751 11000; do
        head -c "$size" whole.tar >cut.tar
        refused cut.tar
    done
    for packer in gzip xz zstd; do
        "$packer" <whole.tar | head -c -6 >cut.packed
        refused cut.packed
        "$packer" <whole.tar >garbled.packed
        printf garbled | dd of=garbled.packed bs=1 seek=5000 conv=notrunc status=none
        refused garbled.packed
    done
    cp whole.tar garbled.tar
    printf X | dd of=garbled.tar bs=1 seek=10760 conv=notrunc status=none
    refused garbled.tar
    cp whole.tar blanked.tar
    dd if=/dev/zero of=blanked.tar bs=512 seek=21 count=1 conv=notrunc status=none
    refused blanked.tar
    cat whole.tar whole.tar | head -c 31020 >second-cut.tar
    refused second-cut.tar
    refused one
    tar -cf empty.tar -T /dev/null
    refused empty.tar
    run -1 reed backup --from-tar missing.tar
    run -1 reed backup --from-tar .
    run -0 reed snapshots --json
    holds '. == []'
    reed backup --from-tar whole.tar
}
