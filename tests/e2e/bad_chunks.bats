# No snapshot is reported saved that would not restore, and data that is known to be bad is never used again.
load helpers

setup() {
    begin_test
    if [[ $BATS_TEST_DESCRIPTION == "in format 1"* && -z ${REED_SERVICES-} ]]; then
        begin_repository --format 1
    else
        begin_repository
    fi
    mkdir data
    seq 300000 >data/numbers
    let_files_age data
}

teardown() {
    end_test
}

rot() {
    printf damage | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

@test "a chunk that is compressed wrongly is caught before the upload" {
    TEST_ZSTD=wrong run -1 reed backup data
    says "a chunk was compressed wrongly"
    [ "$(size_of "$store/containers")" = 0 ]
    run -0 reed snapshots --json
    holds 'length == 0'
    reed backup data
    restores data
}

@test "a directory that is compressed wrongly is stored uncompressed" {
    mkdir names
    (cd names && seq -f 'a-long-name-%g' 100 | xargs touch)
    TEST_ZSTD=wrong reed backup names --no-extra-verify
    restores names
}

@test "in format 1, a chunk that was stored wrong is not used again, by any cache, and no healing is promised" {
    needs_current_server "a list of suspect data"
    TEST_ZSTD=wrong reed backup data --no-extra-verify
    cp -a cache second-machine
    run -5 --separate-stderr reed check --read-data --json
    holds '.damaged_snapshots[0].beyond_healing'
    run -0 reed repair
    says "No backup can mend this snapshot"
    for cache in third-machine second-machine cache; do
        XDG_CACHE_HOME=$work/$cache reed backup data
        restores data
    done
    run -5 reed check
    says "No backup can mend this snapshot"
}

@test "a chunk that was stored wrong is stored anew, by any cache, and that heals the old snapshot" {
    needs_current_server "substitutions"
    old=$(TEST_ZSTD=wrong save data --no-extra-verify)
    cp -a cache second-machine
    run -5 --separate-stderr reed check --read-data --json
    holds '.damaged_snapshots[0].beyond_healing | not'
    run -0 reed repair
    says "mends the older ones"
    for cache in third-machine second-machine cache; do
        XDG_CACHE_HOME=$work/$cache reed backup data
        restores data
        restores data "$old"
    done
    reed check --read-data
    run -0 reed repair
    says "by copies of their data"
    reed prune
    restores data "$old"
}

@test "a write-only host stops using a chunk that an admin's restore found wrong" {
    needs_current_server "a list of suspect data"
    admin user add web --write-only --vault servers --out web.id
    admin rekey servers --policy ann
    TEST_ZSTD=wrong as web backup data --no-extra-verify
    run -5 reed restore latest --vault servers --target out
    as web backup data
    restores data latest --vault servers
}

@test "rotten data that a check has found is stored anew without a repair" {
    needs_current_server "a list of suspect data"
    admin user add op --attr role:operator --out op.id
    old=$(save data)
    rot "$(echo "$store"/containers/*/*)" 1000
    run -5 as op check --read-data
    run -0 reed backup --json data
    holds '.bytes_uploaded > 0 and .bytes_uploaded < 100000'
    restores data "$old"
    reed repair
    reed check --read-data
}

@test "another vault's upload is not dropped in favour of data that is known to be rotten" {
    needs_current_server "a list of suspect data"
    admin user add bo --out bo.id
    reed backup data
    rot "$(echo "$store"/containers/*/*)" 1000
    run -5 reed check --read-data
    as bo backup data
    REED_IDENTITY=bo.id restores data
}

@test "rotten metadata that a reader has met is stored anew without a repair" {
    needs_current_server "a list of suspect data"
    old=$(save data)
    rot "$(echo "$store"/objects/*/*)" 200
    run -5 reed restore latest --target out
    reed backup data
    restores data "$old"
}

@test "where the server cannot mark rotten data, a reader says so, and a repair and a backup still heal it" {
    [ -n "${REED_SERVICES-}" ] || skip "only release 1.0's server is like that"
    old=$(save data)
    rot "$(echo "$store"/containers/*/*)" 1000
    run -5 reed restore latest --target out
    says "later backups may use the damaged data again"
    run -5 reed check --read-data
    reed repair
    reed backup data
    reed check --read-data
    restores data "$old"
}

@test "a false alarm loses nothing" {
    old=$(save data)
    mv "$store/containers" containers
    mv "$store/objects" objects
    mkdir "$store/containers" "$store/objects"
    run -5 reed check
    cp -a containers objects "$store/"
    restores data "$old"
    reed backup data
    reed prune
    reed check --read-data
    restores data "$old"
}

@test "in format 1, with another zstd a new snapshot is whole, and check stops promising to heal the old one" {
    old=$(save data)
    rm "$store"/containers/*/*
    run -0 reed repair
    says "may mend the older ones"
    TEST_ZSTD=other reed backup data
    restores data
    run -5 reed check --read-data
    says "snapshot ${old:0:8} of vault ann is damaged"
    says "No backup can mend this snapshot"
    [[ $output != *"may mend"* ]]
}

@test "with another zstd a backup heals the old snapshot, and after a repair a check without keys sees that" {
    needs_current_server "substitutions"
    admin user add op --attr role:operator --out op.id
    old=$(save data)
    rm "$store"/containers/*/*
    reed repair
    new=$(TEST_ZSTD=other save data)
    reed forget "$new" --prune
    restores data "$old"
    reed check
    run -5 as op check
    reed repair
    as op check --read-data
}
