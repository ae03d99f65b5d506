# The stores in S3 and the catalog in PostgreSQL, as one machine uses them.
# shellcheck disable=SC2154,SC2030,SC2031 # cloud.bash sets the variables, and each test is a subshell
load helpers
load cloud
load wrapped

# Makes the repository with the flags given, and works as its admin boss, who needs no passphrase.
begin() {
    reed -q init "$@"
    reed -q user add boss --attr role:admin --out boss.id
    export REED_IDENTITY=$work/boss.id
}

life_cycle() {
    make_tree data
    noise data/passing 2M
    reed backup data
    rm data/passing
    reed backup data
    reed rekey boss
    reed forget --keep-last 1 --prune
    reed check --read-data
    rm -r cache
    restores data
}

# Leaves nothing of the machine but the data to compare with.
lose_the_machine() {
    rm -rf repo cache state boss.id
    unset REED_IDENTITY
}

# assume_role POLICY: replaces the credentials with temporary ones that have only those rights.
assume_role() {
    curl -fsS --aws-sigv4 aws:amz:us-east-1:sts --user "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" \
        -d "Action=AssumeRole&Version=2011-06-15&Policy=$(jq -r 'tojson | @uri' <<<"$1")" \
        "http://127.0.0.1:$minio_port/" >role
    AWS_ACCESS_KEY_ID=$(grep -oP '<AccessKeyId>\K[^<]*' role)
    AWS_SECRET_ACCESS_KEY=$(grep -oP '<SecretAccessKey>\K[^<]*' role)
    AWS_SESSION_TOKEN=$(grep -oP '<SessionToken>\K[^<]*' role)
    export AWS_SESSION_TOKEN
}

@test "in one bucket, a rekey and a prune delete what they should" {
    begin --data-store "$s3"
    life_cycle
    [ "$(bytes_under containers/)" -lt $(($(size_of data) * 107 / 100)) ]
    [ "$(listing "$bucket" reed/objects/ Key | grep -o '/0*[0-9]-' | sort -u)" = /0000000002- ]
    [ "$(find repo -mindepth 2)" = repo/spare/config ]
    run -1 reed -r second init --data-store "$s3"
    says "in use"
}

@test "with PostgreSQL and a directory" {
    needs_feature postgresql
    begin --catalog "$pg"
    life_cycle
    [ ! -e repo/catalog.db ]
    run -1 reed -r second init --catalog "$pg"
    says "in use"
    reed -q -r second init
    run -1 admin -r second recover --catalog "$pg"
    says "another repository"
    restores data
}

@test "with a bucket and PostgreSQL, bundles are compacted and stay so through a recovery" {
    needs_feature postgresql
    begin --data-store "$s3" --catalog "$pg"
    mkdir data
    seq 100000 | split -b 4K -d -a 3 - data/
    reed backup data
    rm data/??[1-9]
    kept=$(save data)
    reed forget --keep-last 1
    run -0 reed prune --compact --json
    holds '.bundles_replaced > 1'
    reed stats
    admin recover --catalog "$(new_database recovered)"
    reed check --read-data
    restores data "$kept"
    reed backup data
    reed forget "$kept" --prune
    restores data
}

@test "with two buckets and PostgreSQL, the buckets and the passphrase are enough" {
    needs_feature postgresql
    keys=$(new_bucket keys)/reed
    begin --data-store "$s3" --key-store "$keys" --catalog "$pg"
    life_cycle
    [ "$(bytes_under keys/)" = 0 ]
    [ "$(listing keys reed/ Key | cut -d/ -f2 | grep -vx checkpoints | sort -u | xargs)" = \
        "journal keys reserve spare starts" ]
    lose_the_machine
    run -10 reed recover --data-store "$s3"
    REED_PASSWORD=wrong run -12 reed recover --data-store "$s3" --key-store "$keys"
    reed recover --data-store "$s3" --key-store "$keys" --catalog "$(new_database fresh)"
    restores data latest --vault boss
}

@test "a repository moves to S3 and PostgreSQL and back, and goes on deduplicating" {
    needs_feature postgresql
    begin
    make_tree data
    # More containers than recover reads at once.
    for i in $(seq 20); do
        noise "data/$i" 10K
        reed -q backup data
    done
    before=$(reed stats --json)
    upload repo "$bucket"
    rm -r repo
    reed recover --data-store "$s3"
    reed recover --catalog "$pg"
    [ "$(reed stats --json)" = "$before" ]
    stored=$(bytes_under containers/)
    rm -r cache
    reed backup data
    [ "$(bytes_under containers/)" = "$stored" ]
    download "$bucket" repo
    reed recover --data-store repo --catalog sqlite
    run -1 grep -e s3: -e postgresql repo/config
    reed check --read-data
    restores data
}

