load helpers

setup() {
    begin_test
    begin_repository
    admin -q user add bo cy --attr dept:lab --out-dir .
    noise data/file 100K
    reed -q vault create lab --policy bo
    reed -q backup data --vault lab
}

teardown() {
    end_test
}

put_back() {
    rm -rf repo
    cp -a "$1" repo
}

@test "vaults are made, shown, listed and deleted by those who may" {
    run -0 as bo vault show lab --json
    holds '{name, owner, policy, writers, epoch, readers, oldest_epoch} == {name: "lab", owner: "ann",
        policy: "ann or role:admin or bo", writers: "ann", epoch: 1, readers: ["admin", "ann", "bo"], oldest_epoch: 1}'
    run -0 as cy vault list --json
    holds '. == []'
    run -4 as cy vault show lab
    run -4 as bo backup data --vault lab
    run -1 reed vault show nothing
    run -1 as cy vault create lab
    run -2 reed vault create ../up
    run -4 reed vault create bo
    run -4 reed vault create gift --owner bo
    admin -q vault create gift --owner bo --writers dept:lab
    as cy -q backup data --vault gift
    run -4 as cy restore latest --vault gift --target out
    run -0 as bo vault list --json
    holds 'map(.name) == ["gift", "lab"]'

    run -4 as bo vault delete lab --yes
    run -2 setsid -w reed vault delete lab
    reed -q vault delete lab --yes
    run -1 as bo snapshots --vault lab
    run -4 as cy vault create lab
    reed -q vault create lab
    run -0 reed audit --user bo --json
    holds 'length == 1 and .[0].until_epoch == 2'
}

@test "a rekey tells who gains and loses, and is active unless it is lazy" {
    run -4 as bo rekey lab
    run -0 reed rekey lab --policy cy --dry-run
    says "gains access: cy"
    says "loses access: bo"
    run -0 reed rekey lab --writers bo --lazy --json
    holds '.epoch == 2 and .objects == 0 and (.new_chain | not)'
    run -0 reed rekey lab --policy cy --lazy --json
    holds '.gained == ["cy"] and .lost == ["bo"]'
    run -0 reed vault show lab --json
    holds '.epoch == 3 and .oldest_epoch == 1 and .writers == "ann or bo"'
    run -4 as bo restore latest --vault lab --target out
    as bo -q backup data --vault lab
    run -0 reed rekey lab --new-chain --json
    holds '.new_chain and .objects > 0'
    run -2 reed rekey lab --owner nobody
    run -0 reed rekey lab --owner bo
    says "have bo run: reed rekey lab"
    run -4 reed rekey lab
    run -0 as bo vault show lab --json
    holds '.epoch == 5 and .oldest_epoch == 5 and .readers == ["admin", "bo", "cy"] and (.rekey_unfinished | not)'
    restores data latest -i cy.id --vault lab
}

@test "a rekey drops an object that does not open, finishes, and says so" {
    local pack
    pack=$(find repo/objects -type f)
    chmod u+w "$pack"
    printf 12345678 | dd of="$pack" bs=1 seek=8 conv=notrunc status=none
    run -5 admin user revoke bo
    says "1 damaged object"
    [ ! -e "$pack" ]
    reed -q backup data --vault lab
    restores data latest --vault lab
}

@test "a store that is put back from a copy is refused until the pins are deleted" {
    offline cp -a repo before
    reed -q rekey lab --policy cy
    offline put_back before
    run -5 reed backup data --vault lab
    says "rolled back"
    XDG_STATE_HOME=$PWD/elsewhere reed -q rekey lab --lazy
    run -5 reed backup data --vault lab
    says forked
    rm -r "$XDG_STATE_HOME"
    reed -q backup data --vault lab
    admin -q user add di --out di.id
    offline put_back before
    run -5 reed snapshots
    says "the roster was rolled back"
    XDG_STATE_HOME=$PWD/fresh run ! as di snapshots
}

@test "a vault's pin outlasts the pinning of a new root, and one that cannot be read is no excuse" {
    admin -q authority rotate --keep-passphrase
    offline cp -a repo before
    reed -q rekey lab --policy cy
    reed -q identity pin
    offline put_back before
    run -5 reed backup data --vault lab
    says "rolled back"
    truncate -s 8M state/reed/*/vault-lab
    run -1 reed backup data --vault lab
    says "vault-lab"
}

@test "the store's word does not reorder an owner's snapshots" {
    reed -q backup data --vault lab --time 2001-01-01
    local backdated
    backdated=$(find "$store/snapshots" -type f -printf '%T@ %p\n' | sort -n | tail -1 | cut -d' ' -f2)
    printf '\0' | dd of="$backdated" bs=1 seek=$(($(stat -c %s "$backdated") - 1)) conv=notrunc status=none
    offline on_store -q recover
    run -0 reed snapshots --json
    holds 'length == 2 and (.[0].time | startswith("2001"))'
}

@test "a member's key records are limited, and an admin's are not" {
    sqlite3 -cmd '.timeout 9000' "$store/catalog.db" 'UPDATE signers SET records = 99999'
    reed -q rekey lab --lazy
    run -1 reed rekey lab --lazy
    says "limit of 100000 key records"
    run -1 reed vault create more
    admin -q rekey lab
    admin -q user replace ann --out next.id
    as next -q rekey lab --lazy
    sqlite3 -cmd '.timeout 9000' "$store/catalog.db" 'UPDATE signers SET bytes = 64 << 20'
    run -1 as next rekey lab --lazy
}

@test "a prune that is behind by a rekey leaves the newer key state alone" {
    local newer=("$store"/keys/vaults/*/state)
    touch "${newer[0]}"/{0000000001,0000000002}-0
    reed -q prune
    [ ! -e "${newer[0]}/0000000001-0" ]
    [ -e "${newer[0]}/0000000002-0" ]
    reed -q rekey lab --lazy
    [ "$(find "${newer[0]}" -type f | wc -l)" = 1 ]
}
