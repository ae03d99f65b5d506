load helpers

setup() {
    begin_test
    begin_repository
}

teardown() {
    end_test
}

# Every attribute of everything in the directory.
describe() {
    (cd "$1" && find . -printf '%p %y %m %U %G %T@ %n %l\n' | sort && find . -print0 | sort -z |
        xargs -0 getfattr -h -d -m - -e hex)
}

comes_back_exactly() {
    reed backup "$1"
    reed restore latest --target out --verify
    diff <(describe "$1") <(describe "out$work/$1")
}

@test "any bytes in names come back, and show safely" {
    mkdir data
    echo a >data/$'\xfe'
    echo b >data/$'\xff'
    echo c >data/$'new\nline\e[31m'
    ln -s $'to\xff' data/link
    comes_back_exactly data
    diff -r --no-dereference data "out$work/data"
    run -0 reed ls latest
    says 'new\x0aline\x1b[31m'
    [[ $output != *$'\e'* ]]
    run -0 reed ls --json latest
    holds '[.[].name_base64 // empty] == ["/g==", "/w=="] and any(.target_base64 == "dG//") and
        any(.name == "new\nline\u001b[31m")'
}

@test "times before 1970 and far ahead come back to the nanosecond" {
    mkdir data
    touch -d '1931-05-06 07:08:09.123456789' data/past
    touch -d '2400-01-01 00:00:00.000000001' data/future
    ln -s past data/link
    touch -h -d '1999-09-09 09:09:09.999999999' data/link data
    comes_back_exactly data
}

@test "owners, set-id bits, attributes, ACLs, hard links and FIFOs come back" {
    needs_root
    noise data/dir/program 50K
    chown 1234:5678 data/dir/program data/dir
    setfattr -n user.note -v $'two\nlines' data/dir/program
    setfacl -m u:4321:r-x data/dir/program
    setfacl -d -m g:99:rwx data/dir
    chmod 4755 data/dir/program
    chmod 3775 data/dir
    ln data/dir/program data/same
    mkfifo -m 640 data/fifo
    ln -s nowhere data/link
    chown -h 7:8 data/link
    comes_back_exactly data
    [ "out$work/data/same" -ef "out$work/data/dir/program" ]
    let_files_age data
    reed backup data
    rm -r out
    comes_back_exactly data
}

@test "a device comes back, also when it is taken for unchanged" {
    needs_root
    mkdir data
    mknod data/null c 1 3 || skip "cannot make a device"
    let_files_age data
    for _ in first second; do
        rm -rf out
        comes_back_exactly data
        [ "$(stat -c %t:%T "out$work/data/null")" = 1:3 ]
    done
}

@test "100 GiB of hole is not read, and comes back as a hole" {
    mkdir data
    truncate -s 100G data/sparse
    printf x | dd of=data/sparse bs=1 seek=50G conv=notrunc status=none
    run -0 reed backup --json data
    holds '.bytes == 107374182400 and .bytes_read < 3000000'
    reed restore "latest:$work/data" --target out
    [ "$(stat -c %s out/sparse)" = 107374182400 ]
    [ "$(stat -c %b out/sparse)" -lt 8000 ]
    [ "$(dd if=out/sparse bs=1 skip=50G count=1 status=none)" = x ]
}

@test "an ordinary user restores a read-only directory, twice" {
    noise data/shut/file 10K
    chmod 444 data/shut/file
    touch -d 2001-01-01 data/shut
    chmod 555 data/shut
    unprivileged backup data
    unprivileged restore "latest:$work/data" --target out
    unprivileged restore "latest:$work/data" --target out
    diff <(describe data) <(describe out)
    diff -r data out
}

@test "nothing is written through a link in the target" {
    noise data/file 10K
    noise data/dir/inner 10K
    reed backup data
    mkdir -p out outside/dir
    echo precious >outside/file
    ln -s ../outside/file ../outside/dir out/
    reed restore "latest:$work/data" --target out
    diff -r --no-dereference data out
    [ "$(cat outside/file)" = precious ]
    [ -z "$(ls outside/dir)" ]
}

@test "a part is restored by path, by include and by exclude" {
    make_tree data
    reed backup data
    reed restore "latest:$work/data/docs" --target a
    diff -r data/docs a
    reed restore "latest:$work/data/large" --target b
    cmp data/large b/large
    reed restore latest --include '*.txt' --target c
    [ "$(find c -type f)" = "c$work/data/docs/numbers.txt" ]
    reed restore "latest:$work/data" --exclude docs --exclude large --target d
    [ "$(cd d && echo *)" = "empty hollow link" ]
    run -1 reed restore latest --include nothing --target e
    run -1 reed restore latest:/no/such --target e
    says "has no /no/such"
}

