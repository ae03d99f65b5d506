# What release 1.0 turned into forgeries, by revoking with an old catalog, comes back with `repair --accept`.
load ../e2e/helpers

setup() {
    begin_test
    noise first/file 40K
    noise second/file 50K
    noise third/file 60K
    old_reed init
    old_reed user add ann bo --attr dept:lab --out-dir .
    old_reed -i bo.id vault create lab --policy dept:lab --writers dept:lab
    old_reed -i ann.id backup --vault lab first
}

teardown() {
    end_test
}

old_reed() {
    "$REED_RELEASE" -q "$@"
}

# old_save ARGUMENTS...: backs up with 1.0, and prints the snapshot's id.
old_save() {
    old_reed backup --json "$@" | jq -er .snapshot_id
}

keep_catalog() {
    mkdir kept
    cp repo/catalog.db* kept
}

# This machine also forgets what it has seen, as if the admin worked on another.
put_catalog_back() {
    rm -r repo/catalog.db* state
    cp kept/* repo
}

# with_old_catalog ARGUMENTS...: changes the roster with 1.0 and the catalog that was kept. It notices only in the
# rekeys that follow, and advises a recover.
with_old_catalog() {
    put_catalog_back
    run -5 old_reed "$@"
    says "the roster has changed"
    old_reed recover
}

# Ann adds a snapshot to lab, and makes a vault of two epochs with one snapshot.
work_as_ann() {
    keep_catalog
    in_lab=$(old_save -i ann.id --vault lab second)
    old_reed -i ann.id vault create notes --policy dept:lab
    in_notes=$(old_save -i ann.id --vault notes third)
    old_reed -i ann.id rekey notes --lazy
}

rosters() {
    find repo/keys/rosters -type f | wc -l
}

@test "after a revocation, each snapshot and vault comes back when it is named" {
    work_as_ann
    with_old_catalog user revoke ann
    # Neither finishing the rekey nor a prune takes away what is yet to be accepted.
    old_reed rekey lab
    old_reed prune
    run -5 old_reed -i bo.id restore "$in_lab" --vault lab --target out
    run -5 old_reed -i bo.id snapshots --vault notes

    run -5 as bo snapshots --vault notes
    says "reed repair --accept notes"
    run -5 reed check
    says "reed repair --accept notes"
    says "reed repair --accept ${in_lab:0:8}"
    run -5 reed repair
    reed prune

    local before
    before=$(rosters)
    run -0 reed repair --accept --dry-run notes "${in_lab:0:8}"
    says "would accept key record 2 of vault notes"
    says "readers: ann or role:admin or dept:lab; writers: ann"
    says "would rekey vault notes"
    run -1 reed repair --accept notes nonesuch
    run -4 as bo repair --accept notes
    [ "$(rosters)" = "$before" ]

    run -0 --separate-stderr reed repair --accept --json notes
    says "could have signed this after the revocation"
    holds '[.accepted[] | [.kind, .vault, .epoch, .user]] == [["key_record", "notes", 1, "ann"], ["key_record", "notes", 2, "ann"]]'
    holds '.accepted | all(.time > "2020" and .time <= .right_lost)'
    holds '.accepted | all(.policy == "ann or role:admin or dept:lab" and .writers == "ann" and .deletes_vault == false)'
    holds --arg id "$in_notes" '[.remaining[].id] == [$id]'
    holds '[.vaults[] | [.name, .new_owner, .epoch]] == [["notes", "admin", 3]] and .vaults[0].objects > 0'
    run -5 as bo restore "$in_notes" --vault notes --target out
    run -5 as bo restore "$in_lab" --vault lab --target out

    run -0 reed repair --accept "$in_notes" "${in_lab:0:8}"
    says "accepted snapshot ${in_lab:0:8} of vault lab"
    reed check --read-data
    before=$(rosters)
    run -0 --separate-stderr reed repair --accept --json notes "$in_notes" "$in_lab"
    holds '.accepted == [] and .remaining == [] and .vaults == []'
    [ "$(rosters)" = "$before" ]

    # Release 1.0's client reads it all again, and its next revocation keeps the endorsements.
    serve_repository
    old_reed user add cy --out cy.id
    old_reed user revoke cy
    old_reed check --read-data
    old_reed -i bo.id restore "$in_notes:$work/third" --vault notes --target out
    diff -r third out
    REED_IDENTITY=bo.id restores second "$in_lab" --vault lab
    run -4 as ann snapshots --vault notes
}

@test "after keys were replaced, a server takes snapshots, and a vault needs the directory" {
    work_as_ann
    with_old_catalog user replace ann --out next.id
    serve_repository
    run -2 reed repair --accept notes "$in_lab"
    says "directory as --repo"
    run -5 as next restore "$in_lab" --vault lab --target out
    reed repair --accept "$in_lab"

    # The server keeps running, and opens the vault once the roster endorses it.
    run -0 --separate-stderr reed repair --repo "$store" --accept --json "$in_notes" notes
    holds '(.accepted | length) == 3 and .remaining == [] and .vaults[0].new_owner == null'
    export REED_IDENTITY=next.id
    restores second "$in_lab" --vault lab
    restores third "$in_notes" --vault notes
    reed backup --vault notes first
    admin check --read-data
}

@test "after rotations, the admin gets the keys of the old authority to rekey the vault" {
    keep_catalog
    local own
    own=$(old_save second)
    old_reed -i ann.id backup third
    put_catalog_back
    old_reed authority rotate
    with_old_catalog authority rotate
    run -5 reed snapshots --vault admin

    # Ann's vault verifies, but was left under the first authority too.
    run -4 as ann backup first
    run -0 --separate-stderr reed repair --accept --json admin ann "$own"
    holds '[.accepted[].kind] == ["key_record", "snapshot"] and ([.vaults[].name] | sort) == ["admin", "ann"]'
    restores second "$own"
    REED_IDENTITY=ann.id restores third
    as ann backup first
    reed check --read-data
}

@test "a record with a wrong signature is not accepted, and neither is anything named with it" {
    work_as_ann
    with_old_catalog user revoke ann
    local record before
    record=$(grep -l notes repo/keys/vaults/*/records/0000000002)
    truncate -s -8 "$record"
    printf 12345678 >>"$record"
    before=$(rosters)
    run -5 reed repair --accept notes "$in_lab"
    says "its signature is wrong"
    [ "$(rosters)" = "$before" ]
}

