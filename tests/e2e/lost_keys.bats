# What the authority or a member can make again when the key store has lost it.
load helpers

setup() {
    begin_test
    begin_repository
    noise data/file 40K
    reed -q backup data
}

teardown() {
    end_test
}

# copies_of NAME: that file of the key store, and any spare copy of it.
copies_of() {
    find "$store" -path "$store/$1" -o -path "$store/spare/$1-*"
}

# The copies of the one keyring that the newest roster has issued.
newest_keyring() {
    local rosters=("$store"/keys/rosters/*)
    copies_of "keys/members/${rosters[-1]##*/}-*"
}

@test "the founder's repair issues their own lost keyring" {
    # A grant issues one keyring, which tells it from the others.
    admin -q user grant admin dept:it
    newest_keyring | xargs rm
    run -5 admin check
    says "the keyring of admin"
    says "with: reed repair"
    run -0 --separate-stderr admin repair --json
    holds '.keyrings_issued == ["admin"] and .repaired == .problem_count and .snapshots_opened == 1'
    admin check --read-data
}

@test "an admin's repair asks for the authority only if a keyring is lost" {
    admin -q user add di --attr role:admin --out di.id
    cp di.id di.before
    REED_PASSWORD=wrong as di repair
    newest_keyring | xargs truncate -s 300
    run -5 env REED_PASSWORD=wrong reed -i di.id repair
    says "wrong passphrase"
    run -0 as di repair
    says "issued the keyring of di again"
    cmp di.id di.before
    REED_IDENTITY=di.id restores data latest --vault ann
}

@test "a member who is no admin cannot issue their own keyring" {
    admin -q user grant ann dept:it
    newest_keyring | xargs rm
    run -5 reed repair
    says "An admin with the authority"
    run -5 reed backup data
}

@test "repair takes names only with --accept, and --accept needs names that exist" {
    run -2 admin repair ann
    run -2 admin repair --dry-run
    run -2 admin repair --accept
    run -1 admin repair --accept nonesuch
    says "no vault called nonesuch"
    run -1 admin repair --accept 0123456789abcdef
    says "no snapshot 0123456789abcdef"
    run -0 admin repair --accept ann
    says "vault ann is valid already"
}

@test "the next rekey replaces a derivation key that is lost or damaged" {
    needs_current_server "the report of an oversized key as damage"
    reed -q rekey ann --lazy
    copies_of keys/derivation/0000000001 | xargs rm
    run -0 --separate-stderr reed rekey ann --lazy --json
    holds '.new_chain'
    copies_of keys/derivation/0000000001 | xargs truncate -s 1M
    run -0 --separate-stderr reed rekey ann --lazy --json
    run -0 --separate-stderr reed rekey ann --lazy --json
    holds '.new_chain == false'
    restores data
    admin check
}
