# `reed import restic` beside the real restic. tests/system/test_import.c has the repositories that it would not write.
# shellcheck disable=SC2154,SC2030,SC2031 # the helpers set the variables, and each test is a subshell
load helpers
load restic
# shellcheck source=/dev/null
source "$BATS_TEST_DIRNAME/../../scripts/backends.bash"

setup() {
    begin_test
    use_restic
    reed -q init
}

teardown() {
    stop_minio "$work/minio"
    stop_sshd "$work/ssh"
    end_test
}

# imports ARGUMENTS...: it succeeds, and the result is in $output.
imports() {
    run -0 --separate-stderr reed import restic "$@" --json
}

# restores_as_restic_does: for each snapshot of the import that ran last.
restores_as_restic_does() {
    local original id
    holds '.snapshots | length > 0'
    while read -r original id; do
        restic -q --no-lock restore "$original" --target by-restic
        reed -q restore "$id" --target by-reed --numeric-owner
        diff -a <(all_about by-restic) <(all_about by-reed)
        rm -rf by-restic by-reed
    done < <(jq -r '.snapshots[] | "\(.original_id) \(.snapshot_id)"' <<<"$output")
}

keeps_awkward_trees() {
    restic_init "$1"
    make_awkward_tree top/data
    TZ=Asia/Kolkata restic -q backup "$work/top/data" --host one --tag a,b --time '2020-01-02 03:04:05'
    echo more >>top/data/docs/numbers.txt
    chmod 600 top/data/a
    mv top/data/hollow top/data/moved
    restic -q backup "$work/top/data" --compression "$2"
    (cd top/data && restic -q backup .)
    restic -q backup top/data/docs top/data/a
    seq 50000 | restic -q backup --stdin --stdin-filename dumps/lab.sql
    state_of restic >before

    imports
    holds '.added == 5 and (.incomplete | not)'
    [ -z "$stderr" ]
    state_of restic | cmp - before
    restores_as_restic_does
    diff <(restic --no-lock snapshots --json | jq -c '.[] | [.id, .hostname, .paths, .tags // []]') \
        <(reed snapshots --json | jq -c '.[] | [.imported_from, .host, .paths, .tags]')
    run -0 reed snapshots --json --host one
    holds '.[0] | .utc_offset == 19800 and (.time | startswith("2020-01-01T21:34:05"))'
    admin check --read-data
}

@test "every snapshot of format 1 restores as it does with restic" {
    keeps_awkward_trees 1 auto
}

@test "every snapshot of format 2 does too, through a server" {
    reed -q user add ann --out ann.id
    serve_repository
    export REED_IDENTITY=$work/ann.id
    keeps_awkward_trees 2 off
}

@test "an erase names the files that it misses since restic was given a relative path" {
    restic_init 2
    make_tree top/data
    restic -q backup "$work/top/data"
    restic -q backup top/data
    (cd top/data && restic -q backup .)
    imports
    run -3 reed erase "$work/top/data/docs/tiny" --yes
    says "as /top/data/docs/tiny,"
    says "as /docs/tiny,"
    run -0 reed erase "$work/top/data/docs/tiny" /top/data/docs/tiny /docs/tiny --yes
    run -0 reed rewrite --exclude "$work/top/data" --dry-run
    says "as /top/data,"
    says "as /large,"
    imports
    holds '.added == 0'
    run -0 reed find tiny --json
    holds 'length == 0'

    run -5 reed -r restic snapshots
    says "reed import restic"
}

@test "--delete spares what restic may have left out, and relative paths behave" {
    restic_init 2
    make_tree top/data
    echo precious >top/data/docs/excluded
    chmod 750 top top/data
    restic -q backup top/data --exclude excluded
    imports
    [ "$(reed dump latest /top/data/docs/tiny)" = tiny ]
    run -0 reed ls latest /top/data/docs
    says numbers.txt

    # The directory that only leads there keeps its mode, and the one that was saved gets its own back.
    rm top/data/large
    chmod 700 top top/data
    run -0 reed restore latest --target . --delete
    says "--delete leaves 1 of the paths"
    [ -f top/data/docs/excluded ]
    [ -f top/data/large ]
    [ "$(stat -c %a top top/data | xargs)" = "700 750" ]
    mkdir elsewhere && touch elsewhere/other
    reed restore latest:/top/data --target elsewhere --delete
    [ -f elsewhere/other ]
    [ -f elsewhere/large ]
}

