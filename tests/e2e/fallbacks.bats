# What the command line says about the old ciphertext that a rekey leaves under --keep-deleted or a hold.
# shellcheck disable=SC2154 # the helpers set store
load helpers
load hook
load keeping

setup() {
    begin_test
}

teardown() {
    end_test
}

old_packs() {
    find "$store/objects" -type f -name '0000000001-*' | wc -l
}

@test "under a hold, a rekey and status say what stays, until an admin confirms" {
    begin_repository
    admin hold "$(save_version 1)"
    run -0 reed rekey ann --data
    says "the old ciphertext of vault ann is still stored, until no snapshot is held any more"
    [[ $output != *"removed the old copies"* ]]
    run -0 reed status
    says "reed rekey ann --confirm"
    run -0 --separate-stderr reed status --json
    holds '.ok and (.vaults[0].fallbacks | .held and .key_states == 1 and .objects > 0 and .packages > 0)'

    run -4 reed rekey ann --confirm
    run -4 reed rekey ann --revert
    run -2 admin rekey ann --confirm --lazy
    run -2 admin rekey ann --revert --lazy
    [ "$(old_packs)" -gt 0 ]
    run -0 admin rekey ann --confirm
    says "verified vault ann, and deleted its old ciphertext: 1 key state"
    [ "$(old_packs)" = 0 ]
    [ -z "$(find "$store/containers" -type f)" ]
    run -0 reed status --json
    holds '.vaults[0].fallbacks == null'
    run -0 admin rekey ann --confirm
    says "keeps nothing"
    run -1 admin rekey ann --revert
    says "nothing to go back to"
    has_version 1 latest
}

@test "an owner who hands the vault on is told until when, and an admin can go back" {
    [ "${REED_TEST_MODE:-}" = served ] || skip "only a server has a period"
    use_moved_clock
    begin_repository
    restart_server --keep-deleted 30d
    admin user add bo --out bo.id
    save_version 1
    run -0 --separate-stderr reed rekey ann --owner bo --json
    holds '.fallbacks | .until != null and (.held | not)'
    [[ $stderr == *"still stored, until the first prune after 2"* ]]

    run -0 admin rekey ann --revert --owner ann --dry-run
    says "would go back"
    run -0 --separate-stderr admin rekey ann --revert --owner ann --json
    holds '.reverted and .fallbacks == null and .gained == ["ann"] and .lost == ["bo"]'
    [ "$(old_packs)" = 0 ]
    has_version 1 latest
}

@test "the manual's commands work" {
    begin_repository
    reed vault create lab
    make_tree data
    admin hold "$(save data --vault lab)"
    local line
    while read -r line; do
        [[ $line != *suspend* && $line != *--confirm ]] || reed rekey lab
        # shellcheck disable=SC2086 # the line is split into its words
        admin ${line#reed } </dev/null
    done < <(sed -n '/^## Garbage in a rekey/,/^## /{/^reed /p}' "$BATS_TEST_DIRNAME/../../docs/second-copy.md")
    run -0 admin vault show lab --json
    holds '.owner == "admin" and .oldest_epoch == 5'
}

@test "a vault that is deleted but kept is confirmed like any other" {
    [ "${REED_TEST_MODE:-}" = served ] || skip "only a server has a period"
    use_moved_clock
    begin_repository
    restart_server --keep-deleted 30d
    save_version 1
    reed rekey ann
    reed vault delete ann --yes
    run -0 admin rekey ann --confirm
    [ "$(old_packs)" = 0 ]
}

@test "a dispersal keeps them until every store has caught up" {
    begin_repository --data-store a --data-store b --data-store c --need 2
    admin hold "$(save_version 1)"
    reed rekey ann
    offline mv c away
    run -1 admin rekey ann --confirm
    says "still keeps old ciphertext"
    offline mv away c
    admin repair --quick
    admin rekey ann --confirm
    [ -z "$(find a b c -path '*/objects/*' -name '0000000001-*')" ]
    has_version 1 latest
}

@test "a prune that a rekey overtakes does not bring the old ciphertext back" {
    begin_repository
    make_tree data
    first=$(save data)
    pack=$(find "$store/objects" -type f -printf %f)
    admin hold "$(save_version 1)"
    reed forget "$first"
    with_hook OPEN "$pack" 'reed -q rekey ann && touch rekeyed' -r "$store" prune --max-unused 0
    [ -e rekeyed ]
    admin check --read-data
    admin rekey ann --confirm
    [ "$(old_packs)" = 0 ]
    has_version 1 latest
}
