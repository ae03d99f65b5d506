load helpers

setup() {
    begin_test
    begin_repository
    noise data/file 100K
}

teardown() {
    end_test
}

# reads NAME VAULT: the member restores data/ from it.
reads() {
    restores data latest -i "$1.id" --vault "$2"
}

# is_refused NAME VAULT
is_refused() {
    run -4 as "$1" restore latest --vault "$2" --target refused
    [ ! -e refused ]
}

@test "user add writes private identities, and refuses what would clash" {
    run -0 admin user add bo cy --attr dept:lab --attr site:hk --out-dir ids --json
    holds '.identities == [{name: "bo", file: "ids/bo.id"}, {name: "cy", file: "ids/cy.id"}]'
    [ "$(stat -c %a ids/bo.id)" = 600 ]
    run -0 env -u REED_REPO -u REED_PASSWORD reed -i ids/bo.id user list --json
    holds 'map(.name) == ["admin", "ann", "bo", "cy"] and .[3].attributes == ["dept:lab", "site:hk"]'
    run -1 admin user add bo --out again.id
    says "called bo already"
    run -1 admin user add di --out ann.id
    says "may hold keys"
    run -2 admin user add 'd i' --out di.id
    run -2 admin user add OR --out di.id
    run -2 admin user add di --attr lab --out di.id
    run -2 admin user add di ed --out di.id
    run -2 admin user add di
    run -2 admin user add di --write-only --out di.id
    run -2 admin user add di --public-key ann.id --passphrase --out di.id
    REED_NEW_PASSWORD='' run -1 admin user add di --passphrase --out di.id
    run -4 reed user add di --out di.id
    REED_PASSWORD=wrong run -12 admin user add di --out di.id
    [ ! -e di.id ]
    [ ! -e again.id ]
    run -0 reed user list
    [ "${#lines[@]}" = 5 ]
}

@test "a member who makes their own keys joins, locks them, and replaces them" {
    echo 'her own' >secret
    reed -q identity new --out di.id --new-password-file secret
    run -1 reed identity new --out di.id
    run -4 as di snapshots
    admin -q user add di --public-key di.id.pub --out di.pin
    run -1 grep seed di.pin di.id.pub
    run -1 reed identity pin di.pin
    as di -q identity pin di.pin
    run -0 as di identity show --json
    holds '.name == "di" and .locked and (tostring | contains("seed") | not)'
    run -12 as di backup data
    REED_NEW_PASSWORD='' as di -q identity passwd --password-command 'cat secret'
    as di -q backup data
    as di -q identity set-repo elsewhere
    run -10 env -u REED_REPO reed -i di.id snapshots

    reed -q identity new --out next.id
    run -1 admin user replace di --public-key di.id.pub --out next.pin
    admin -q user replace di --public-key next.id.pub --out next.pin --lazy
    run -0 admin -q user replace di --public-key next.id.pub --out next.pin --json
    holds '.vaults[0] | .name == "di" and .objects > 0'
    as next -q identity pin next.pin
    reads next di
    is_refused di di
}

@test "a write-only host adds snapshots and does nothing else" {
    admin -q user add nas --write-only --vault ann --out nas.id
    as nas -q backup data
    reads ann ann
    is_refused nas ann
    run -4 as nas forget --keep-last 1
    run -4 as nas rekey ann
    run -4 as nas vault create own
    run -4 as nas vault delete ann --yes
    run -2 reed rekey ann --policy nas
    says "cannot be a reader"
    admin -q user replace nas --out next.id
    run -4 as nas backup data
    as next -q backup data
    run -0 reed snapshots --json
    holds 'map(.user) == ["nas", "nas"]'
}

@test "attributes are granted and revoked, and the audit tells when and by whom" {
    admin -q user add bo cy --attr dept:lab --out-dir .
    reed -q vault create lab --policy 'dept:lab and 1 of (role:admin, dept:lab)'
    reed -q backup data --vault lab
    reed -q backup data
    reads bo lab
    is_refused bo ann
    run -0 admin user revoke bo --attr dept:lab --dry-run --json
    holds '.dry_run and (.vaults | map(.name)) == ["lab"]'
    reads bo lab
    run -0 admin user revoke bo --attr dept:lab --json
    holds '.vaults | length == 1 and .[0].epoch == 2 and .[0].objects > 0'
    is_refused bo lab
    reads cy lab
    run -2 admin user revoke bo --attr dept:typo
    run -0 admin user grant bo dept:lab site:hk --json
    holds '.attributes == ["dept:lab", "site:hk"]'
    reads bo lab

    run -0 reed audit --vault lab --user bo --json
    holds 'length == 2 and (.[0] | .granted_by == "ann" and .from_epoch == 1 and .ended_by == "admin" and
        .until_epoch == 2) and (.[1] | .granted_by == "admin" and .from_roster > 0 and .until == null)'
    run -0 as cy audit --at now --json
    holds 'map(.vault + " " + .user) | sort == ["lab admin", "lab ann", "lab bo", "lab cy"]'
    run -0 reed audit --at 2001-01-01 --json
    holds '. == []'
    run -1 reed audit --user nobody
    run -2 reed audit --at never
}

@test "a member leaves, their vaults pass on, and a namesake inherits nothing" {
    admin -q user add bo --out bo.id
    as bo -q backup data
    reed -q vault create lab --policy bo --writers bo
    as bo -q backup data --vault lab
    run -2 admin user revoke bo --transfer-to bo
    run -1 admin user revoke nobody
    run -0 admin user revoke bo --transfer-to ann --json
    holds '.vaults | map([.name, .new_owner]) == [["bo", "ann"], ["lab", null]]'
    is_refused bo lab
    reads ann bo
    reads ann lab
    run -0 reed user list --all --json
    holds '.[2] | .name == "bo" and .revoked'
    run -0 admin user revoke bo
    says "revoked already"

    admin -q user add bo --out bo.id
    is_refused bo lab
    is_refused bo bo
    as bo -q backup data
    run -0 as bo snapshots --json
    holds 'length == 1 and .[0].vault != "bo"'
    admin -q check
}

