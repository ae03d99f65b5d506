# shellcheck shell=bash
# Starts and stops MinIO, PostgreSQL and sshd on the loopback, for the tests and the benchmarks. Source it.
# Each keeps its data in DIR, so starting it again with the same DIR is a restart.

# start_minio DIR PORT [KEY SECRET]: exports the AWS_* variables for it. It speaks TLS if DIR/certs holds public.crt
# and private.key; AWS_CA_BUNDLE must then name the CA.
start_minio() {
    local deadline=$((SECONDS + 60)) pid
    unset AWS_SESSION_TOKEN AWS_PROFILE AWS_S3_ADDRESSING_STYLE
    export AWS_ACCESS_KEY_ID=${3:-reed-dummy-key} AWS_SECRET_ACCESS_KEY=${4:-reed-dummy-secret} AWS_REGION=us-east-1
    export no_proxy=127.0.0.1${no_proxy:+,$no_proxy}
    minio_scheme=http
    [ ! -f "$1/certs/public.crt" ] || minio_scheme=https
    mkdir -p "$1/certs" "$1/data"
    MINIO_UPDATE=off MINIO_BROWSER=off MINIO_PROMETHEUS_AUTH_TYPE=public MINIO_ROOT_USER=$AWS_ACCESS_KEY_ID \
        MINIO_ROOT_PASSWORD=$AWS_SECRET_ACCESS_KEY \
        minio server --address "127.0.0.1:$2" --certs-dir "$1/certs" "$1/data" \
        >>"$1/minio.log" 2>&1 3>&- </dev/null &
    pid=$!
    echo "$pid" >"$1/minio.pid"
    until minio_request "$2" GET "" >/dev/null 2>&1; do
        if [ "$SECONDS" -ge "$deadline" ] || ! kill -0 "$pid" 2>/dev/null; then
            cat "$1/minio.log" >&2
            return 1
        fi
        sleep 0.05
    done
}

# minio_request PORT METHOD PATH [CURL OPTION...]: a signed request. Prints the answer.
minio_request() {
    curl -fsS --max-time 60 ${AWS_CA_BUNDLE:+--cacert "$AWS_CA_BUNDLE"} -X "$2" \
        --aws-sigv4 aws:amz:us-east-1:s3 --user "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" \
        -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' "${@:4}" "${minio_scheme:-http}://127.0.0.1:$1/$3"
}

# minio_metric PORT NAME: the sum of that counter over all its labels.
minio_metric() {
    curl -fsS --max-time 60 "http://127.0.0.1:$1/minio/metrics/v3/api/requests" |
        awk -v name="$2" 'index($0, name) == 1 { sum += $NF } END { printf "%.0f\n", sum }'
}

# minio_request_count PORT: how many S3 requests it has answered since it started.
minio_request_count() {
    minio_metric "$1" minio_api_requests_total
}

# minio_bytes_sent PORT: how many bytes those answers had.
minio_bytes_sent() {
    minio_metric "$1" minio_api_requests_traffic_sent_bytes
}

# make_bucket PORT NAME
make_bucket() {
    minio_request "$1" PUT "$2"
}

# stop_process PID_FILE: ends that process, if there is one, and waits until it has.
stop_process() {
    local pid
    [ -f "$1" ] || return 0
    pid=$(cat "$1")
    rm "$1"
    kill "$pid" 2>/dev/null || return 0
    while grep -qs '^State:.[^Z]' "/proc/$pid/status"; do
        sleep 0.02
    done
}

# stop_minio DIR
stop_minio() {
    stop_process "$1/minio.pid"
}

# Debian keeps the server's programs off the PATH, and they refuse to run as root.
run_postgres() {
    local bin
    bin=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
    if [ "$(id -u)" = 0 ]; then
        set -- setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups "$@"
    fi
    (cd / && PATH=$bin:$PATH "$@" 3>&- </dev/null)
}

