# Recovery from stores that are damaged, failing, read-only or littered.
# shellcheck disable=SC2154,SC2030,SC2031 # the helpers set the variables, and each test is a subshell
load helpers
load hook
load machines
load mounts

setup() {
    begin_test
    reed -q init
    first=$(save_new first)
    container=$(find "$store/containers" -type f)
    pack=$(find "$store/objects" -type f)
    entry=$(newest_entry)
    second=$(save_new second)
}

teardown() {
    end_test
}

all_is_well() {
    restores first "$first"
    restores second "$second"
    reed check --read-data
}

@test "a container of a newer reed stops recover, and the old catalog still works" {
    newer=$store/containers/$(printf %032d 7)
    head -c -1 "$container" >"$newer"
    printf '\3' >>"$newer"
    run ! reed recover
    says "${newer##*/}"
    says newer
    [ -e "$newer" ]
    restores first "$first"
    save_new third
}

@test "a full TMPDIR stops recover, and the old catalog still works" {
    mount_tmpfs small 16K
    TMPDIR=$work/small run -1 reed recover
    says "$work/small"
    [ -z "$(ls -A small)" ]
    all_is_well
}

@test "recover skips a truncated container in a read-only store" {
    needs_root
    truncate -s 1000 "$container"
    drop_catalog
    mkdir frozen
    mount --bind -o ro "$store" frozen || skip "cannot mount"
    export REED_REPO=$work/rescue
    run -5 on_new_machine reed recover --data-store frozen
    says "${container##*/}"
    restores second "$second"
    REED_REPO=$work/frozen on_new_machine restores second "$second"
}

@test "a backup after recover stores again what a lost container had" {
    let_files_age first
    reed backup first
    rm "$container"
    run -5 reed recover
    reed backup first
    restores first
    all_is_well
}

@test "repair, a rekey and recover delete nothing that gives EIO" {
    for file in "$container" "$pack"; do
        sha256sum "$file" >sum
        run -5 with_eio "$file" repair
        says "Input/output error"
        run -5 with_eio "$file" recover
        says "Input/output error"
        sha256sum --check sum
    done
    run ! with_eio "$pack" rekey admin
    says "Input/output error"
    run with_eio "$pack" prune --abandon-after 0
    sha256sum --check sum
    reed repair
    reed rekey admin
    reed prune --abandon-after 0
    all_is_well
}

@test "EIO on a known pack loses nothing, though recover starts a new line" {
    lose "$(newest_entry)"
    run -5 with_eio "$pack" recover
    says "Input/output error"
    reed prune --abandon-after 0
    all_is_well
}

@test "EIO on a pack that no entry names keeps recover from starting one" {
    lose "$entry"
    note_data
    run ! with_eio "$pack" recover
    says "Input/output error"
    run -5 reed prune --abandon-after 0
    data_is_untouched
    reed recover
    reed prune --abandon-after 0
    all_is_well
}

@test "recover sets aside an empty record or roster after the last one" {
    for directory in "$store"/keys/vaults/*/records "$store/keys/rosters"; do
        : >"$directory/0000000002"
        restores first "$first"
        run -5 reed prune
        says "reed recover"
        run reed recover
        says 0000000002
        [ ! -e "$directory/0000000002" ]
        reed prune
    done
    [ "$(find "$store/damaged" -type f | wc -l)" = 2 ]
    reed rekey admin
    reed user add ann --out ann.id
    all_is_well
}

@test "a spare config that differs is reported, and follows the config at a repair or a write" {
    cp "$store/config" config.good
    for mend in repair "backup first"; do
        jq --arg path "$work/elsewhere" '.data_store = $path' config.good >"$store/spare/config"
        run -5 reed check
        says spare/config
        # shellcheck disable=SC2086 # It is a command with its arguments.
        reed $mend
        cmp config.good "$store/spare/config"
    done
    rm "$store/config"
    run -0 restores first "$first"
    says "spare copy"
    [ ! -e elsewhere ]
}

@test "an authority that comes back does not bring back its passphrase, and is swept" {
    cp -a "$store/keys/authority" old-authority
    echo 'another horse' >new-password
    reed authority passwd --new-password-file new-password
    current=$(ls "$store/keys/authority")
    for sweep in prune recover; do
        cp -an old-authority/. "$store/keys/authority/"
        run -12 reed snapshots
        REED_PASSWORD='another horse' reed "$sweep"
        [ "$(ls "$store/keys/authority")" = "$current" ]
    done
    REED_PASSWORD='another horse' all_is_well
}