@test "--overwrite and --dry-run" {
    make_tree data
    reed backup data
    run -0 reed restore "latest:$work/data" --target out --dry-run --json
    holds '.files == 6'
    [ ! -e out ]
    reed restore "latest:$work/data" --target out
    echo edited >out/docs/tiny
    echo extra >out/extra
    reed restore "latest:$work/data" --target out --overwrite never
    [ "$(cat out/docs/tiny)" = edited ]
    run -0 reed restore "latest:$work/data" --target out --overwrite if-changed --json
    holds '.skipped == 4'
    [ "$(cat out/docs/tiny out/extra | xargs)" = "tiny extra" ]
    run -2 reed restore latest --target out --overwrite sometimes
}

@test "it goes on past damage, names the files hurt, and exits 5" {
    noise data/a-hurt 200K
    noise data/b-whole 200K
    reed backup data
    printf damage | dd of="$(echo "$store"/containers/*/*)" bs=1 seek=1000 conv=notrunc status=none
    run -5 --separate-stderr reed restore "latest:$work/data" --target out --json
    holds '.damaged_files == ["/a-hurt"]'
    cmp data/b-whole out/b-whole
    echo "the user's own copy" >out/a-hurt
    run -5 reed restore "latest:$work/data" --target out
    says "damaged: /a-hurt"
    [ "$(cat out/a-hurt)" = "the user's own copy" ]
}

@test "a full target is a clear error" {
    needs_root
    make_tree data
    reed backup data
    mkdir out
    mount -t tmpfs -o size=2M none out || skip "cannot mount"
    run -1 reed restore latest --target out
    says "No space left"
}

@test "a snapshot is named by a unique prefix, and by no other" {
    noise data/f 10
    for _ in $(seq 17); do save data; done >ids
    restores data "$(head -c 12 ids | tr a-f A-F)"
    run -1 reed restore "$(cut -c1 ids | sort | uniq -d | head -1)" --target out
    says ambiguous
    run -1 reed forget "$(cut -c1 ids | sort | uniq -d | head -1)"
    run -2 reed restore yesterday --target out
    run -0 reed snapshots --json
    holds 'length == 17'
}

@test "if-newer replaces only what is older on disk" {
    mkdir -p data out
    echo saved | tee data/older data/newer
    reed backup data
    echo local | tee out/older out/newer
    touch -d '1 hour ago' out/older
    touch -d '1 hour' out/newer
    reed restore "latest:$work/data" --target out --overwrite if-newer --verify
    [ "$(cat out/older out/newer)" = $'saved\nlocal' ]
}

@test "--delete removes what the snapshot lacks, and nothing beyond its paths, filters or links" {
    make_tree data
    reed backup data
    reed restore latest --target out
    local copy=out$work/data
    noise outside/precious 1K
    noise "$copy/docs/a-new/deep/file" 1K
    noise "$copy/zz/keep.me" 1K
    noise "out$work/beside" 1K
    ln -s "$work/outside" "$copy/away"
    rmdir "$copy/hollow"
    ln -s "$work/outside" "$copy/hollow"
    run -0 reed restore latest --target out --delete --dry-run --json
    holds '.deleted == 6'
    [ -e "$copy/docs/a-new/deep/file" ]
    run -0 reed restore latest --target out --delete --exclude '*.me' --json
    holds '.deleted == 4'
    [ -e "$copy/zz/keep.me" ]
    reed restore "latest:$work/data" --target "$copy" --delete
    diff -r --no-dereference data "$copy"
    [ "$(stat -c %y data/docs)" = "$(stat -c %y "$copy/docs")" ]
    [ -e outside/precious ]
    [ -e "out$work/beside" ]
}

@test "--delete spares the repository, and a directory whose listing is damaged" {
    served && skip "the repository is elsewhere"
    mkdir home
    mv repo home/repo
    export REED_REPO=$work/home/repo
    noise home/docs/file 1K
    reed backup home
    noise home/docs/new 1K
    reed restore "latest:$work/home" --target home --delete
    [ ! -e home/docs/new ]
    reed check --read-data
    noise home/docs/new 1K
    # The pack starts with the recipe, and its second object is the listing of docs.
    local pack=(home/repo/objects/*/*) first
    first=$(sqlite3 home/repo/catalog.db 'SELECT pos FROM pieces WHERE vault > 0 ORDER BY id LIMIT 1 OFFSET 1')
    printf damage | dd of="${pack[0]}" bs=1 seek=$((first + 10)) conv=notrunc status=none
    run -5 reed restore "latest:$work/home" --target home --delete
    [ -e home/docs/new ]
    [ -e home/docs/file ]
}
