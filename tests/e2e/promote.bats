# Promoting a copy of a repository in a directory.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load helpers
load promotion

setup() {
    begin_test
    begin_team
    backs_up web
}

teardown() {
    end_test
}

@test "every removal is kept, newcomers stay, and nobody touches their state or identity" {
    admin -q user add cy di --attr dept:lab --attr role:admin --out-dir .
    forgotten=$(at bo backup data --vault lab --json | jq -r .snapshot_id)
    make_copy
    at ann -q forget "$forgotten" --vault lab
    admin -q user revoke bo
    admin -q user revoke cy --attr role:admin
    cp di.id old-di.id
    admin -q user replace di --out di.id
    admin -q user add eve --attr dept:lab --out eve.id
    admin -q user suspend cy
    backs_up web
    backs_up eve
    lose_original

    run -5 at web backup data
    says "reed recover --promote"
    before=$(find "$store" -type f -exec md5sum {} + | sort)
    run -0 promote --dry-run
    says "bo stays removed"
    says "would rekey vault lab"
    [ "$before" = "$(find "$store" -type f -exec md5sum {} + | sort)" ]

    run -0 --separate-stderr promote --json
    noted removals bo removed
    noted removals cy attribute_taken
    noted removals cy suspended
    noted removals di keys_replaced
    noted kept eve member_kept
    noted lost_vaults lab rekeys_lost
    holds '.to_add_again == [] and .newest_source == "this machine" and all(.vaults[]; .new_chain)'
    for shut_out in bo old-di cy; do
        run -4 at "$shut_out" snapshots --vault lab
    done
    for member in web eve di; do
        backs_up "$member"
    done
    at ann -q ls "$forgotten" --vault lab >/dev/null
    admin -q check --read-data
    admin -q audit >/dev/null

    mv "$store" promoted
    mv lost "$store"
    run -5 at web backup data
    run -5 admin snapshots --vault lab
}

@test "caches that know more than the copy lead to a snapshot that restores" {
    make_copy
    noise data/unsaved 2M
    let_files_age data
    at web -q backup data
    at ann -q backup data --vault lab
    lose_original
    promote -q
    backs_up web
    backs_up ann
    admin -q check --read-data
}

