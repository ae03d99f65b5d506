# The commands of docs/second-copy.md, as they are written there but for paths and addresses.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load helpers
load machines
load promotion

setup() {
    begin_test
}

teardown() {
    # The manual's script has started it, so it is no child of this shell.
    if [ -f "$work/server-pid" ]; then
        kill "$(cat "$work/server-pid")"
        eventually grep -q stopped "$work/$(cat "$work/server-name").log"
    fi
    end_test
}

# commands_of SECTION: the blocks of shell under that heading.
commands_of() {
    # shellcheck disable=SC2016 # the fences of Markdown
    sed -n "/^## $1\$/,/^## /p" "$REED_SOURCE/docs/second-copy.md" | sed -n '/^```sh$/,/^```$/p' |
        sed "/^\`\`\`/d; s,/srv/reed,$store,g; s,/mnt/offsite/reed,$work/offsite,g; s,backup.example.com:7400,$address,g"
}

# run_with_server SECTION NAME: runs its commands, which start that server. What they print goes to the file `told`.
run_with_server() {
    echo "$2" >server-name
    # shellcheck disable=SC2016 # for the script's own shell
    commands_of "$1" | sed '/^reed serve /a echo $! >server-pid' >section.sh
    bash -e section.sh >told 3>&-
    eventually grep -qs listening "$2.log"
}

@test "the manual leads from a mirror through a disaster" {
    address=127.0.0.1:$(free_port)
    on_store -q init
    on_store -q service add store1 --role server --address "$address" --out store1.id
    on_store -q service add keys --role keyd --address "127.0.0.1:$(free_port)" --out keys.id
    on_store -q authority export --remove authority
    start keys reed keyd -i keys.id --state keys.state
    start store1 reed serve -i store1.id -r "$store"
    export REED_REPO=reeds://$address REED_AUTHORITY=$work/authority
    admin -q user add ann bo --attr dept:lab --out-dir .
    admin -q vault create lab --policy dept:lab --writers dept:lab
    admin -q user add web --write-only --vault lab --out web.id
    backs_up web
    commands_of Mirrors | bash -e

    # These changes are made on the server's machine, so that only the key manager outlives it.
    elsewhere -q user revoke bo
    elsewhere -q user add cy --attr dept:lab --out cy.id
    elsewhere -q user add db --write-only --vault lab --out db.id
    backs_up web
    identities=$(cat web.id db.id cy.id keys.id)
    stop store1 KILL || true
    rm -r "$store" store1.id other.state

    HOME=$work run_with_server Promotion store2
    output=$(cat told)
    says "the mirror is as of"
    says "bo stays removed"
    says "cy came after the copy was made, and is added again"
    says "db must be added to its vault again: reed rekey VAULT --writers"

    run -4 at bo snapshots --vault lab
    run -4 on_new_machine as bo -r offsite restore latest --vault lab --target stolen
    backs_up web
    backs_up cy
    admin -q rekey lab --writers 'dept:lab or web or db'
    admin -q user revoke cy
    admin -q user add di --attr dept:lab --out di.id
    for member in web db di; do
        backs_up "$member"
    done
    for member in bo cy; do
        run -4 at "$member" snapshots --vault lab
    done
    admin -q check --read-data
    [ "$identities" = "$(cat web.id db.id cy.id keys.id)" ]
}

@test "the manual brings back what a thief has deleted, and holds it" {
    address=127.0.0.1:$(free_port)
    on_store -q init
    on_store -q service add store1 --role server --address "$address" --out store1.id
    on_store -q user add ann --out ann.id
    on_store -q authority export --remove authority
    noise data/file 100K
    saved=$(REED_REPO=$store REED_IDENTITY=$work/ann.id save data)
    export REED_REPO=reeds://$address REED_AUTHORITY=$work/authority

    run_with_server 'Deleted, but kept' store1
    run -4 as ann snapshots
    REED_IDENTITY=$work/ann-new.id restores data "$saved"
    commands_of Holds | bash -e >told
    grep -q "${saved:0:8} is held by admin (admin) since .*: case 2026-114" told
    as ann-new forget "$saved"
}

@test "a mirror is not promoted while its source lives, and is never overwritten from there afterwards" {
    begin_team
    backs_up web
    reed -q mirror offsite
    run -1 reed -r offsite recover --promote
    says "$store is still there"
    run -1 reed -r offsite recover
    reed -q mirror offsite

    reed -q -r offsite recover --promote --despite-original
    run -1 reed mirror offsite
    says "was promoted"
    [ -z "$(find offsite -path '*mirror/*' -type f)" ]
    REED_REPO=$work/offsite backs_up web
    run -5 at web backup data
    reed -q -r offsite mirror next
}

@test "a source that is there and cannot be read is not passed over in silence" {
    begin_team
    reed -q mirror offsite
    echo junk | tee "$store/config" >"$store/spare/config"
    run -0 reed -r offsite recover --promote --dry-run
    says "taken to be lost"
    rm -r "$store"
    run -0 reed -r offsite recover --promote --dry-run
    [[ $output != *warning* ]]
}

@test "a mirror whose first run never ended is not promoted" {
    begin_team
    reed -q mirror offsite
    rm -r "$store" offsite/mirror offsite/spare/mirror
    run -1 reed -r offsite recover --promote
    says "has not finished"
}
