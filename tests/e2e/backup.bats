load helpers
load hook

setup() {
    begin_test
    begin_repository
}

teardown() {
    end_test
}

@test "a tree comes back, and a second backup reads and uploads nothing" {
    make_tree data
    let_files_age data
    run -0 reed backup --json data
    holds '.files == 5 and .bytes_read == .bytes and .bytes_uploaded > 3145728 and (.snapshot_id | length) == 64'
    restores data
    before=$(size_of "$store/containers" "$store/objects")
    run -0 reed backup --json data
    holds '.files == 5 and .files_unchanged == 5 and .bytes_read == 0 and .bytes_uploaded == 0'
    [ $(($(size_of "$store/containers" "$store/objects") - before)) -lt 4096 ]
    restores data
    run -0 reed backup --json --force data
    holds '.bytes_read == .bytes and .bytes_uploaded == 0'
}

@test "nothing in the store is readable" {
    mkdir data
    yes 'the plans for the invasion' | head -c 100000 >data/secret-name
    echo 'a tiny secret' >data/tiny
    reed backup --host secret-host --tag secret-tag data
    grep -rq invasion data
    run -1 grep -rlE 'invasion|secret-(name|host|tag)|tiny secret' "$store"
}

@test "an insertion uploads only the chunks around it" {
    noise data/file 16M
    first=$(save data)
    cp -a data old
    { head -c 5000000 old/file && echo inserted && tail -c +5000001 old/file; } >data/file
    run -0 reed backup --json data
    holds '.bytes_uploaded > 0 and .bytes_uploaded < 800000'
    restores data
    reed restore "$first:$work/data" --target out
    cmp old/file out/file
}

# A large file that comes twice, and 300 texts of every size up to a few chunks.
make_mixed_tree() {
    noise data/large 12M
    cp data/large data/zz-again
    for i in $(seq 300); do seq "$i" $((i * 20)) >"data/text$i"; done
}

@test "the packages are the same at 1, 2 and 8 threads, and with the best hash kernel as with OpenSSL's" {
    make_mixed_tree
    admin user add bo cy --out-dir .
    reed backup --threads 1 data
    stored=$(size_of "$store/containers")
    [ "$stored" -lt 16000000 ]
    as bo backup --threads 2 data
    REED_SHA256=openssl as cy backup --threads 8 data
    [ "$(size_of "$store/containers")" = "$stored" ]
    REED_IDENTITY=cy.id restores data
}

@test "the packages are the same with the SHA-NI kernel" {
    REED_SHA256=shani reed version || skip "this processor or this build lacks SHA-NI"
    make_mixed_tree
    admin user add bo --out bo.id
    REED_SHA256=openssl reed backup data
    stored=$(size_of "$store/containers")
    REED_SHA256=shani as bo backup data
    [ "$(size_of "$store/containers")" = "$stored" ]
}

@test "a changed byte under the old mtime is backed up" {
    noise data/file 10K
    touch -d 2020-01-01 data/file
    let_files_age data
    reed backup data
    printf x | dd of=data/file bs=1 seek=5 conv=notrunc status=none
    touch -d 2020-01-01 data/file
    reed backup data
    restores data
}

@test "a file that was written within a tick of being read is read again" {
    noise data/a 2M
    noise data/z-last 10K
    let_files_age data
    with_hook OPEN z-last 'touch data/z-last' backup data
    run -0 reed backup --json data
    holds '.files_unchanged == 1 and .bytes_read == 10240'
}

@test "a file that grows while it is read is named, and its size is what was stored" {
    noise data/log 8M
    run -3 with_hook READ data/log 'echo more >> data/log' backup data
    says "$work/data/log changed while it was read"
    reed restore "latest:$work/data" --target out
    cmp out/log <(head -c 8M data/log)
    run -0 reed ls --json latest "$work/data/log"
    holds '.[0].size == 8388608'
    reed backup data
    restores data
}

@test "a file that shrinks while it is read is stored as far as it went" {
    noise data/log 8M
    run -3 with_hook READ data/log 'truncate -s 3M data/log' backup data
    restores data
}

@test "a small file that changes once while it is read gets a second reading" {
    noise data/note 5K
    run -0 with_hook READ data/note 'echo more >> data/note' backup data
    restores data
}

