# prune --max-unused and prune --dry-run.
# shellcheck disable=SC2154 # helpers.bash sets work and store
load helpers
load machines
load wrapped

setup() {
    begin_test
}

teardown() {
    end_test
}

# Leaves one container of which about a ninth is used only by a forgotten snapshot.
forget_a_little() {
    noise data/kept 2M
    noise data/passing 256K
    first=$(save data)
    rm data/passing
    reed -q backup data
    reed -q forget "$first"
}

@test "a share, a size or unlimited decides whether a container is rewritten" {
    begin_repository --keys chunk
    forget_a_little
    for limit in unlimited 100% 20.5% 1M; do
        run -0 admin prune --max-unused "$limit" --json
        holds '.bytes_unused > 250000 and .bytes_unused < 1048576'
    done
    for limit in 5% 100K 0% 0; do
        run -0 admin prune --max-unused "$limit" --dry-run --json
        holds '.repacked >= 1 and .bytes_freed > 250000 and .bytes_unused < 100000'
    done
    run -0 admin prune --max-unused 100K --json
    holds '.bytes_freed > 250000 and .bytes_unused <= 102400'
    restores data
}

# Prints a sample of the end of each object. A pack ends with a row of 36 bytes for each, and a trailer of 41.
sample_objects() {
    local pack size count row end
    for pack in "$store"/objects/*/*; do
        size=$(stat -c %s "$pack") end=0
        count=$(od -An -tu4 -j $((size - 41)) -N 4 "$pack")
        for ((row = size - 41 - 36 * count; row < size - 41; row += 36)); do
            end=$((end + $(od -An -tu4 -j $((row + 32)) -N 4 "$pack")))
            sample_of "$pack" $((end - 16)) && echo
        done
    done
}

# count_gone FILE: how many of its samples are nowhere in the store.
count_gone() {
    local sample gone=0
    while read -r sample; do
        is_stored "$sample" || gone=$((gone + 1))
    done <"$1"
    echo "$gone"
}

@test "0 leaves no unused byte, not even the object that held a tiny file" {
    begin_repository
    noise data/kept 1M
    mkdir data/many
    for n in $(seq 30); do echo "$SRANDOM$SRANDOM" >"data/many/$n"; done
    noise data/a 2K
    echo secret >data/tiny
    first=$(save data)
    sample_objects >samples
    rm data/tiny data/a
    reed backup data
    reed forget "$first"
    released=$(reed prune --max-unused unlimited --json | jq .objects)
    [ "$(count_gone samples)" -lt "$released" ]
    run -0 admin prune --max-unused 0 --dry-run --json
    holds '.repacked >= 1 and .bytes_freed < 20000'

    reed prune --max-unused 0
    [ "$(count_gone samples)" = "$released" ]
    run -0 admin prune --max-unused unlimited --json
    holds '.bytes_unused == 0'
    restores data
}

@test "forget --prune takes the limit, and a bad one stops it before it forgets" {
    begin_repository --keys chunk
    forget_a_little
    noise data/more 10K
    newest=$(save data)
    for limit in '' -1 101% -5% % 1.2.3% 5%% nan% 1e1% 5X none 99999999999999999999; do
        run -2 reed prune "--max-unused=$limit"
        says "--max-unused takes"
        run -2 reed forget "$newest" --prune "--max-unused=$limit"
    done
    run -0 reed forget "$newest" --dry-run --max-unused 0
    says "no effect without --prune"
    reed forget "$newest" --prune --max-unused 0
    run -0 admin prune --dry-run --max-unused unlimited --json
    holds '.bytes_released == 0 and .bytes_unused == 0'
}

@test "damage that keeps it from a limit is an error, until a repair" {
    begin_repository --keys chunk
    forget_a_little
    flip_byte "$(find "$store/containers" -type f -size +1000k)"
    run -1 reed prune --max-unused 0
    says "more stays unused than --max-unused allows"
    run -1 reed forget --keep-last 5 --prune --max-unused 1%
    reed prune --max-unused unlimited
    admin repair
    run -0 admin prune --max-unused 0 --json
    holds '.bytes_unused == 0'
}

# foresees COMMAND...: a dry run of that prune changes nothing, and has the figures of the real one.
foresees() {
    local foreseen
    stored_files >before
    foreseen=$("$@" --dry-run --json)
    stored_files | diff before -
    run -0 --separate-stderr "$@" --json
    holds --argjson dry "$foreseen" '
        def exact: {packages, objects, bytes_released, unfinished_backups, repacked, leftovers};
        $dry.dry_run and .bytes_released > 0 and exact == ($dry | exact) and .bytes_unused == $dry.bytes_unused and
        (.bytes_freed - $dry.bytes_freed | fabs) < 1000 and (.bytes_stored - $dry.bytes_stored | fabs) < 1000'
}

@test "a dry run changes nothing, and has the figures of the real one" {
    begin_repository --keys chunk
    forget_a_little
    mkdir -p "$store/containers/00"
    echo stray >"$store/containers/00/$(printf %032d 0)"
    echo unfinished >"$store/containers/00/$(printf %032d 1).tmp-0badf00d"
    run -0 admin prune --dry-run
    says "would release"
    says "would rewrite"
    foresees admin prune --max-unused 0 --abandon-after 0

    noise data/passing 256K again
    second=$(save data)
    reed rekey ann --data
    reed forget "$second"
    foresees admin prune --max-unused 0
}

@test "a dry run of a compaction counts the bundles that the real one replaces" {
    begin_repository
    mkdir data
    seq 100000 | split -b 4K -d -a 3 - data/
    first=$(save data)
    rm data/??[0-35-8]
    reed backup data
    reed forget "$first"
    stored_files >before
    run -0 reed prune --compact --dry-run
    says "would replace"
    bundles=$(reed prune --compact --dry-run --json | jq .bundles_replaced)
    stored_files | diff before -
    run -0 reed prune --compact --json
    holds --argjson bundles "$bundles" '$bundles > 0 and .bundles_replaced == $bundles'
}

@test "an owner's dry run is the same whatever other vaults hold and waste" {
    begin_repository
    forget_a_little
    alone=$(reed prune --dry-run --max-unused 0 --json)
    noise data/passing 256K
    noise other/file 1M
    admin backup data
    admin forget "$(admin backup other --json | jq -r .snapshot_id)"
    run -0 reed prune --dry-run --max-unused 0 --json
    [ "$output" = "$alone" ]
    holds '.bytes_released > 0 and keys == ["bytes_released", "dry_run", "objects", "packages", "snapshots_expired",
        "snapshots_kept", "unfinished_backups", "vaults_expired"]'
}