@test "retention keeps what restic keeps, and the filters choose as its do" {
    local when
    restic_init 2
    mkdir a b
    # In UTC these fall on two days, and in their own zone on three.
    for when in '01 23:30' '02 00:30' '02 23:30' '03 00:10'; do
        TZ=America/Los_Angeles restic -q backup a --host west --time "2024-03-$when:00" --tag "t${when: -2}"
    done
    restic -q backup a --host east --time '2024-03-01 12:00:00'
    restic -q backup a b --host west --time '2024-02-01 12:00:00'
    local -a ids
    mapfile -t ids < <(restic --no-lock snapshots --json | jq -r '.[].id')

    chosen() {
        imports --dry-run "${@:2}"
        # shellcheck disable=SC2016 # jq's own variable
        holds --arg ids "${ids[*]}" "[.snapshots[].original_id] == [(\$ids | split(\" \"))[$1]]"
    }
    chosen 5 latest
    chosen 0,1 "$RESTIC_REPOSITORY" latest "${ids[0]:0:10}" --before '2024-03-01 13:00'
    chosen 1 --host east
    chosen 0 --path b
    chosen 5 --tag t10
    chosen 4,5 --after 2024-03-03
    run -1 reed import restic --host nowhere
    says "none of restic's snapshots passes"
    run -1 reed import restic "${ids[1]}" --host west
    run -1 reed import restic "$RESTIC_REPOSITORY" zz
    says 'no snapshot "zz"'
    run -0 reed vault list --json
    holds 'length == 0'

    reed -q vault create history
    imports --vault history
    diff <(restic --no-lock forget --dry-run --keep-daily 3 --json | jq -r '.[].keep[].id' | sort) \
        <(reed -q forget --vault history --keep-daily 3 >/dev/null &&
            reed snapshots --json | jq -r '.[].imported_from' | sort)
    run -0 reed snapshots --json
    holds 'length == 5'
}

@test "contents are read once, a second run takes what is new, and a backup afterwards stores nothing" {
    restic_init 2
    make_tree data
    local n
    for n in {1..60}; do noise "data/small/$n" "$((n * 300))"; done
    truncate -s 20M data/sparse
    dd if=data/large of=data/sparse bs=4K skip=100 seek=2001 count=50 conv=notrunc status=none
    cp data/large data/large-twin
    restic -q backup "$work/data"
    mv data/docs data/renamed
    restic -q backup "$work/data"
    imports -v
    holds ".added == 2 and .bytes_read < $(size_of restic/data) * 1.01"
    [ "$(grep -c 'reading .*/large' <<<"$stderr")" = 1 ]
    [[ $stderr != *'reading '*renamed* ]]
    imports
    holds '.added == 0 and .bytes_read == 0'

    noise data/renamed/new 50K
    restic -q backup "$work/data"
    imports -v
    holds '.added == 1 and .bytes_read > 50000 and .bytes_read < 60000'
    [ "$(grep -c 'reading ' <<<"$stderr")" = 1 ]
    # The vault says what it has, so another machine adds nothing either.
    imports --cache-dir other-cache
    holds '.added == 0 and .bytes_read == 0'

    local imported
    imported=$(jq -r '.snapshots[-1].snapshot_id' <<<"$output")
    run -0 --separate-stderr reed backup data --json --cache-dir new-cache
    holds '.bytes_uploaded == 0'
    diff <(reed ls "$imported" "$work/data" --recursive --json) <(reed ls latest "$work/data" --recursive --json)
    run -0 --separate-stderr reed backup data --json
    holds '.bytes_uploaded == 0'
    reed -q vault create imported
    reed -q vault create direct
    imports latest --vault imported
    local stored
    stored=$(size_of repo/containers)
    reed -q backup data --vault direct
    [ "$(size_of repo/containers)" = "$stored" ]
}

has_containers() {
    [ "$(size_of repo/containers)" -gt "$1" ]
}

@test "an import that is interrupted resumes within its snapshot" {
    restic_init 1
    local n
    for n in {1..12}; do noise "data/$n" 2M; done
    restic -q backup "$work/data"
    launch import reed import restic --limit-upload 8M --threads 1
    eventually has_containers 6000000
    stop import || [ $? = 130 ]
    imports
    holds '.added == 1 and .bytes_read < 22000000'
    restores data
}

@test "a damaged pack costs only its files, and they come once it is repaired" {
    restic_init 2
    noise data/sound 100K
    restic -q backup "$work/data"
    find restic/data -type f >old-packs
    noise data/sub/hurt 200K
    cp data/sub/hurt data/twin
    restic -q backup "$work/data"
    restic -q backup "$work/data" --tag later
    local pack
    pack=$(find restic/data -type f -size +150k | grep -vFf old-packs)
    cp "$pack" whole
    chmod u+w "$pack"
    printf 'rot!' | dd of="$pack" bs=1 seek=1000 conv=notrunc status=none

    run -5 reed import restic
    says "skipped $work/data/sub/hurt: restic's pack ${pack#restic/} is damaged"
    says "skipped $work/data/twin"
    truncate -s 100K "$pack"
    run -5 reed import restic
    says "is truncated"
    rm "$pack"
    run -5 reed import restic
    says "skipped $work/data/sub/hurt: restic's pack ${pack#restic/} is missing"
    run -0 reed snapshots --json
    holds 'map(.incomplete) == [false, true, true]'
    reed dump latest "$work/data/sound" | cmp - data/sound

    cp whole "$pack"
    imports
    holds '.added == 2'
    run -0 reed snapshots --json
    holds 'map(.incomplete) == [false, false, false]'
    restores data
}