@test "a container that is lost from the bucket is named and healed, even after recover" {
    needs_feature postgresql
    begin --data-store "$s3" --catalog "$pg"
    make_tree data
    first=$(save data)
    for mend in repair recover; do
        minio_request "$minio_port" DELETE "$bucket/$(listing "$bucket" reed/containers/ Key | head -n 1)"
        run -5 reed check
        says missing
        run reed "$mend"
        reed backup data
        reed check --read-data
        restores data "$first"
    done
}

@test "metadata that recover did not find comes back only with its pack" {
    begin --data-store "$s3"
    make_tree data
    first=$(save data)
    download "$bucket" copy
    for key in $(listing "$bucket" reed/objects/ Key); do
        minio_request "$minio_port" DELETE "$bucket/$key"
    done
    run -5 reed recover
    rm -r cache
    reed backup data
    run -5 reed check
    says "${first:0:8}"
    upload copy "$bucket"
    reed recover
    reed check --read-data
    restores data "$first"
}

@test "a private CA is trusted only when it is named" {
    mkdir -p minio/certs
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=minio \
        -addext subjectAltName=IP:127.0.0.1 -keyout minio/certs/private.key -out minio/certs/public.crt
    port=$(free_port)
    export AWS_CA_BUNDLE=$work/minio/certs/public.crt
    start_minio "$work/minio" "$port"
    make_bucket "$port" secure
    begin --data-store "s3:https://127.0.0.1:$port/secure"
    make_tree data
    reed backup data
    restores data
    AWS_CA_BUNDLE='' run -1 reed snapshots
    says AWS_CA_BUNDLE
}

@test "credentials come from the shared file, with its profiles" {
    mkdir .aws
    printf '%s\r\n' '# mine' '[default]' "aws_access_key_id=$AWS_ACCESS_KEY_ID" 'aws_secret_access_key=wrong' '' \
        '[backup]' "aws_access_key_id = $AWS_ACCESS_KEY_ID" "aws_secret_access_key = $AWS_SECRET_ACCESS_KEY" \
        >.aws/credentials
    unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_SHARED_CREDENTIALS_FILE
    export HOME=$work
    run -1 reed init --data-store "$s3"
    says SignatureDoesNotMatch
    export AWS_PROFILE=backup
    begin --data-store "$s3"
    mv .aws/credentials elsewhere
    run -1 reed snapshots
    says "no S3 credentials"
    AWS_SHARED_CREDENTIALS_FILE=elsewhere reed snapshots
}

@test "a session that may touch only its prefix is enough, and its credentials are written nowhere" {
    root_key=$AWS_ACCESS_KEY_ID root_secret=$AWS_SECRET_ACCESS_KEY
    assume_role '{"Version": "2012-10-17", "Statement": [
        {"Effect": "Allow", "Action": ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"],
         "Resource": ["arn:aws:s3:::'"$bucket"'/reed/*"]},
        {"Effect": "Allow", "Action": ["s3:ListBucket"], "Resource": ["arn:aws:s3:::'"$bucket"'"],
         "Condition": {"StringLike": {"s3:prefix": ["reed/*"]}}}]}'
    printf '%s\n' "$AWS_ACCESS_KEY_ID" "$AWS_SECRET_ACCESS_KEY" "$AWS_SESSION_TOKEN" >secrets
    run -1 reed -v -r other init --data-store "$s3-other"
    says "HTTP 403 AccessDenied"
    echo "$output" >said.log
    begin --data-store "$s3" &>>said.log
    make_tree data
    reed -v backup data &>>said.log
    reed -v rekey boss &>>said.log
    restores data
    AWS_SESSION_TOKEN='' run -1 reed -v snapshots
    echo "$output" >>said.log
    AWS_ACCESS_KEY_ID=$root_key AWS_SECRET_ACCESS_KEY=$root_secret download "$bucket" copy
    run -0 grep -rlFf secrets . --exclude=role
    [ "$output" = ./secrets ]
}

@test "a recovery can be rehearsed with credentials that only read" {
    begin --data-store "$s3"
    make_tree data
    reed backup data
    lose_the_machine
    assume_role '{"Version": "2012-10-17", "Statement": [{"Effect": "Allow",
        "Action": ["s3:GetObject", "s3:ListBucket"], "Resource": ["arn:aws:s3:::*"]}]}'
    run -0 reed recover --data-store "$s3"
    says "do not write to it"
    reed check
    restores data latest --vault boss
}

@test "a password in the catalog's URL is kept from other users, the bucket and the output" {
    needs_feature postgresql
    run -0 reed -v init --data-store "$s3" --catalog "${pg/reed@/reed:dummy-password@}"
    echo "$output" >said.log
    download "$bucket" copy
    [ "$(grep -rl dummy-password . | sort | xargs)" = "./repo/config ./repo/spare/config" ]
    [ "$(stat -c %a repo/config repo/spare/config | xargs)" = "600 600" ]
}

