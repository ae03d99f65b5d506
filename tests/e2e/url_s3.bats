# Machines that share a bucket and nothing else, or a bucket and a database.
# shellcheck disable=SC2154,SC2030,SC2031 # the helpers set the variables, and each test is a subshell
load helpers
load cloud
load machines
load url

# remove_objects PREFIX
remove_objects() {
    local key
    for key in $(listing "$bucket" "reed/$1" Key); do minio_request "$minio_port" DELETE "$bucket/$key"; done
}

@test "a bucket's URL is enough for every command, on any machine" {
    REED_REPO=$s3 lives_at_its_url
}

@test "machines back up, prune and rekey in one bucket at once" {
    REED_REPO=$s3 takes_several_machines_at_once
}

@test "a machine backs up again what another has pruned from the bucket" {
    REED_REPO=$s3 backs_up_what_another_machine_pruned
}

@test "so it does if each has a directory that points to the bucket" {
    on a reed -q init --data-store "$s3"
    on b reed -r other recover --data-store "$s3"
    first=$(REED_REPO=other on b save_new data)
    on a reed forget "$first" --prune
    on b reed -r other backup data
    REED_REPO=$s3 on_new_machine restores data
    on a reed check --read-data
}

@test "a checkpoint spares a new machine the entries, and is harmless to damage or lose" {
    export REED_REPO=$s3
    reed -q init
    for round in $(seq 18); do id=$(save_new "data$round"); done
    [ -n "$(listing "$bucket" reed/checkpoints/ Key)" ]
    before=$(minio_request_count "$minio_port")
    on with reed snapshots --json >with.json
    requests_with=$(($(minio_request_count "$minio_port") - before))

    checkpoint=$bucket/$(listing "$bucket" reed/checkpoints/ Key)
    minio_request "$minio_port" GET "$checkpoint" -o flipped
    flip_byte flipped
    : >emptied
    for damaged in flipped emptied; do
        minio_request "$minio_port" PUT "$checkpoint" -T "$damaged"
        on_new_machine restores data18 "$id"
        run -5 reed check
        says checkpoints/
        reed repair
        run ! minio_request "$minio_port" GET "$checkpoint"
    done

    remove_objects checkpoints/
    before=$(minio_request_count "$minio_port")
    on without reed snapshots --json >without.json
    requests_without=$(($(minio_request_count "$minio_port") - before))
    cmp with.json without.json
    [ $((requests_with + 15)) -lt "$requests_without" ]
    on without restores data18 "$id"
    on without reed check
}

@test "a config in a bucket may not send a machine to a local path" {
    export REED_REPO=$s3
    reed -q init
    noise data/file 10K
    minio_request "$minio_port" GET "$bucket/reed/config" >config.good
    for key in data_store key_store catalog; do
        jq --arg key "$key" --arg path "$work/local" '.[$key] = $path' config.good >config.bad
        minio_request "$minio_port" PUT "$bucket/reed/config" -T config.bad
        run ! on_new_machine reed backup data
        says "can have neither a directory"
        run ! on_new_machine reed recover
        [ ! -e local ]
    done
}

@test "a server goes on when the tables of its PostgreSQL catalog are dropped" {
    needs_feature postgresql
    reed -q init --catalog "$pg"
    reed -q user add ann --out ann.id
    serve_repository
    export REED_IDENTITY=$work/ann.id
    first=$(save_new first)
    ask "$pg" "SELECT format('DROP TABLE %I.%I CASCADE;', schemaname, tablename) FROM pg_tables
        WHERE schemaname NOT IN ('pg_catalog', 'information_schema')" >drop.sql
    [ -s drop.sql ]
    psql -Xq -1 -v ON_ERROR_STOP=1 "$pg" -f drop.sql
    second=$(save_new second)
    stop depot
    start_server
    lists "$first" "$second"
    restores first "$first"
    restores second "$second"
    admin check --read-data
}

@test "a data store may ignore If-None-Match if the key store obeys it" {
    keys=$s3
    start_rclone
    reed -q init --data-store "$s3" --key-store "$keys"
    kept=$(save_new kept)
    reed forget "$(save_new gone)" --prune
    reed rekey admin
    drop_catalog
    on_new_machine restores kept "$kept"
    reed check --read-data
}

@test "a new machine follows a long chain of layered rosters, past a lost copy" {
    export REED_REPO=$s3
    local number
    noise data/file 10K
    on a reed -q init
    on a reed -q user add m{1..40} --out-dir .
    for number in {3..24}; do on a reed -q user add "u$number" --out "u$number.id"; done
    minio_request "$minio_port" DELETE "$bucket/reed/keys/rosters/0000000009"
    on_new_machine reed -i m1.id backup data
    on_new_machine reed -i u24.id backup data
    run -5 on a reed check
    says "roster 9"
}
