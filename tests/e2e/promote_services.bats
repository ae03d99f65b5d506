# Promoting a copy of a repository that has a server and key managers.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load helpers
load promotion

setup() {
    begin_test
    begin_team
    serve_repository
    backs_up web
}

teardown() {
    end_test
}

copy_store() {
    stop depot
    make_copy
    start_server
}

lose_server() {
    stop depot
    lose_original
}

add_manager() {
    admin -q service add "$1" --role keyd --address "127.0.0.1:$(free_port)" --out "$1.id"
    start_manager "$1"
}

start_manager() {
    start "$1" reed keyd -i "$1.id" --state "$1.state"
}

# has_heard NAME: that key manager is at the newest roster in the store.
has_heard() {
    local newest
    newest=$(find "$store/keys/rosters" -type f | wc -l)
    grep -q "now at roster $newest\$" "$1.log"
}

@test "a server that still answers stops the promotion" {
    copy_store
    run -1 reed -r copy recover --promote
    says "server depot still answers"
    run -1 promote
    backs_up web
    run -2 admin recover --promote
}

@test "the key manager alone knows enough, across a restart, and the admin hears whom to add again" {
    copy_store
    elsewhere -q user revoke bo
    elsewhere -q user add db --write-only --vault lab --out db.id
    backs_up web
    stop keys
    start_manager keys
    lose_server
    run -0 --separate-stderr promote --json
    holds '.newest_source == "key manager keys" and .servers == ["depot"]'
    noted removals bo removed
    noted to_add_again db access_lost
    start_server
    backs_up web
    run -4 at db backup data
    admin -q rekey lab --writers 'dept:lab or web or db'
    backs_up db
}

@test "a key manager that is down is named, and what it knew is repeated once it is back" {
    copy_store
    elsewhere -q user revoke bo
    elsewhere -q user add cy --out cy.id
    stop keys
    lose_server
    run -1 promote
    says "key manager keys"
    says "--despite-unreachable"
    run -0 --separate-stderr promote --despite-unreachable --json
    holds '.unreached == ["keys"]'

    start_manager keys
    start_server
    eventually grep -q 'does not account for' depot.log
    stop depot
    run -0 promote
    says "bo stays removed"
    says "reed user add cy"
    start_server
    admin -q user add di --attr dept:lab --out di.id
    backs_up di
    backs_up web
}

@test "threshold key managers go on, also those that the copy does not know" {
    copy_store
    add_manager keys2
    add_manager keys3
    elsewhere -q service threshold 2 --new-secret
    eventually has_heard keys3
    backs_up web
    lose_server
    XDG_STATE_HOME=$work/new.state promote -q
    start_server
    stop keys
    backs_up web
    run -0 admin service list
    says "2 of the 3"
}

@test "a dealing that the promotion missed is made anew" {
    add_manager keys2
    add_manager keys3
    eventually has_heard keys3
    copy_store
    elsewhere -q service threshold 2 --new-secret
    elsewhere -q service remove keys3
    backs_up web
    lose_server
    for manager in keys keys2 keys3; do
        stop "$manager"
    done
    promote -q --despite-unreachable
    start_manager keys
    start_manager keys2
    run -0 --separate-stderr promote --json
    noted removals keys3 removed
    start_server
    backs_up web
    run -0 admin service list
    says "2 of the 2"
}

@test "a key manager stops an authority from before a rotation" {
    copy_store
    cp authority stolen
    elsewhere -q authority rotate --keep-passphrase 2>/dev/null
    lose_server
    run -4 promote --authority stolen --despite-unreachable
    says "was rotated"
    promote -q
    start_server
    backs_up web
}
