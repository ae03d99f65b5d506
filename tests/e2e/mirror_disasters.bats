# What a mirror does when its source deletes too much, is damaged, or goes back, and when it is damaged itself.
# shellcheck disable=SC2154 # helpers.bash sets the variables
load helpers
load machines
load mirror

setup() {
    begin_test
    begin_mirrored_repository
    ids=()
    for name in a b c d; do ids+=("$(save_new "$name")"); done
    container=$(newest_container)
    update
}

teardown() {
    end_test
}

@test "deletions within the limit are followed, and a larger one stops the mirror until it is allowed" {
    ids+=("$(save_new e)")
    update
    reed forget "${ids[0]}" --prune
    run -0 --separate-stderr update --json
    holds '.snapshots == {deleted: 1, of: 5} and .bytes_removed > 40000'
    mirror_has_the_same_files

    reed forget "${ids[@]:1:2}"
    before=$(fingerprint "$mirror")
    run -1 --separate-stderr update --json
    holds '.stopped and .snapshots == {deleted: 2, of: 4}'
    says "run this once with --max-deleted 5"
    reed prune
    run -1 update
    [ "$before" = "$(fingerprint "$mirror")" ]
    in_mirror restores b "${ids[1]}"

    update --max-deleted 55%
    in_mirror lists "${ids[@]:3}"
    mirror_has_the_same_files
}

@test "data counts when its snapshot is forgotten, and not again when it is pruned" {
    noise large/file 1M
    large=$(save large)
    update
    reed forget "$large"
    run -1 --separate-stderr update --json
    holds '.snapshots == {deleted: 1, of: 5} and .data.deleted > 1000000'
    in_mirror restores large "$large"
    update --max-deleted 90%
    reed prune
    update --max-deleted 0%
    [ "$(size_of "$mirror/containers")" -lt 200000 ]
}

@test "data that a new snapshot uses is not deleted" {
    noise large/file 1M
    large=$(save large)
    update
    echo more >large/note
    save large
    reed forget "$large"
    run -0 --separate-stderr update --json
    holds '.data.deleted < 10000'
}

@test "a deleted vault counts, however little it holds" {
    reed vault create empty
    update
    reed vault delete empty --yes
    run -1 --separate-stderr update --json
    holds '.stopped and .vaults == {deleted: 1, of: 2}'
}

@test "what is only replaced does not count, and a revocation reaches the mirror" {
    reed tag --add kept "${ids[@]}"
    reed rekey ann
    update --max-deleted 0%
    mirror_has_the_same_files
    reed rekey ann --data
    update --max-deleted 0%
    mirror_has_the_same_files
    [ -n "$(find "$mirror/wrapped" -type f)" ]
    in_mirror restores d
    mirror_is_sound

    admin user revoke ann
    admin authority export --remove authority
    update --max-deleted 0%
    mirror_has_the_same_files
    run -4 in_mirror reed snapshots
}

@test "a file that no entry deletes stays" {
    echo "the offsite disk" >"$mirror/README"
    stray=$mirror/${container%????}0000
    cp "$mirror/$container" "$stray"
    save_new e
    update
    [ -e "$mirror/README" ] && [ -e "$stray" ]
}

@test "a source that was put back, or has gone another way, is refused" {
    cp -a "$store" older
    later=$(save_new e)
    update
    before=$(fingerprint "$mirror")
    store=older run -5 update --max-deleted 100%
    says "lacks entry"
    on_new_machine save_new f -r older
    on_new_machine save_new g -r older
    store=older run -5 update --max-deleted 100%
    says "has another entry"
    [ "$before" = "$(fingerprint "$mirror")" ]
    in_mirror restores e "$later"
}

@test "a new line is followed, also one with other names" {
    lose "$(newest_entry)"
    drop_catalog
    run -5 update
    cp -a "$mirror"/journal "$store"
    cp -a "$mirror"/spare/journal "$store/spare"
    later=$(save_new e)
    lose journal/0000000/0000000003
    admin recover
    update --max-deleted 0%
    mirror_is_sound

    admin recover --single-writer
    last=$(save_new f)
    update --max-deleted 0%
    grep -q single_writer "$mirror/config"
    in_mirror lists "${ids[@]}" "$later" "$last"
    mirror_is_sound
}

