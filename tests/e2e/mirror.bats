# Making a mirror, reading it, and what both refuse.
# shellcheck disable=SC2154,SC2030,SC2031,SC2016 # helpers.bash sets the variables, and each test is a subshell
load helpers
load machines
load hook
load mirror

setup() {
    begin_test
    begin_mirrored_repository
    first=$(save_new first)
}

teardown() {
    end_test
}

@test "a mirror restores by itself, and an update copies only what is new" {
    run -0 --separate-stderr update --json
    holds '.changed and .bytes_copied > 40000 and .files_damaged == 0'
    run -0 --separate-stderr update --json
    holds '(.changed | not) and .files_copied == 0'
    second=$(save_new second)
    run -0 --separate-stderr update --json
    holds '.changed and .bytes_copied < 50000'
    mirror_has_the_same_files
    compgen -G "$mirror/checkpoints/*"
    [ -z "$(find "$mirror"/{,spare/}keys/authority -type f -perm /o+r)" ]

    rm -r "$store"
    on_new_machine in_mirror restores first "$first"
    on_new_machine in_mirror restores second "$second"
    mirror_is_sound
}

@test "a rehearsal on the usual machine changes nothing, although that has seen later rosters and records" {
    update
    admin user add bo --out bo.id
    reed rekey ann
    later=$(save_new later)
    before=$(fingerprint "$mirror" && fingerprint state)
    run -0 reed -r "$mirror" restore "latest:$work/first" --target out
    says "is a mirror, and shows the repository as of"
    diff -r first out
    in_mirror reed check --read-data
    [ "$before" = "$(fingerprint "$mirror" && fingerprint state)" ]
    lists "$first" "$later"

    chmod -R a-w "$mirror"
    run -0 unprivileged -r "$mirror" restore "latest:$work/first" --target again
    diff -r first again
}

@test "a mirror takes no writes, and is not served" {
    admin service add depot --role server --address "127.0.0.1:$(free_port)" --out depot.id
    update
    before=$(fingerprint "$mirror")
    export REED_REPO=$mirror
    for words in "backup first" "forget $first" prune repair "rekey ann" "vault create new" "mirror x --drop"; do
        # shellcheck disable=SC2086 # several words
        run -1 reed $words
        says "is a mirror, and can only be read"
    done
    for words in "user add bo --out bo.id" "user revoke ann" "authority rotate" "authority export --remove key"; do
        # shellcheck disable=SC2086 # several words
        run -1 admin $words
        says "is a mirror, and can only be read"
    done
    run ! admin recover
    says "mirror"
    run -1 admin init
    run -1 reed serve -i depot.id
    says "is never served"
    [ ! -e bo.id ]
    [ "$before" = "$(fingerprint "$mirror")" ]
}

@test "an address that was seen live does not open as a mirror" {
    update
    admin user add bo --out bo.id
    reed snapshots
    rm -r "$store"
    cp -a "$mirror" "$store"
    for address in "$store" repo/ ./repo; do
        run -5 admin -r "$address" snapshots
        says "this machine has seen the live repository there"
    done
    run -5 on_new_machine reed snapshots
    says "this identity names it as the live repository"
}

@test "a target that holds anything else is refused, and left alone" {
    mkdir notes
    echo text >notes/config
    admin -q -r other init
    reed -q -r other mirror others
    cp -a "$store" copy
    ln -s "$store" link
    before=$(for place in notes other others copy; do fingerprint $place; done)
    mirror=notes run -1 update
    says "neither empty nor a mirror"
    mirror=other run -1 update
    says "holds another repository"
    mirror=others run -1 update
    says "a mirror of another repository"
    mirror=copy run -1 update
    says "is a live copy of this repository"
    [ "$before" = "$(for place in notes other others copy; do fingerprint $place; done)" ]

    mirror="link" run -2 update
    says "is the repository itself"
    mirror=link/new/mirror run -2 update
    says "cannot lie inside its source"
    [ ! -e "$store/new" ]
    mirror=$work run -2 update
    says "cannot have its source inside it"
    mirror=reeds://127.0.0.1:1 run -2 update
    store=reeds://127.0.0.1:1 run -2 update
    says "not through a server"
    run -2 update --max-deleted 25
}

@test "a first copy that is cut short does not open, and is taken up again" {
    run -137 with_hook OPEN "$mirror/journal/" 'kill -KILL $HOOK_PID' mirror "$mirror"
    run -10 in_mirror reed snapshots
    says "has not finished"
    run -0 --separate-stderr update --json
    holds '.bytes_copied < 40000'
    mirror_has_the_same_files
    mirror_is_sound
}

