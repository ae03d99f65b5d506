# shellcheck disable=SC2154 # the helpers set store
# What check says that a sample proves.
load helpers

setup() {
    begin_test
}

teardown() {
    end_test
}

@test "a random sample says what it proves, and on whose word" {
    begin_repository
    admin user add op --attr role:operator --out op.id
    noise data/file 24M
    reed backup data
    run -0 reed check --read-data-subset 20%
    says "had 1% of the 24.0 MiB of data in the vaults that you read been damaged, this would have found it with"
    says "would give 99.9%"
    for _ in 1 2 3 4 5 6; do reed check --read-data-subset 20% --json; done >runs
    output=$(jq -s . runs)
    holds '(map(.chunks_verified) | unique | length) > 1 and all(.server_sample == null)'
    holds '.[0].sample | .bytes == 24 * 1048576 and .damage_per_million == 10000 and .fewest_damaged <= 4 and
        (.certainty_per_million - 1e6 * (1 - pow(0.8; .fewest_damaged)) | fabs) < 1'

    run -0 as op check --read-data-subset 20% --json
    holds '.sample == null and .server_sample.bytes > 24 * 1048576 and .server_sample.certainty_per_million == 200000'
    run -0 as op check --read-data-subset 20%
    says "on the server's word"
}

@test "nothing is claimed for a fixed part, for no data, or once damage is found" {
    begin_repository
    reed vault create ann
    run -0 reed check --read-data-subset 50% --json
    holds '.sample == null'
    noise data/file 1M
    reed backup data
    run -0 reed check --read-data-subset 1/2
    says "proves nothing about the others"
    for subset in 1/2 1/1 100%; do
        run -0 reed check --read-data-subset "$subset" --json
        holds '.sample == null'
    done
    find "$store/containers" -type f -delete
    run -5 --separate-stderr reed check --read-data-subset 50% --json
    holds '.sample == null'
}