@test "a file that goes, or turns into a FIFO, between listing and opening is skipped" {
    noise data/stays 5K
    noise data/vanishes 5K
    run -3 with_hook OPEN vanishes 'rm data/vanishes' backup data
    says "skipped $work/data/vanishes"
    restores data
    noise data/turns 2M
    run -3 with_hook OPEN turns 'rm data/turns; mkfifo data/turns' backup data
    [ "$(names)" = data/stays ]
}

@test "what cannot be read is skipped, and the rest is saved" {
    noise data/open 5K
    noise data/shut 5K
    noise data/closed/inner 5K
    chmod 0 data/shut data/closed
    run -3 unprivileged backup data missing
    says "skipped $work/data/shut: Permission denied"
    says "skipped $work/data/closed: Permission denied"
    says "skipped missing: No such file"
    [ "$(names)" = data/open ]
    run -1 reed backup missing
    says "nothing to back up"
}

@test "excludes apply from flags and from a file saved on Windows" {
    for name in keep.c a.o sub/b.o sub/keep.o build/x LOG.TXT cached/x marked/x; do noise "data/$name" 10; done
    noise data/big 2K
    printf 'Signature: 8a477f597d28d172789f06886806bc55\n' >data/cached/CACHEDIR.TAG
    touch data/marked/.nobackup
    printf '\xef\xbb\xbf*.o\r\n\r\n# a comment\r\n!keep.o\r\nbuild' >rules
    reed backup data --exclude-file rules --iexclude '*.txt' --exclude-caches --exclude-if-present .nobackup \
        --exclude-larger-than 1K
    [ "$(names)" = "data/cached/CACHEDIR.TAG data/keep.c data/marked/.nobackup data/sub/keep.o" ]
}

@test "a list of files with a BOM, CRLF, blank lines and no last newline applies in full" {
    for name in first 'odd [1]' glob1 glob2 last unlisted; do noise "data/$name" 10; done
    printf '\xef\xbb\xbfdata/first\r\n\r\n# comment\r\ndata/odd [1]\r\ndata/glob*\r\ndata/last' >list
    reed backup --files-from list
    [ "$(names)" = "data/first data/glob1 data/glob2 data/last data/odd [1]" ]
    find data -name 'glob*' -print0 | reed backup --files-from-raw -
    [ "$(names)" = "data/glob1 data/glob2" ]
}

@test "a malformed pattern or an unreadable exclude file stops it before any upload" {
    make_tree data
    run -2 reed backup data --exclude '[a-'
    says '[a-'
    printf 'fine\n[oops\n' >rules
    run -2 reed backup data --exclude-file rules
    says rules
    run -1 reed backup data --exclude-file nowhere
    says nowhere
    [ "$(size_of "$store/containers")" = 0 ]
}

@test "sources may nest, repeat and lie behind a link" {
    for name in a/x a/deep/y a-b/z a.c other/skip; do noise "data/$name" 10; done
    ln -s data/a way
    reed backup data/a.c data/a/deep data/a-b data/a ./data/a/ way/deep
    [ "$(names)" = "data/a/deep/y data/a/x data/a-b/z data/a.c way/deep/y" ]
    run -0 reed backup way
    says "only the link is saved"
    reed backup way/
    [ "$(names)" = "way/deep/y way/x" ]
}

@test "--one-file-system stays out of a mount unless it is named" {
    needs_root
    noise data/here 10
    mkdir data/mounted
    mount -t tmpfs none data/mounted || skip "cannot mount"
    noise data/mounted/there 10
    reed backup -x data
    [ "$(names)" = data/here ]
    reed backup -x data data/mounted
    [ "$(names)" = "data/here data/mounted/there" ]
}

@test "a block device is saved as a file" {
    needs_root
    noise image 5M
    device=$(losetup --find --show image) || skip "no loop devices"
    run reed backup "$device"
    losetup -d "$device"
    [ "$status" = 0 ]
    reed dump latest "$device" | cmp - image
}