@test "a reader whom the owner dropped after the copy stops the backups of those who saw it, until that is repeated" {
    make_copy
    at ann -q rekey lab --policy ann
    backs_up web
    lose_original
    promote -q

    run -5 at web backup data
    says "saw bo lose access to vault lab"
    at ann -q rekey lab --lazy
    run -5 at ann backup data --vault lab
    remedy=${output##*change: reed }
    eval "at ann -q $remedy"
    run -4 at bo snapshots --vault lab
    at ann -q rekey lab --lazy --policy dept:lab
    backs_up web
    backs_up ann
}

@test "what the admin's machine has seen of the vaults is repeated" {
    at bo -q backup data
    make_copy
    at ann -q rekey lab --policy ann
    admin -q vault delete bo --yes
    admin -q user add db --write-only --vault databases --out db.id
    at db -q backup data
    admin -q vault list >/dev/null
    lose_original
    run -0 --separate-stderr promote --json
    noted lost_vaults lab rekeys_lost
    noted lost_vaults bo undeleted
    noted lost_vaults databases emptied
    run -4 at bo snapshots --vault lab
    backs_up ann
    at db -q backup data
    at bo -q backup data
    restores data latest --vault databases
}

@test "a vault that only its own members knew is lost, and nobody else gets its name" {
    admin -q user add db --write-only --vault lab --out db.id
    make_copy
    at ann -q vault create notes --writers db
    at db -q backup data --vault notes
    at ann -q backup data
    lose_original
    promote -q

    run -0 at ann backup data
    says "vault ann was made after the copy"
    run -1 at db backup data --vault notes
    says "reed vault create notes --writers db"
    at bo -q vault create notes --writers db
    run -5 at db backup data --vault notes
    says "bo has made another"
    admin -q vault delete notes --yes
    admin -q vault create notes --writers db
    at db -q backup data --vault notes
}

@test "a revocation that the promotion missed stops those who saw it, and a second promotion repeats it" {
    admin -q user add cy di --attr dept:lab --out-dir .
    make_copy
    elsewhere -q user revoke bo
    elsewhere -q user revoke cy --attr dept:lab
    elsewhere -q user replace di --out di.id
    elsewhere -q user add eve --attr dept:new --out eve.id
    elsewhere -q user grant ann dept:new
    backs_up web
    lose_original
    promote -q
    admin -q user add flo --attr dept:lab --out flo.id

    run -5 at web backup data
    says "reed -r STORE recover --promote --seen COPY"
    run -4 at di snapshots --vault lab
    run -2 promote --seen nowhere
    run -0 --separate-stderr promote --seen web.state/reed/* --json
    noted removals bo removed
    noted removals cy attribute_taken
    noted removals di keys_replaced
    noted to_add_again eve member_lost
    noted to_add_again ann grant_lost
    jq -r '.to_add_again[].command' <<<"$output" >again.sh
    bash -e again.sh
    run -4 at bo snapshots --vault lab
    run -4 at cy snapshots --vault lab
    for member in web di flo; do
        backs_up "$member"
    done
    at eve -q backup data
    elsewhere -q user revoke flo
    backs_up web
    admin -q check
}

@test "after a rotation only the new authority promotes" {
    admin -q authority export --remove authority
    export REED_AUTHORITY=$work/authority
    make_copy
    cp authority stolen
    admin -q authority rotate --keep-passphrase 2>/dev/null
    backs_up web
    lose_original
    run -4 promote --authority stolen
    says "the authority was rotated"

    cp -a "$store" thiefs
    XDG_STATE_HOME=$work/thief.state reed -q -r thiefs recover --promote --authority stolen
    run -5 at web -r thiefs backup data
    run -0 --separate-stderr promote --json
    holds '.rotated'
    backs_up web
    run -4 admin user add cy --out cy.id --authority stolen
}

@test "a rotation of which only the authority knows is repeated" {
    admin -q authority export --remove authority
    export REED_AUTHORITY=$work/authority
    make_copy
    elsewhere -q user revoke bo
    elsewhere -q authority rotate --keep-passphrase 2>/dev/null
    backs_up web
    lose_original
    run -0 --separate-stderr promote --json
    holds '.rotated'
    run -5 at web backup data
    promote -q --seen web.state/reed/*
    backs_up web
    run -4 at bo snapshots --vault lab
}

@test "an authority that was rotated away gets nobody's place by a lost line of its own" {
    promote -q
    make_copy
    admin -q authority rotate --keep-passphrase 2>/dev/null
    XDG_STATE_HOME=$work/forged admin -q -r copy user replace bo --out thief.id
    run -0 promote --seen forged/reed/*
    says "whoever has the old authority could have signed it"
    says "bo stays removed"
    run -4 at thief snapshots --vault lab
    backs_up web
}

@test "only an admin who is still one promotes" {
    admin -q user add cy di --attr role:admin --out-dir .
    make_copy
    admin -q user revoke cy 2>/dev/null
    admin -q user suspend di
    admin -q user add eve --attr role:admin --out eve.id
    lose_original
    for refused in ann cy di; do
        run -4 as "$refused" recover --promote
    done
    REED_PASSWORD=wrong run ! promote
    run -1 grep promoting "$store/config"
    as eve -q recover --promote
    backs_up web
}

@test "promoting the live repository, and promoting twice, lose nothing" {
    promote -q
    promote -q
    backs_up web
    run -0 at ann snapshots --vault lab --json
    holds 'length == 2'
    admin -q check --read-data
    run -2 admin recover --dry-run
}

@test "a copy by hand never writes to the stores that its config names, or to files that it shares" {
    reed -q -r split init --data-store "$work/data-store" --key-store "$work/key-store"
    reed -q -r split backup data
    cp -a split split-copy
    cp -a data-store data-copy
    cp -a key-store key-copy
    cp -al "$store" linked
    before=$(find split data-store key-store "$store" -type f -exec md5sum {} + | sort)
    run -2 reed -r split-copy recover --promote
    says "--data-store"
    reed -q -r split-copy recover --promote --data-store "$work/data-copy" --key-store "$work/key-copy"
    reed -q -r linked recover --promote
    REED_REPO=$work/split-copy restores data
    [ "$before" = "$(find split data-store key-store "$store" -type f -exec md5sum {} + | sort)" ]
}

@test "format 1 is told what to do" {
    reed -q -r old init --format 1
    run -2 reed -r old recover --promote
    says "reed upgrade"
    reed -q -r old upgrade
    reed -q -r old recover --promote
    reed -q -r old backup data
}
