# shellcheck shell=bash
# What the tests of data rekeys and prunes look for in a store on a directory.
# shellcheck disable=SC2154 # helpers.bash sets the variables

# Prints the name and the hash of each file but the catalog's and a server's access log, which reading may change.
stored_files() {
    find "$store" -type f ! -name 'catalog.db*' ! -path '*/access/*' -exec sha256sum {} + | sort
}

# sample_of FILE OFFSET: prints 16 of its bytes in hex.
sample_of() {
    od -An -v -tx1 -j "$2" -N 16 "$1" | tr -d ' \n'
}

# is_stored SAMPLE: some file of the store has those bytes.
is_stored() {
    find "$store" -type f -exec cat {} + |
        perl -e 'local $/; binmode STDIN; exit(index(<STDIN>, pack "H*", $ARGV[0]) < 0)' "$1"
}

# is_wrapped VAULT: as the current member sees it, it has no unfinished rekey, and no shared container is left.
is_wrapped() {
    reed vault show "$1" --json | jq -e '(.rekey_unfinished or .data_rekey_unfinished) | not' >/dev/null &&
        [ "$(size_of "$store/containers")" = 0 ] && [ "$(size_of "$store/wrapped")" -gt 0 ]
}

# wrapped_life_cycle VAULT: as an admin whose default vault it is, on any store. It takes each path of the catalog on
# wrapped data: sharing, a second layer, deduplication, a prune and its dry run, a check, and a recovery.
wrapped_life_cycle() {
    local first
    make_tree data
    noise data/passing 1M
    first=$(save data)
    reed vault create other
    reed backup data/docs --vault other
    run -0 --separate-stderr reed rekey "$1" --data --json
    holds '.data | .bytes_wrapped == .bytes_to_wrap and .bytes_wrapped > 4194304 and .bytes_shared < 200000'
    rm -r cache data/passing
    run -0 --separate-stderr reed backup data --json
    holds '.bytes_uploaded < 200000'
    reed rekey "$1" --data
    reed forget "$first"
    run -0 reed prune --max-unused 0 --dry-run --json
    holds '.bytes_freed > 1000000'
    run -0 reed prune --max-unused 0 --json
    holds '.bytes_freed > 1000000 and .bytes_unused == 0'
    reed check --read-data
    admin recover
    reed stats
    reed vault show "$1" --json | jq -e '.data_rekey_unfinished | not'
    restores data latest --vault "$1"
    restores data/docs latest --vault other
}
