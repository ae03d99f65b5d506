# A key store that takes a conditional put for a plain one, as rclone's S3 does.
# shellcheck disable=SC2154,SC2030,SC2031 # the helpers set the variables, and each test is a subshell
load helpers
load cloud
load wrapped
load machines

# These take the place of cloud.bash's, since nothing here needs MinIO or PostgreSQL.
setup_file() { :; }
teardown_file() { :; }

setup() {
    begin_test
    start_rclone
    store=$work/buckets/bucket/reed
    export REED_REPO=$s3
}

teardown() {
    end_test
}

@test "such a store is refused, unless it is to have a single writer" {
    run -1 reed init
    says --single-writer
    reed init --single-writer
    noise one/file 40K
    launch other reed backup one
    kept=$(save_new kept)
    finish other
    reed forget "$(save_new gone)" --prune
    reed rekey admin
    on_new_machine restores kept "$kept"
    run -0 on_new_machine reed check --read-data --json
    holds '.snapshots_opened == 2'
}

@test "a second writer's fork stops deletions, and recover keeps both sides" {
    on a reed -q init --single-writer
    base=$(on a save_new base)
    # Each writes before it can see the other's entries. A copy of the bucket makes that moment last.
    cp -a "$store" "$store-b"
    left=$(on a save_new left)
    stop rclone || true
    mv "$store" "$store-a" && mv "$store-b" "$store"
    serve_again
    right=$(on b save_new right)
    stop rclone || true
    cp -an "$store-a/." "$store/"
    serve_again

    note_data
    for machine in a b new; do
        run -5 on "$machine" reed prune --abandon-after 0
        says "reed recover"
        run -5 on "$machine" reed forget "$base"
        run -5 on "$machine" reed rekey admin
        run -5 on "$machine" reed check
    done
    data_is_untouched

    on a reed recover
    on b reed prune --abandon-after 0
    for machine in a b new; do on "$machine" lists "$base" "$left" "$right"; done
    on a restores right "$right"
    on b restores left "$left"
    on_new_machine reed check --read-data
}

# rclone keeps listings, so it is stopped while its folders are changed. It comes back at the same address.
serve_again() {
    local address=${s3#s3:http://}
    address=${address%%/*}
    launch rclone rclone serve s3 "$work/buckets" --config /dev/null --cache-dir "$work/rclone" \
        --addr "$address" --auth-key "$AWS_ACCESS_KEY_ID,$AWS_SECRET_ACCESS_KEY"
    eventually curl -s -o /dev/null "http://$address/"
}

@test "a repository that was copied there takes writes after recover --single-writer" {
    reed -q -r plain init
    old=$(REED_REPO=plain save_new old)
    reed -r plain forget "$(REED_REPO=plain save_new gone)"
    rm plain/catalog.db*
    stop rclone || true
    cp -a plain "$store"
    serve_again
    run on a reed recover
    says --single-writer
    on a reed recover --single-writer
    new=$(on a save_new new)
    on a reed prune --abandon-after 0
    on b lists "$old" "$new"
    on b restores old "$old"
    on b reed check --read-data
}

@test "a data rekey with a single writer" {
    reed -q init --single-writer
    wrapped_life_cycle admin
    [ "$(size_of "$store/containers")" -lt 300000 ]
    on_new_machine restores data latest --vault admin
}