@test "--limit-upload holds a backup to a bucket back" {
    begin --data-store "$s3"
    obeys_upload_limit
}

@test "a bucket that keeps old versions draws a warning, also if it starts to later" {
    run -0 begin --data-store "$s3"
    [[ $output != *versions* ]]
    export REED_IDENTITY=$work/boss.id
    make_tree data
    reed backup data
    minio_request "$minio_port" PUT "$bucket?versioning=" \
        -d '<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>'
    run -0 reed rekey boss
    [ "$(grep -c "keeps old versions" <<<"$output")" = 1 ]
    run -0 reed -r second init --data-store "$s3-second"
    says "keeps old versions"
    minio_request "$minio_port" PUT "$bucket?versioning=" \
        -d '<VersioningConfiguration><Status>Suspended</Status></VersioningConfiguration>'
    run -0 reed rekey boss
    says "expire old versions"
    admin -q service add depot --role server --address "127.0.0.1:$(free_port)" --out depot.id
    start_server
    grep "old versions" depot.log
}

# most_rows ARGUMENTS...: runs reed, and prints the most rows that one step of any plan handled.
most_rows() {
    local log=$backends/postgres/postgres.log start
    start=$(stat -c %s "$log")
    PGOPTIONS="-c session_preload_libraries=auto_explain -c auto_explain.log_min_duration=0 \
        -c auto_explain.log_analyze=on -c auto_explain.log_timing=off" reed -q "$@" >&2 || return
    tail -c "+$((start + 1))" "$log" | tee -a "$1.plans" |
        grep -oP '(actual rows=|Rows Removed by (Join )?Filter: )\K\d+' | sort -n | tail -n 1
}

@test "PostgreSQL finds rows by index, whether or not its statistics are up to date" {
    needs_feature postgresql
    begin --catalog "$pg"
    make_tree data
    reed backup data
    ask "$pg" ANALYZE
    "$BATS_TEST_DIRNAME/../../scripts/fill-catalog" repo 16384
    for round in stale fresh; do
        make_tree "$round" "$round"
        [ "$(most_rows backup data "$round")" -lt 20 ]
        [ "$(most_rows restore latest --target out)" -lt 20 ]
        [ "$(most_rows check)" -le 4097 ]
        [ "$(most_rows prune)" -le 4097 ]
        ask "$pg" ANALYZE
    done
    grep -q "using pieces_by_hash" backup.plans
    # These tables stay small: the journal's has one row, and the outbox is emptied by each entry.
    run -1 grep -P 'Seq Scan on (?!meta|vaults|runs|journal|outbox)' backup.plans restore.plans
    run -1 grep -E 'Seq Scan on (pieces|owners|objects)' check.plans prune.plans
    [ "$(ask "$pg" "SELECT count(*) FROM pieces")" -gt 16384 ]
}

@test "a new GiB takes under 400 requests, and a restore merges its reads" {
    begin --data-store "$s3"
    make_tree first
    reed backup first
    noise data/large 128M
    noise whole 64M
    split -b 64K -a 3 whole data/small-
    at_start=$(minio_request_count "$minio_port")
    reed backup data
    backed_up=$(minio_request_count "$minio_port")
    restores data
    restored=$(minio_request_count "$minio_port")
    echo "requests for 192 MiB: backup $((backed_up - at_start)), restore $((restored - backed_up))"
    [ $((backed_up - at_start)) -gt 24 ]
    [ $(((backed_up - at_start) * 1024 / 192)) -lt 400 ]
    # There are 3000 packages.
    [ $((restored - backed_up)) -lt 150 ]
}

@test "a data rekey in a bucket" {
    begin --data-store "$s3"
    wrapped_life_cycle boss
    [ "$(bytes_under containers/)" -lt 300000 ]
    [ "$(listing "$bucket" reed/wrapped/ Key | grep -o '/0*[0-9]-' | sort -u)" = /0000000003- ]
}

@test "a data rekey with PostgreSQL, and damage to both kinds of container after it" {
    needs_feature postgresql
    begin --catalog "$pg"
    wrapped_life_cycle boss
    reed backup data --vault other
    for kind in containers wrapped; do
        for file in "$store/$kind"/*/*; do
            printf rot | dd of="$file" bs=1 seek=9 conv=notrunc status=none
        done
        run -5 reed check --read-data
        reed backup data
        rm "$store/$kind"/*/*
        reed repair
        reed backup data --vault other
        reed backup data
    done
    reed vault show boss --json | jq -e .data_rekey_unfinished
    reed rekey boss --data
    restores data latest --vault boss
}
