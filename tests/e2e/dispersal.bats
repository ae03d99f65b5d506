# A repository on the directories a, b and c, of which two are needed.
# shellcheck disable=SC2154,SC2030,SC2031 # the helpers set the variables, and each test is a subshell
load helpers
load machines

setup() {
    begin_test
    begin_repository --data-store a --data-store b --data-store c --need 2
    make_tree data
    first=$(save data)
}

teardown() {
    end_test
}

has_margin() {
    run --separate-stderr admin check --json "${@:2}"
    holds --argjson margin "$1" '.dispersal.margin == $margin and .ok == ($margin == 1)'
}

@test "any two stores restore everything, and check says what is left" {
    run -0 admin check --read-data
    says "2 of the 3 stores are needed; the margin is 1"
    for site in a b c; do
        offline mv "$site" away
        on_new_machine restores data
        run -5 admin check
        says "$work/$site is gone or empty"
        says "the margin is 0"
        run -5 reed check --json
        offline mv away "$site"
        admin repair --quick
    done
    has_margin 1
    [ "$(size_of a/containers b/containers c/containers)" -lt $((5 * 1024 * 1024)) ]
}

@test "a store that gives wrong bytes for everything is done without, and then mended" {
    for site in a b; do
        offline find "$site" -type f ! -name label -exec shred -x -n 1 {} +
        on_new_machine restores data
        has_margin 0
        admin repair
        has_margin 1 --read-data
    done
    offline rm -r c
    restores data
}

@test "one wrong byte in a label or a share is found, and mended" {
    flip_byte b/dispersal/label
    run -5 admin check
    says "$work/b has 1 file wrong"
    admin repair --quick
    flip_byte "$(find c/containers -type f | head -n 1)"
    has_margin 1
    has_margin 0 --read-data
    holds '.dispersal.stores | map(.bad_files) == [0, 0, 1]'
    run -0 admin repair
    says "refilled $work/c with 1 file"
    has_margin 1 --read-data
}

@test "with two stores gone, nothing is given up" {
    offline bash -c 'mv b b.away && mv c c.away'
    run ! restores data
    has_margin -1
    run ! reed backup data
    says "a write needs 2 of the 3 stores"
    run -1 admin repair
    says "nothing is given up"
    [ ! -e b ]
    offline bash -c 'mv b.away b && mv c.away c'
    has_margin 1 --read-data
    restores data
}

@test "a repair on an empty mount point loses nothing that the disk has" {
    noise more/file 100K
    offline mv c away
    run -3 reed backup more
    offline bash -c 'mv away c && mv b away && mkdir b'
    run -5 admin repair
    run -5 admin repair
    says "nothing is given up"
    offline bash -c 'rm -r b && mv away b'
    admin repair
    has_margin 1 --read-data
    offline rm -r a
    restores more
}

@test "what only a lost store could restore is given up only on request" {
    noise more/file 100K
    offline mv c away
    run -3 reed backup more
    offline bash -c 'mv away c && rm -r b'
    run -5 admin repair --quick
    says "--despite-loss"
    has_margin -1
    run -5 reed repair
    says "--despite-loss"
    run admin repair --despite-loss --json
    holds '.repaired > 0 and .dispersal.margin == 1'
    restores data "$first"
    reed backup more
    restores more
}

@test "a store that goes from under a running server is left empty, and can be refilled" {
    rm -r c && mkdir c
    noise more/file 100K
    run -3 reed backup more
    [ -z "$(ls c)" ]
    admin repair --quick
    has_margin 1
    rm -r a && mkdir a
    run -1 reed backup data
    says "reed recover"
    [ -z "$(ls a)" ]
    admin repair --quick
    offline rm -r b
    restores more
}

@test "nothing comes back from a deciding store that is put back from an old copy" {
    cp -a a old
    reed backup data
    reed forget "$first"
    reed rekey ann
    offline bash -c 'rm -r a && mv old a'
    has_margin 0
    admin repair
    admin prune --abandon-after 0s
    diff <(cd a && find . -type f | sort) <(cd b && find . -type f | sort)
    has_margin 1 --read-data
    run ! restores data "$first"
}