@test "standard input and a command's output are saved" {
    noise input 5M
    reed backup --stdin --stdin-filename dumps/db.sql <input
    reed dump latest /dumps/db.sql | cmp - input
    run -0 reed backup --json --stdin-from-command -- cat input
    holds '.bytes_read == 5242880 and .bytes_uploaded == 0'
    reed dump latest /stdin | cmp - input
    reed backup --stdin-from-command -- env
    run -0 reed dump latest /stdin
    [[ $output == *REED_REPO=* && $output != *"$REED_PASSWORD"* ]]
}

@test "a failing command or an empty input makes no snapshot" {
    run -1 reed backup --stdin-from-command -- sh -c 'printf x; exit 1'
    says "exited with status 1"
    run -1 reed backup --stdin-from-command -- no-such-program
    says "cannot run no-such-program"
    run -1 reed backup --stdin </dev/null
    says "standard input is empty"
    run -0 reed snapshots --json
    holds 'length == 0'
}

@test "a dry run changes nothing" {
    make_tree data
    run -0 reed backup --dry-run --json data
    holds '.files == 5 and .bytes_uploaded > 3000000 and .snapshot_id == null'
    [ "$(size_of "$store/containers" "$store/objects" "$store/keys/vaults")" = 0 ]
}

@test "an interrupted backup does not upload everything again" {
    noise data/a 64M
    noise data/z-last 2M
    run -130 with_hook OPEN z-last "$(upload_of 48) && kill -INT \$HOOK_PID" backup data
    run -0 reed snapshots --json
    holds 'length == 0'
    reed prune
    run -0 reed backup --json data
    holds '.bytes_uploaded < 40000000'
    restores data
}

@test "a cache that is deleted, corrupt or cannot be made costs only time" {
    make_tree data
    let_files_age data
    reed backup data
    [ -z "$(find cache -type f ! -perm 600)" ]
    rm -r cache
    run -0 reed backup --json data
    holds '.bytes_uploaded == 0 and .metadata_uploaded < 4000'
    for offset in 0 60 4200 9000 12000 20000; do
        for file in cache/reed/*/*/*; do
            printf 'garbage garbage garbage' | dd of="$file" bs=1 seek="$offset" conv=notrunc status=none
        done
        reed backup data
        restores data
    done
    run -0 reed backup --cache-dir /dev/null/none data
    says "Without a cache"
    restores data
}

@test "a write-only host's cache keeps only its latest snapshot" {
    admin user add web --write-only --vault servers --out web.id
    noise data/old 5K
    noise data/stays 5K
    let_files_age data
    as web backup data
    in_cache() { cat cache/reed/*/*/* | od -An -v -tx1 | tr -d ' \n' | grep -q "$1"; }
    old=$(sha256sum <data/old | cut -c1-64)
    in_cache "$old"
    rm data/old
    as web backup data
    run ! in_cache "$old"
    touch data/stays
    run -0 as web backup --json data
    holds '.bytes_read == 5120 and .bytes_uploaded == 0'
}

@test "a large directory and a deep one come back, and one new file rewrites little" {
    mkdir -p data/wide "data/$(printf 'd/%.0s' $(seq 900))"
    (cd data/wide && seq 6000 | xargs touch)
    reed backup data
    restores data
    touch data/wide/3000x
    run -0 reed backup --json data
    holds '.metadata_uploaded < 30000'
    restores data
}

@test "the repository and the cache are left out of a backup that would hold them" {
    noise data/file 1M
    reed backup .
    run -0 reed ls latest
    says data/file
    [[ $output != *index-1* ]]
    served || [[ $output != *catalog.db* ]]
}

@test "host, time and tags are recorded, and narrow the choice" {
    noise one/f 10
    noise two/f 10
    first=$(save one --host h1 --tag a,b --time '2020-02-03 04:05')
    save two --host h2 --tag b
    run -0 reed snapshots --json
    holds --arg id "$first" --arg path "$work/one" '.[0] | .id == $id and .vault == "ann" and .user == "ann" and
        .host == "h1" and .time == "2020-02-03T04:05:00Z" and .paths == [$path] and .tags == ["a", "b"]'
    restores one latest --host h1
    restores one latest --tag a,b
    restores one latest --path one
    restores two
    run -1 reed restore latest --host h3 --target out
}