@test "a record that deletes its vault says so before it is accepted" {
    work_as_ann
    old_reed -i ann.id vault delete notes --yes
    with_old_catalog user revoke ann
    run -0 reed repair --accept --dry-run notes
    says "it deletes the vault"
    run -0 --separate-stderr reed repair --accept --json notes "$in_lab"
    holds '[.accepted[] | select(.deletes_vault) | .epoch] == [3] and .vaults == []'
    reed check
}

@test "a vault is not accepted if another has taken its name" {
    work_as_ann
    put_catalog_back
    old_reed user revoke ann --lazy
    old_reed -i bo.id vault create notes
    old_reed recover
    run -1 reed repair --accept notes
    says "another vault has that name"
}

@test "release 1.0 and this one open each other's authority" {
    old_reed authority export theirs
    cp -a repo unmigrated
    reed -q --authority theirs user add cy --out cy.id
    run -12 env REED_PASSWORD=wrong reed --authority theirs user list
    REED_NEW_PASSWORD=$REED_PASSWORD reed -q --authority theirs authority passwd
    XDG_STATE_HOME=$work/other-state old_reed --repo unmigrated --authority theirs user add di --out di.id
    truncate -s -1 theirs
    run -5 reed --authority theirs user list
    says "theirs is damaged"
}