@test "a write that misses a store exits 3, and so do later ones until a repair" {
    offline mv c away
    noise more/file 100K
    run -3 reed backup more
    says "$work/c is gone or empty"
    [ ! -e c ]
    offline mv away c
    run -3 reed backup more
    says "$work/c has missed writes"
    run -1 --separate-stderr reed status --json
    holds '(.ok | not) and (.store_trouble | endswith("c has missed writes"))'
    has_margin 0
    run -0 admin repair --quick --json
    holds '.bytes_read == 0 and .dispersal.stores[2].mended_files > 0'
    reed backup more
    offline rm -r b
    restores more
    restores data "$first"
}

@test "nothing is deleted, and no rekey ends, until every store has caught up" {
    noise more/file 1M
    reed backup more
    find a b c -path '*/objects/*' -type f -o -path '*/state/*' -type f | sort >old
    offline mv c away
    run -3 reed forget "$first" --prune
    run -3 reed rekey ann
    offline mv away c
    xargs ls <old >/dev/null
    run -1 --separate-stderr reed status --json
    holds '.vaults[0].rekey_unfinished'

    admin repair --quick
    while read -r file; do [ ! -e "$file" ]; done <old
    run -0 reed status
    [[ $output != *unfinished* ]]
    reed prune --max-unused 0
    [ "$(size_of a/containers b/containers c/containers)" -lt $((2 * 1024 * 1024)) ]
    has_margin 1 --read-data
    restores more
}

@test "a member who is revoked while a store is away is out at once" {
    admin -q user add bob --out bob.id
    reed -q rekey ann --policy bob
    offline mv b away
    run -3 admin user revoke bob
    run -4 as bob snapshots --vault ann
    offline mv away b
    admin repair
    has_margin 1
    restores data
}

@test "repair refills a replaced store, the deciding one too" {
    for site in b a; do
        offline rm -r "$site"
        run -0 admin repair
        says "refilled $work/$site"
        has_margin 1 --read-data
    done
    reed backup data
    offline rm -r c
    restores data "$first"
}

@test "recover names another deciding store, and the old one can come back" {
    offline mv a away
    run -1 reed backup data
    says "reed recover"
    run -3 on_store recover
    says "$work/b decides from now on"
    noise more/file 100K
    run -3 reed backup more

    offline mv away a
    has_margin 0
    admin repair
    has_margin 1 --read-data
    holds '.dispersal.stores | map(.decides) == [false, true, false]'
    offline rm -r b
    restores more
}

@test "a new machine needs only two stores, and a lost one is replaced by another place" {
    if served; then stop depot; fi
    rm -r repo a
    export REED_REPO=$work/new
    run -10 admin -r b snapshots
    says "one of the stores of a dispersed repository"
    cp -a b rotten
    shred -x -n 1 rotten/{,spare/}dispersal/label
    run -2 admin -r rotten recover
    says "one of the stores of a dispersed repository"
    run -2 admin -r b recover
    run -2 admin recover --data-store b --data-store c
    says "dispersed over 3 stores"
    run -3 on_new_machine admin recover --data-store d --data-store c --data-store b
    restores data
    admin repair
    has_margin 1 --read-data
    rm -r c
    restores data
}

@test "an erase is not complete while a store is behind, and a prune finishes it after the repair" {
    noise data/scan 1M
    reed backup data
    stored=$(size_of a/containers)
    offline mv c away
    run -3 --separate-stderr reed erase scan --yes --json
    holds '.complete == false'
    offline mv away c
    [ "$(size_of a/containers)" -ge "$stored" ]

    admin repair --quick
    reed status --json | jq -e '.vaults[0].fallbacks'
    reed prune
    reed status --json | jq -e '.vaults[0] | has("fallbacks") | not'
    [ "$(size_of a/containers)" -lt $((stored - 500 * 1024)) ]
}

@test "a data rekey, a new line and a mirror all work on shares" {
    reed rekey ann --data
    offline bash -c 'rm -r {a,b,c}/{journal,spare/journal}'
    offline on_store recover
    restores data
    run -2 on_store mirror b/mirror
    offline rm -r c
    on_store mirror offsite
    REED_REPO=$work/offsite restores data
}
