# Suspending members, and the first and last steps of a revocation.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load helpers

setup() {
    begin_test
    begin_repository
    noise data/file 300K
    reed -q backup data
}

teardown() {
    end_test
}

is_out() {
    run -4 reed snapshots
    says "ann was suspended by admin"
}

journal_length() {
    find "$store/journal" -type f | wc -l
}

@test "a suspended member can do nothing until an admin resumes them" {
    needs_current_server suspensions
    run -0 admin user suspend ann --json
    holds '. == {name: "ann", suspended: true, changed: true}'
    is_out
    run -4 reed backup data
    run -4 reed restore latest --target out
    run -0 admin user suspend ann
    says "suspended already"
    run -0 admin user list
    says "user, suspended"
    says "reed user resume ann"
    run -0 admin -q user list --json
    holds '.[0].suspension == null and (.[1].suspension | .by == "admin" and .purpose == "suspend")'
    run -0 admin status
    says "ann has been suspended"

    admin -q user resume ann
    restores data latest
    run -0 admin user resume ann
    says "not suspended"
}

@test "only an admin suspends, and not themselves or a stranger" {
    needs_current_server suspensions
    run -4 reed user suspend admin
    run -1 admin user suspend admin
    says "cannot suspend themselves"
    run -1 admin user suspend nobody
    says "no member called nobody"
}

@test "a suspension outlasts a restart, a lost catalog, a gap in the journal and the journal's loss" {
    needs_current_server suspensions
    admin -q user suspend ann
    offline rm -f "$store"/catalog.db*
    is_out
    offline rm -f "$store"/{,spare/}journal/*/0000000002 "$store"/catalog.db*
    offline on_store -q recover
    is_out
    offline rm -r "$store"/{,spare/}journal
    offline on_store -q recover
    is_out
    admin -q user resume ann
    restores data latest
}

@test "a revocation that is refused suspends nobody" {
    needs_current_server suspensions
    local entries
    entries=$(journal_length)
    run -2 admin user revoke ann --transfer-to nobody
    run -2 admin user revoke ann --attr dept:none
    run -1 admin user revoke admin
    run -1 admin user replace ann --out data/file
    run -0 admin user revoke ann --dry-run
    [ "$(journal_length)" = "$entries" ]
    restores data latest
}

@test "a revocation that fails says that the member stays out, and so does status" {
    needs_current_server suspensions
    run -1 admin user replace ann --out data/file/next.id
    says "ann has been suspended"
    says "reed user replace ann"
    is_out
    run -1 admin status
    says "1 unfinished revocation"
    run -1 --separate-stderr admin status --json
    holds '.suspensions | length == 1 and .[0].name == "ann" and .[0].purpose == "replace"'

    admin -q user replace ann --out next.id
    restores data latest -i next.id
    run -0 admin status --json
    holds '.suspensions == []'
}

@test "taking an attribute leaves a suspension of its own standing" {
    needs_current_server suspensions
    admin -q user grant ann dept:lab
    admin -q user suspend ann
    run -0 admin user revoke ann --attr dept:lab
    says "reed user resume ann"
    is_out
}

@test "user replace --dry-run names the vaults, and changes nothing" {
    find "$store"/keys -type f | sort >before
    run -0 admin user replace ann --dry-run
    says "would rekey vault ann"
    says "would replace the keys of ann"
    run -0 admin -q user replace ann --dry-run --out next.id --json
    holds '.dry_run and .identities == [] and [.vaults[].name] == ["ann"]'
    [ ! -e next.id ]
    run -1 admin user replace ann --dry-run --out data/file
    run -1 admin user replace nobody --dry-run
    run -2 admin user replace ann
    find "$store"/keys -type f | sort | diff before -
    restores data latest
}

@test "without a key manager, a revocation replaces the OPRF secret, and a vault's data is not stored again" {
    admin -q user add bo cy di --attr dept:lab --out-dir .
    run -0 admin -q user revoke cy --keep-oprf --json
    holds '.oprf_replaced == false'
    run -0 admin -q user revoke di --attr dept:lab --json
    holds '.oprf_replaced == false'
    run -0 admin user revoke bo
    if served; then
        [[ $output != *OPRF* ]]
    else
        says "no longer deduplicates"
    fi

    local stored
    stored=$(size_of "$store/containers")
    reed -q backup data --force
    reed -q backup data --cache-dir another-machine
    admin -q user replace ann --out next.id
    as next -q backup data
    [ "$(size_of "$store/containers")" = "$stored" ]
    restores data latest -i next.id
}