@test "the founder leaves, and the authority is rotated under a new passphrase" {
    reed -q backup data
    admin -q authority export stolen
    run -1 admin user revoke admin
    says "last admin"
    admin -q user grant ann role:admin
    run -1 reed user revoke ann
    says "cannot revoke themselves"
    run -0 reed user revoke admin
    says "reed authority rotate"
    run -4 admin snapshots
    echo 'battery staple' >new
    run -0 reed authority rotate --new-password-file new --json
    holds '.generation == 2 and .vaults[0].new_chain'
    local root
    root=$(jq -r .root_key <<<"$output")
    run -12 reed user add bo --out bo.id
    run -4 reed user add bo --out bo.id --authority stolen
    says "was rotated since"
    reed -q user add bo --out bo.id --authority-password-file new
    run -5 reed identity pin "$(printf %064d 1)"
    run -0 reed identity pin "$root" --json
    holds ".root_key == \"$root\""
    reads ann ann
    noise data/more 100K
    reed -q backup data
    reed -q check --read-data
}

@test "the authority changes its passphrase and leaves the store" {
    REED_NEW_PASSWORD='' run -1 admin authority passwd
    REED_NEW_PASSWORD=second admin -q authority passwd
    run -12 admin snapshots
    echo second >second
    export REED_PASSWORD_FILE=second
    run -1 admin authority export data/file
    on_store -q authority export --remove kept
    [ "$(stat -c %a kept)" = 600 ]
    run -1 env -u REED_AUTHORITY -u REED_IDENTITY reed snapshots
    says "--authority"
    run -0 admin --authority kept identity show --json
    holds '.name == "admin"'
}

@test "no passphrase or private key reaches a log, a file or a backup's command" {
    {
        admin -v user add bo cy --out-dir . --new-password-file <(echo 'shared secret')
        REED_PASSWORD='shared secret' as cy -v backup --stdin-from-command -- sh -c 'env; ulimit -Hc'
        reed -v backup data
        reed -v rekey ann
        reed -v identity show
    } >commands.log 2>&1
    admin dump latest /stdin --vault cy >environment
    [ "$(tail -n 1 environment)" = 0 ]
    run -0 grep -rlF -e 'correct horse' -e 'shared secret' -e "$(jq -r .seed ann.id)" .
    [ "$output" = ./ann.id ]
}

@test "nobody captures another's backups with a vault that admits them as a writer" {
    admin -q user add mal bo --out-dir .
    admin -q user add nas --write-only --vault servers --out nas.id
    as mal -q vault create aaa --writers nas
    run -2 admin user replace nas --out next.id
    says "name its own with --vault"
    run -0 admin user replace nas --vault servers --out next.id
    says "backs up into vault servers, which admin owns"
    as next -q backup data
    run -0 as mal snapshots --json
    holds '. == []'

    as mal -q vault create web
    run -0 admin user add web --write-only --vault web --out web.id
    says "which mal owns"

    as bo -q backup data
    admin -q user revoke bo
    admin -q user add bo --out bo.id
    as mal -q vault create "$(jq -r .vault bo.id)" --writers bo
    run -5 as bo backup data
    says "was made for mal"
    as bo -q identity pin --vault "$(jq -r .vault bo.id)"
    as bo -q backup data

    admin -q vault delete servers --yes
    run -4 as mal vault create servers --writers nas
    says "only its owner or an admin"
    # As if mal could write to the catalog, and the host had lost its pins.
    sqlite3 -cmd '.timeout 9000' "$store/catalog.db" "DELETE FROM vaults WHERE CAST(name AS text) = 'servers'"
    rm -r state
    as mal -q vault create servers --writers nas
    run -5 as next backup data
    says "was made for mal"
}

@test "damage stops a revocation that would make it permanent, unless the admin insists" {
    reed -q backup data
    reed -q rekey ann --lazy
    local copies
    mapfile -t copies < <(copies_of "$store"/keys/vaults/*/records/0000000001)
    cp "${copies[0]}" whole
    offline truncate -s 100 "${copies[@]}"
    run -5 admin user replace ann --out next.id
    says "--despite-damage"
    offline cp whole "${copies[0]}"
    admin -q user resume ann
    reads ann ann
    offline truncate -s 100 "${copies[@]}"
    run -5 admin user revoke ann --despite-damage
    says "the roster has changed"
    run -4 reed snapshots
}

@test "damage to one copy of a key record stops no revocation, and loses nothing" {
    needs_current_server "spare copies"
    reed -q backup data
    reed -q rekey ann --lazy
    offline truncate -s 100 "$store"/keys/vaults/*/records/0000000001
    admin user replace ann --out next.id
    REED_IDENTITY=next.id restores data
    run -4 reed snapshots
}

@test "an addition that fails leaves no keys in the store" {
    find "$store/keys/members" -type f | sort >before
    run -1 admin user add eve --attr role:admin --out data/file/eve.id
    find "$store/keys/members" -type f | sort | diff - before
}

@test "only its owner and group can read the authority in the store" {
    (umask 0 && env -u REED_AUTHORITY reed -q -r other init)
    [ "$(stat -c %a other/keys/authority/*)" = 660 ]
}