@test "a recovery that has lost snapshots does not take them from the mirror unasked" {
    lose "snapshots/*/${ids[0]}"
    lose "snapshots/*/${ids[1]}"
    lose journal/0000000/0000000003
    drop_catalog
    run admin recover
    run -1 update
    says "2 of 4 snapshots"
    in_mirror restores a "${ids[0]}"
    run -0 update --max-deleted 60%
    compgen -G "$mirror/damaged/snapshots/*/${ids[0]}"
}

@test "damage is reported and never copied, and a spare stands in for a small file" {
    later=$(save_new e)
    bad=$(newest_container)
    cp "$store/$bad" good
    flip_byte "$store/$bad"
    flip_byte "$store"/spare/snapshots/*/"$later"-*
    flip_byte "$store/spare/$(newest_entry)"
    run -5 --separate-stderr update --json
    holds '.changed and .files_damaged == 1'
    says "$bad is damaged"
    [ ! -e "$mirror/$bad" ]
    run -5 update
    run -0 --separate-stderr reed status --json
    holds '.mirrors[0].complete == false'

    cp good "$store/$bad"
    update
    mirror_is_sound
}

@test "a good copy is not given up for a damaged replacement" {
    reed rekey ann
    for pack in "$store"/objects/*/*; do flip_byte "$pack"; done
    run -5 update
    says "the mirror stays as it was"
    mirror_is_sound
    in_mirror restores d
}

@test "what a repair gives up is set aside, and a large loss stops the mirror" {
    flip_byte "$store/$container"
    update --verify
    run reed repair
    run -5 update --max-deleted 10%
    says "Restore those files from the mirror"
    in_mirror restores d
    run -5 --separate-stderr update --max-deleted 50% --json
    holds '.changed and .files_set_aside == 1'
    [ -e "$mirror/damaged/$container" ]

    save d
    update
    in_mirror restores d "${ids[3]}"
    reed rekey ann --data
    update
    [ ! -e "$mirror/damaged/$container" ]
}

@test "a mirror's missing files are refilled at once, and its rotten ones on request" {
    rm "$mirror/$container" "$mirror/config" "$mirror"/{checkpoints,starts,mirror}/* "$mirror"/journal/*/*2
    truncate -s 9 "$mirror"/keys/rosters/*1
    run -5 mirror_is_sound
    update
    mirror_is_sound

    for file in "$mirror/$container" "$mirror"/{checkpoints,starts,spare/keys/rosters}/* "$mirror"/journal/*/*2; do
        flip_byte "$file"
    done
    run -5 mirror_is_sound
    says "reed mirror --verify"
    update --verify
    mirror_is_sound
    run -0 --separate-stderr update --json
    holds '.files_copied == 0'
}

@test "a mirror that has lost its head follows no deletion unasked" {
    rm "$mirror"/{,spare/}mirror/*
    reed forget "${ids[@]:1}" --prune
    run -5 update
    says "has lost its head"
    update --max-deleted 100%
    mirror_has_the_same_files
}

@test "a promoted mirror is never overwritten, and the other mirrors follow it" {
    mirror=$work/other update
    admin -r "$mirror" recover --promote --despite-original
    before=$(fingerprint "$mirror")
    run -1 update
    says "such as a mirror that was promoted"
    [ "$before" = "$(fingerprint "$mirror")" ]

    export store=$mirror REED_REPO=$mirror mirror=$work/other
    later=$(save_new e)
    update --max-deleted 0%
    in_mirror lists "${ids[@]}" "$later"
    [ ! -e "$mirror/damaged" ]
    mirror_is_sound
}

@test "a snapshot that the server keeps counts when it is deleted, and its data stays in the mirror" {
    serve_repository
    stop depot
    start_server --keep-deleted 30d
    reed forget "${ids[@]:0:2}" --prune
    run -1 --separate-stderr update --json
    holds '.snapshots == {deleted: 2, of: 4}'
    in_mirror restores a "${ids[0]}"

    update --max-deleted 60%
    run -0 --separate-stderr in_mirror reed snapshots --deleted --json
    holds 'length == 2'
    run -1 in_mirror reed undelete "${ids[0]}"
    says "is a mirror"
    reed undelete "${ids[0]}"
    run -0 --separate-stderr update --json --max-deleted 0%
    holds '.bytes_copied < 40000'
    in_mirror restores a "${ids[0]}"
}