# start_postgres DIR PORT [SERVER OPTION...]: serves postgresql://reed@127.0.0.1:PORT/reed. An option is
# as for `postgres`, such as -c shared_buffers=1GB. Under root, the user nobody must be able to reach DIR.
start_postgres() {
    local dir fresh=
    mkdir -p "$1"
    dir=$(realpath "$1")
    if [ ! -d "$dir/data" ]; then
        fresh=yes
        [ "$(id -u)" != 0 ] || chown nobody "$dir"
        run_postgres initdb -D "$dir/data" -U reed -A trust -E UTF8 --locale=C --no-sync >/dev/null || return
    fi
    run_postgres pg_ctl start -s -w -D "$dir/data" -l "$dir/postgres.log" \
        -o "-p $2 -c listen_addresses=127.0.0.1 -c unix_socket_directories= ${*:3}" || {
        cat "$dir/postgres.log" >&2
        return 1
    }
    [ -z "$fresh" ] || run_postgres createdb -h 127.0.0.1 -p "$2" -U reed reed
}

# stop_postgres DIR [MODE]: the mode is pg_ctl's; `immediate` is a crash.
stop_postgres() {
    [ ! -f "$1/data/postmaster.pid" ] || run_postgres pg_ctl stop -s -w -D "$(realpath "$1")/data" -m "${2:-fast}"
}

# The client's key, and a configuration under which ssh and reed read nothing in ~/.ssh.
make_ssh_client() {
    ssh-keygen -q -t ed25519 -N '' -f "$1/user_key" || return
    echo "[127.0.0.1]:$2 $(cat "$1/server/host_key.pub")" >"$1/known_hosts"
    cat >"$1/ssh_config" <<EOF
Host loopback
    HostName 127.0.0.1
Host *
    Port $2
    IdentityFile $1/user_key
    IdentityAgent none
    UserKnownHostsFile $1/known_hosts
    GlobalKnownHostsFile none
EOF
}

# start_sshd DIR PORT [SFTP_FLAGS [SETTING...]]: serves DIR/files as sftp:loopback:PATH, and exports the
# REED_SSH_CONFIG that it takes. DIR is absolute. The flags are sftp-server's, and a setting is a line of
# sshd_config. It lets in only the user who runs it, and only with a key that is made here.
start_sshd() {
    local deadline=$((SECONDS + 60)) pid
    export REED_SSH_CONFIG=$1/ssh_config
    # Under root, sshd needs this empty directory, which Debian makes only when the system's own sshd starts.
    [ "$(id -u)" != 0 ] || mkdir -p /run/sshd
    if [ ! -d "$1/server" ]; then
        mkdir -p "$1/server" "$1/files"
        ssh-keygen -q -t ed25519 -N '' -f "$1/server/host_key" && make_ssh_client "$1" "$2" || return
        cp "$1/user_key.pub" "$1/server/authorized_keys"
    fi
    printf '%s\n' "${@:4}" "ListenAddress 127.0.0.1:$2" "HostKey $1/server/host_key" "PidFile none" \
        "AuthorizedKeysFile $1/server/authorized_keys" "AuthenticationMethods publickey" "StrictModes no" \
        "PermitUserRC no" "KexAlgorithms curve25519-sha256" "ForceCommand internal-sftp -d $1/files ${3-}" \
        "Subsystem sftp internal-sftp" "AllowUsers $(id -un)" "PermitOpen 127.0.0.1:*" >"$1/server/sshd_config"
    : >"$1/sshd.log"
    /usr/sbin/sshd -D -e -f "$1/server/sshd_config" >>"$1/sshd.log" 2>&1 3>&- </dev/null &
    pid=$!
    echo "$pid" >"$1/sshd.pid"
    until grep -q 'listening on 127.0.0.1' "$1/sshd.log"; do
        if [ "$SECONDS" -ge "$deadline" ] || ! kill -0 "$pid" 2>/dev/null; then
            cat "$1/sshd.log" >&2
            return 1
        fi
        sleep 0.02
    done
}

descendants_of() {
    local child
    for child in $(pgrep -P "$1"); do
        echo "$child"
        descendants_of "$child"
    done
}

# signal_ssh_sessions DIR SIGNAL: KILL drops that sshd's connections, and STOP silences them. It goes on listening.
signal_ssh_sessions() {
    local pid
    for pid in $(descendants_of "$(cat "$1/sshd.pid")"); do
        kill "-$2" "$pid" 2>/dev/null || true
    done
}

# stop_sshd DIR
stop_sshd() {
    [ -f "$1/sshd.pid" ] || return 0
    signal_ssh_sessions "$1" KILL
    stop_process "$1/sshd.pid"
}
