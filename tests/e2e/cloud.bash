# shellcheck shell=bash
# One MinIO and one PostgreSQL for a suite, and a bucket and a database of its own for each test.
# shellcheck disable=SC2034,SC2154 # variables are shared with helpers.bash and the suites

# shellcheck source=/dev/null
source "$BATS_TEST_DIRNAME/../../scripts/backends.bash"

setup_file() {
    backends=$(mktemp -d "${TMPDIR:-/tmp}/reed-test-XXXXXX")
    chmod 755 "$backends"
    unset AWS_CA_BUNDLE
    minio_port=$(free_port)
    start_minio "$backends/minio" "$minio_port"
    postgres_port=$(free_port)
    export backends minio_port postgres_port
    start_database
}

teardown_file() {
    stop_minio "$backends/minio"
    stop_postgres "$backends/postgres" immediate
    rm -rf "$backends"
}

start_database() {
    start_postgres "$backends/postgres" "$postgres_port" -c fsync=off
}

setup() {
    begin_test
    bucket=test-$BATS_TEST_NUMBER
    s3=$(new_bucket "$bucket")/reed
    pg=$(new_database "test$BATS_TEST_NUMBER")
}

teardown() {
    stop_minio "$work/minio"
    end_test
}

# These two print the URL.
new_bucket() {
    make_bucket "$minio_port" "$1" && echo "s3:http://127.0.0.1:$minio_port/$1"
}

new_database() {
    local server=postgresql://reed@127.0.0.1:$postgres_port
    ask "$server/reed" "CREATE DATABASE $1" && echo "$server/$1"
}

# ask URL STATEMENT
ask() {
    psql -XAtq -v ON_ERROR_STOP=1 "$1" -c "$2"
}

# listing BUCKET PREFIX ELEMENT: the Key or the Size of each of up to a thousand objects.
listing() {
    minio_request "$minio_port" GET "$1?list-type=2&prefix=${2//\//%2F}" | grep -o "<$3>[^<]*" | cut -d'>' -f2
}

# bytes_under PREFIX, in the test's bucket.
bytes_under() {
    listing "$bucket" "reed/$1" Size | awk '{ sum += $1 } END { printf "%.0f\n", sum }'
}

# download BUCKET DIR: a plain copy of what is under reed/.
download() {
    local key
    for key in $(listing "$1" reed/ Key); do
        minio_request "$minio_port" GET "$1/$key" --create-dirs -o "$2/${key#reed/}" || return
    done
}

# upload DIR BUCKET: the reverse, for the blobs of a repository's directory.
upload() {
    local name
    while read -r name; do
        minio_request "$minio_port" PUT "$2/reed/$name" -T "$1/$name" || return
    done < <(find "$1" -mindepth 2 -type f -printf '%P\n')
}

# start_rclone: serves the folders of $work/buckets until the test ends, and sets $s3 to a store in one of them.
# This service takes a conditional put for a plain one.
start_rclone() {
    local port
    port=$(free_port)
    unset AWS_SESSION_TOKEN AWS_PROFILE AWS_S3_ADDRESSING_STYLE AWS_CA_BUNDLE
    export AWS_ACCESS_KEY_ID=reed-dummy-key AWS_SECRET_ACCESS_KEY=reed-dummy-secret AWS_REGION=us-east-1
    export no_proxy=127.0.0.1${no_proxy:+,$no_proxy}
    mkdir -p "$work/buckets/bucket"
    launch rclone rclone serve s3 "$work/buckets" --config /dev/null --cache-dir "$work/rclone" \
        --addr "127.0.0.1:$port" --auth-key "$AWS_ACCESS_KEY_ID,$AWS_SECRET_ACCESS_KEY"
    eventually curl -s -o /dev/null "http://127.0.0.1:$port/"
    s3=s3:http://127.0.0.1:$port/bucket/reed
}
