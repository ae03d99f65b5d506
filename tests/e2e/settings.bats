# The paper's configurations.
load helpers

setup() {
    begin_test
}

teardown() {
    end_test
}

# Two users store one tree once, and it survives a rekey.
works_with() {
    begin_repository "$@"
    make_tree data
    admin user add bo --out bo.id
    reed backup data
    stored=$(size_of "$store/containers")
    as bo backup data
    [ "$(size_of "$store/containers")" = "$stored" ]
    reed rekey ann
    restores data
    run -0 reed check --read-data --json
    chunks=$(jq .chunks_verified <<<"$output")
}

@test "the paper's own: Rabin at 8K, blind RSA, no compression or padding" {
    works_with --chunker rabin --chunk-size 8K --oprf rsa --compression none --no-padding
    ((chunks > 300 && chunks < 600))
    [ "$stored" -gt "$(size_of data)" ]
    [ "$stored" -lt $(($(size_of data) + 50 * chunks)) ]
}

@test "fixed chunks of 2K in segments of 512K" {
    works_with --chunker fixed --chunk-size 2K --segment-size 512K --compression 19
    [ "$chunks" = $((1536 + 10 + 54)) ]
}

@test "Rabin at 2K with one key for each chunk" {
    works_with --chunker rabin --chunk-size 2K --keys chunk
    ((chunks > 1200))
}

@test "the basic scheme with blind RSA" {
    works_with --scheme basic --keys chunk --oprf rsa
}

@test "large chunks in segments of 16M" {
    works_with --chunk-size 256K --segment-size 16M
    ((chunks < 30))
    noise data/more 50M
    reed backup data
    restores data
}

@test "one key for each chunk deduplicates across vaults wherever a file stands" {
    begin_repository --keys chunk
    admin user add bo --out bo.id
    for i in $(seq 30); do noise "data/$i" 9K; done
    reed backup data
    stored=$(size_of "$store/containers")
    for i in 3 17 29; do as bo backup "data/$i"; done
    [ "$(size_of "$store/containers")" = "$stored" ]
}

@test "settings that are unsafe or make no sense are refused" {
    run -2 reed init --scheme basic
    says "XOR of two packages"
    for flags in '--chunk-size 1K' '--chunk-size 5000' '--segment-size 1G' '--chunker buzhash' '--compression 20'; do
        # shellcheck disable=SC2086
        run -2 reed init $flags
    done
    [ ! -e "$store" ]
}
