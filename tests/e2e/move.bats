# Making a dispersal, moving into it and out of it, and stores of several kinds.
# shellcheck disable=SC2154,SC2030,SC2031 # the helpers set the variables, and each test is a subshell
load helpers
load machines
# shellcheck source=/dev/null
source "$BATS_TEST_DIRNAME/../../scripts/backends.bash"

three=(--data-store a --data-store b --data-store c)

setup() {
    begin_test
    make_tree data
}

teardown() {
    stop_minio "$work/one"
    stop_minio "$work/two"
    stop_sshd "$work/ssh"
    end_test
}

files_in() {
    find "$@" -type f ! -name 'catalog.db*' -printf '%P\n' | sort | xargs
}

@test "init refuses stores that could not do what was asked, and leaves nothing" {
    mkdir a
    ln -s a also-a
    run -2 reed init "${three[@]}" --need 4
    says "--need 4 is more than the 3 stores"
    run -2 reed init "${three[@]}" --need 0
    run -2 reed init "${three[@]}"
    says "say with --need"
    run -2 reed init --data-store a --need 1
    run -2 reed init --data-store a --data-store b --data-store also-a/ --need 2
    says "the same place"
    run -2 reed init --data-store a --data-store a/b --need 1
    run -2 reed init --data-store a --data-store repo --need 1
    run -2 reed init "${three[@]}" --need 2 --key-store keys
    run -2 reed init "${three[@]}" --need 2 --format 1
    [ -z "$(files_in a)" ] && [ ! -e b ] && [ ! -e repo ]

    reed -q -r other init --data-store c
    run -1 reed init "${three[@]}" --need 2
    says "c is in use"
    [ -z "$(files_in a)" ]
    reed -r other check
}

@test "a repository moves into a dispersal, into another, and back, and keeps its mirror" {
    reed -q init
    first=$(save data)
    reed -q mirror offsite
    run -0 reed move "${three[@]}" --need 2
    [[ $output != *warning* && $output != *"not whole"* ]]
    [ "$(files_in repo)" = "config spare/config" ]
    second=$(save_new more)
    run -0 reed move --data-store c --data-store b --data-store a --need 2
    says "in those stores already"

    run -1 reed move "${three[@]}" --need 1
    says "is in use"
    rm -r b
    reed move --data-store d --data-store e --need 1
    [ -z "$(files_in a c)" ]
    reed move --data-store repo
    [ -z "$(files_in d e)" ]
    jq -e 'has("dispersal") or has("data_store") | not' repo/config
    lists "$first" "$second"
    on_new_machine restores data "$first"
    reed check --read-data
    reed -q mirror offsite
    REED_REPO=$work/offsite restores more
}

@test "a move takes an admin, format 2 and undamaged data" {
    reed -q init --format 1
    reed -q user add ann --out ann.id
    reed -q backup data
    run -4 as ann move --data-store a
    run -2 reed move "${three[@]}" --need 2
    says "reed upgrade"
    note_data
    flip_byte "$(find repo/containers -type f | head -n 1)"
    run -5 reed move --data-store a
    says "reed repair"
    [ -n "$(find repo/containers -type f)" ]
    save_new more
}

@test "a move that was given up does not go on in stores that are now another's" {
    reed -q init
    reed -q backup data
    container=$(find repo/containers -type f | head -n 1)
    flip_byte "$container"
    run -5 reed move "${three[@]}" --need 2
    rm -r a b c
    run -5 reed move "${three[@]}" --need 2
    run -5 reed move --data-store d
    flip_byte "$container"

    find d -mindepth 1 -maxdepth 1 ! -name moving-in -exec rm -r {} +
    reed -q -r d init
    reed -q -r d backup data
    run -1 reed move --data-store d
    says "is in use"
    REED_REPO=$work/d restores data
    restores data
}

@test "a move keeps its config, and leaves the files of others alone" {
    reed -q init --data-store a --key-store repo
    reed -q backup data
    reed -q -r other init --data-store elsewhere
    run -1 reed move --data-store other
    says "is in use"
    run -2 reed move --data-store a/damaged
    says "belongs to the store"
    reed move --data-store a/b
    [ "$(files_in repo)" = "config spare/config" ]
    restores data
}

@test "a move leaves a store behind that can only be read" {
    reed -q init "${three[@]}" --need 2
    reed -q backup data
    chmod -R a-w c
    run -0 unprivileged move --data-store repo
    says "$work/c was not emptied"
    [ -z "$(files_in a b)" ] && [ ! -e repo/moving-from ]
    restores data
}

@test "a server that still has the old stores open saves nothing there" {
    reed -q init
    reed -q user add ann --out ann.id
    serve_repository
    export REED_IDENTITY=$work/ann.id
    first=$(save data)
    on_store move "${three[@]}" --need 2
    noise more/file 1M
    run ! reed backup more
    stop depot
    start_server
    lists "$first"
    reed backup more
    restores more
    admin check --read-data
}

@test "buckets with their own credentials and SFTP make one dispersal, in which any one may fail" {
    needs_feature sftp
    unset SSH_AUTH_SOCK
    export HOME=$work/home AWS_SHARED_CREDENTIALS_FILE=$work/credentials REED_RETRY_SECONDS=1
    start_sshd "$work/ssh" "$(free_port)"
    stores=(--data-store sftp:loopback:site)
    for name in one two; do
        port=$(free_port)
        start_minio "$work/$name" "$port" "$name-key" "$name-secret"
        make_bucket "$port" bucket
        printf '[%s]\naws_access_key_id = %s\naws_secret_access_key = %s\n' "$name"{,-key,-secret} >>credentials
        stores+=(--data-store "s3:http://127.0.0.1:$port/bucket/reed?profile=$name")
    done
    reed -q init "${stores[@]}" --need 2
    reed -q backup data
    reed check --read-data
    run ! grep -r secret repo/config

    kill -STOP "$(cat one/minio.pid)"
    on_new_machine restores data
    kill -CONT "$(cat one/minio.pid)"
    stop_minio "$work/two"
    noise more/file 100K
    run -3 reed backup more
    start_minio "$work/two" "$port" two-key two-secret
    reed repair
    stop_sshd "$work/ssh"
    restores more
}

@test "the manual's commands for dispersal work" {
    sed -n '/^## Dispersal/,/^## Deleted/p' "$REED_SOURCE/docs/second-copy.md" | sed -n '/^```sh$/,/^```$/p' |
        sed -E "/^\`\`\`/d; s#/srv/#$work/#g; s#(sftp|s3):[^ ']*#$work/\\1#g; s#/mnt/#$work/#g" >guide.sh
    grep -q 'recover' guide.sh
    while read -r line; do
        [[ $line != *'# after'* ]] || rm -rf "$work/disk"
        run bash -c "$line"
        [ "$status" = 0 ] || [[ $status = 3 && $line == *recover* ]] || { echo "$line: $output" && false; }
        [[ $line != *' init '* ]] || REED_REPO=$work/reed reed -q backup data
    done < <(sed -z 's/\\\n//g' guide.sh)
    REED_REPO=$work/reed restores data
}