@test "an update that is cut short leaves the mirror as it was" {
    update
    second=$(save_new second)
    reed forget "$first" --prune
    reed rekey ann
    run -137 with_hook OPEN "$mirror/spare/mirror/$(basename "$(newest_entry)")" 'kill -KILL $HOOK_PID' \
        mirror "$mirror" --max-deleted 100%
    [ -e "$mirror/$(newest_entry)" ]
    in_mirror lists "$first"
    mirror_is_sound
    update --max-deleted 100%
    in_mirror lists "$second"
    mirror_has_the_same_files
}

@test "an update follows a prune and a rekey that overtake it" {
    gone=$(save_new gone)
    run -0 with_hook OPEN "$store/containers/" "reed forget $gone --prune && reed rekey ann" mirror "$mirror" --threads 1
    in_mirror lists "$first"
    mirror_has_the_same_files
    mirror_is_sound
}

@test "a reader goes on while an update replaces what it reads" {
    update
    reed rekey ann --data
    run -0 with_hook OPEN "$mirror/containers/" "reed mirror '$mirror'" -r "$mirror" restore "latest:$work/first" --target out
    [ -z "$(find "$mirror/containers" -type f)" ]
    diff -r first out
}

@test "an update that another machine's overtakes does no harm, and revives no old key" {
    update
    second=$(save_new second)
    reed rekey ann --lazy
    faster="reed rekey ann && reed --cache-dir elsewhere mirror '$mirror'"
    run -0 with_hook OPEN "$mirror/keys/vaults/" "$faster" mirror "$mirror" --threads 1
    mirror_has_the_same_files
    in_mirror lists "$first" "$second"
    mirror_is_sound
}

@test "uploads that no entry names are no part of it" {
    noise unfinished/file 9M
    noise unfinished/later 1M
    run -137 with_hook OPEN "$store/spare/snapshots/" 'kill -KILL $HOOK_PID' backup unfinished
    [ "$(size_of "$store/containers")" -gt 9000000 ]
    update
    [ "$(size_of "$mirror")" -lt 1000000 ]
    mirror_is_sound
}

@test "a mirror has no locations, and its own mirror has its age" {
    export store=$work/apart REED_REPO=$work/apart
    unset REED_IDENTITY
    reed -q init --data-store data --key-store keys --format 1 --single-writer
    kept=$(save_new kept)
    run -0 --separate-stderr update --json
    time=$(jq .time <<<"$output")
    run -1 grep -E '_store|catalog' "$mirror/config"
    mirror=keys/inside run -2 update

    rm -r apart data keys
    eventually clock_has_passed $((EPOCHSECONDS * 1000000 + 1000000))
    before=$(fingerprint "$mirror")
    run -0 --separate-stderr reed -r "$mirror" mirror third --json
    holds ".time == $time"
    [ "$before" = "$(fingerprint "$mirror")" ]
    REED_REPO=third restores kept "$kept"
    mirror=third mirror_is_sound
}

@test "another disk at a mirror's address is read as it is" {
    update
    cp -a "$mirror" older
    second=$(save_new second)
    update
    in_mirror lists "$first" "$second"
    rm -r "$mirror"
    mv older "$mirror"
    in_mirror lists "$first"
    update
    in_mirror lists "$first" "$second"
}

@test "an empty place where a mirror was is filled, with a warning" {
    run -0 update
    [[ $output != *warning* ]]
    rm -r "${mirror:?}"/*
    run -0 update
    says "had a mirror and is empty now"
}

@test "status has each mirror's age until it is dropped, also through a server" {
    update
    reed mirror second/
    run -0 reed status
    says "$work/second"
    serve_repository
    run -0 --separate-stderr reed status --json
    holds --arg work "$work" '[.mirrors[] | .address] == [$work + "/mirror", $work + "/second"]'
    holds '.ok and all(.mirrors[]; .complete and .age_seconds >= 0 and (.time | type) == "string")'

    reed -r "$store" mirror second --drop
    run -1 reed -r "$store" mirror second --drop
    run -0 --separate-stderr reed status --json
    holds '.mirrors | length == 1'
    REED_REPO=second lists "$first"
}

@test "a source that cannot be written is mirrored, with a warning" {
    chmod -R a-w "$store"
    run -0 unprivileged mirror "$mirror"
    says "reed status will not know its age"
    mirror_is_sound
}

@test "a mirror obeys the limit on uploads" {
    run -124 timeout --kill-after 60 1 reed mirror "$mirror" --limit-upload 1
    run -10 in_mirror reed snapshots
    update --limit-upload 20M
    mirror_is_sound
}

@test "the manual's commands make a mirror and rehearse a restore" {
    noise work/plan 30K
    save work
    sed -n '/^## Mirrors/,/^## Promotion/p' "$REED_SOURCE/docs/second-copy.md" | sed -n '/^```sh$/,/^```$/p' |
        sed "/^\`\`\`/d; s|/srv/reed|$store|g; s|/mnt/offsite|$work/offsite|g; s|/tmp/rehearsal|out|g" >guide.sh
    run -0 bash -e guide.sh
    diff -r work "out/$work/work"
}