@test "the address and the password are taken as restic takes them" {
    restic_init 2
    unset RESTIC_PASSWORD
    local repository=$RESTIC_REPOSITORY
    printf '\xef\xbb\xbf secret\xc2\xa0\r\n' >password
    printf 'secret\n' | iconv -t UTF-16 >wide
    echo "local:$repository" >address
    restic -q --no-lock --password-file password snapshots
    imports --from-password-file password
    imports --from-password-command 'cat wide'
    RESTIC_PASSWORD=wrong RESTIC_PASSWORD_FILE=password imports
    RESTIC_PASSWORD=wrong RESTIC_FROM_PASSWORD=secret imports
    RESTIC_PASSWORD_COMMAND='echo secret' RESTIC_REPOSITORY='' RESTIC_REPOSITORY_FILE=address imports
    run -0 script -qec 'reed import restic' /dev/null <<<secret
    says "0 snapshots imported"

    RESTIC_PASSWORD=wrong run -12 reed import restic
    says "wrong password for the restic repository"
    run -1 setsid -w reed import restic
    says "no terminal to ask for restic's password"
    run -10 reed import restic nowhere
    [ ! -e nowhere ]
    RESTIC_PASSWORD=secret run -10 reed import restic "$store"
    run -2 reed import restic rest:https://ann:hunter2@127.0.0.1/
    says "Name the server's directory"
    [[ $output != *hunter2* ]]
    RESTIC_REPOSITORY='' run -2 reed import restic latest

    RESTIC_REPOSITORY=open restic_init 2 ''
    imports open --from-insecure-no-password
    run -12 reed import restic --from-insecure-no-password
    RESTIC_REPOSITORY=newer restic_init 3 secret
    run -1 reed import restic newer --from-password-file password
    says "has restic's repository format 3"
}

# make_remote_history: many small trees, which the second snapshot has at another path.
make_remote_history() {
    local n
    mkdir -p data/before/{1..100}
    for n in {1..100}; do seq "$n" 999 >"data/before/$n/file"; done
    make_tree data/tree
    restic -q backup "$work/data"
    mv data/before data/after
    restic -q backup "$work/data"
}

@test "a bucket is read with few requests and its own credentials, and is left as it was" {
    local port requests
    port=$(free_port)
    start_minio "$work/minio" "$port"
    make_bucket "$port" old
    restic_init 2
    make_remote_history
    while read -r name; do
        minio_request "$port" PUT "old/at/restic/$name" -T "restic/$name"
    done < <(find restic -type f -printf '%P\n')
    printf '[old]\naws_access_key_id=%s\naws_secret_access_key=%s\n' "$AWS_ACCESS_KEY_ID" "$AWS_SECRET_ACCESS_KEY" >credentials
    state_of minio/data/old >before
    requests=$(minio_request_count "$port")

    AWS_SHARED_CREDENTIALS_FILE=credentials AWS_SECRET_ACCESS_KEY=other imports "s3:http://127.0.0.1:$port/old/at/restic?profile=old"
    holds ".added == 2 and .bytes_read <= $(size_of restic/data)"
    [ "$(($(minio_request_count "$port") - requests))" -lt 25 ]
    run -10 reed import restic "s3:http://127.0.0.1:$port/old/elsewhere"
    state_of minio/data/old | cmp - before
    restores data
}

@test "a directory on SFTP is read in both spellings, and is left as it was" {
    needs_feature sftp
    unset SSH_AUTH_SOCK
    export HOME=$work/home
    start_sshd "$work/ssh" "$(free_port)"
    RESTIC_REPOSITORY=$work/ssh/files/restic
    restic_init 1
    make_remote_history
    state_of ssh/files >before
    imports sftp:loopback:restic latest
    imports "sftp://loopback/$RESTIC_REPOSITORY"
    holds '.added == 1'
    run -10 reed import restic sftp:loopback:nowhere
    state_of ssh/files | cmp - before
    restores data
}

@test "the commands of docs/restic.md move a repository that restic made itself" {
    make_tree home
    restic -q init
    restic -q backup "$work/home"
    echo secret >restic-password
    sed -n '/^## Moving/,/^## What/p' "$REED_SOURCE/docs/restic.md" | sed -n '/^```sh$/,/^```$/p' |
        sed "/^\`\`\`/d; s#/srv/#$work/#g; s#/etc/#$work/#g; s#/home\\b#$work/home#g; s#/tmp/rehearsal#out#g" >guide.sh
    run -0 env -u RESTIC_PASSWORD -u RESTIC_REPOSITORY bash -e guide.sh
    says "1 snapshot imported"
    diff -r --no-dereference home "out/$work/home"
}
