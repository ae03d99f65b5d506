# The stores on SFTP, against OpenSSH on the loopback. Each test has its own sshd, keys and ssh configuration.
# shellcheck disable=SC2154,SC2030,SC2031 # helpers.bash sets the variables, and each test is a subshell
load helpers
load wrapped
# shellcheck source=/dev/null
source "$BATS_TEST_DIRNAME/../../scripts/backends.bash"

setup() {
    begin_test
    unset SSH_AUTH_SOCK
    export HOME=$work/home REED_RETRY_SECONDS=0
    ssh=$work/ssh port=$(free_port) inits=0
    start_sshd "$ssh" "$port"
}

teardown() {
    stop_sshd "$ssh"
    stop_sshd "$work/jump"
    end_test
}

# restart_sshd SFTP_FLAGS [SETTING...]
restart_sshd() {
    stop_sshd "$ssh"
    start_sshd "$ssh" "$port" "$@"
}

# configure LINE...: puts them first in ssh's configuration, where they win.
configure() {
    printf '%s\n' "$@" 'Host *' | cat - "$ssh/ssh_config" >config.new
    mv config.new "$ssh/ssh_config"
}

# connects [[USER@]HOST]: makes a new repository there.
connects() {
    inits=$((inits + 1))
    reed -q -r "repo$inits" init --data-store "sftp:${1:-loopback}:store$inits"
}

# is_refused TEXT [[USER@]HOST]: at once, however patient reed is, and without writing anything.
is_refused() {
    REED_RETRY_SECONDS=600 run -1 timeout 60 reed -r refused init --data-store "sftp:${2:-loopback}:refused"
    says "$1"
    [ ! -e "$ssh/files/refused" ]
}

# begin_on STORE [FLAG...]: makes the repository, and works as its admin boss.
begin_on() {
    reed -q init --data-store "$@"
    reed -q user add boss --attr role:admin --out boss.id
    export REED_IDENTITY=$work/boss.id
}

# new_key FILE [SSH-KEYGEN FLAG...]
new_key() {
    ssh-keygen -q -t ed25519 -N '' -f "$@"
}

start_agent() {
    launch agent ssh-agent -D -a "$work/agent"
    eventually test -S "$work/agent"
    export SSH_AUTH_SOCK=$work/agent
    sed -i /IdentityAgent/d "$ssh/ssh_config"
}

@test "a repository lives on SFTP through new session keys, and its files are those of a directory store" {
    restart_sshd "" "RekeyLimit 512K"
    begin_on "sftp://$(id -un)@127.0.0.1:$port/$ssh/files/a%20b/data" --key-store sftp:loopback:keys
    make_tree data
    noise data/passing 6M
    reed backup data
    restores data
    rm data/passing
    reed backup data
    reed rekey boss
    containers=("$ssh/files/a b/data"/containers/*/*)
    touch -d '3 days ago' "${containers[0]}.tmp-0badf00d"
    reed forget --keep-last 1 --prune
    [ -z "$(find "$ssh/files" -name '*.tmp-*')" ]
    [ "$(size_of "$ssh/files" ! -name reserve)" -lt $(($(size_of data) * 12 / 10)) ]
    reed check --read-data

    rm -r repo cache
    reed recover --data-store sftp://loopback/a%20b/data --key-store "$ssh/files/keys"
    restores data
}

@test "a backup rides out a server that goes away in the middle of an upload" {
    export REED_RETRY_SECONDS=60
    begin_on sftp:loopback:store
    noise data/file 1M
    launch backup reed backup data --limit-upload 1M
    eventually compgen -G "$ssh/files/store/containers/*/*"
    restart_sshd ""
    finish backup
    restores data
}

@test "an unknown host key is refused with its fingerprint, whatever ssh's settings say" {
    configure 'StrictHostKeyChecking no' 'NoHostAuthenticationForLocalhost yes'
    : >"$ssh/known_hosts"
    is_refused "is unknown"
    says "$(ssh-keygen -lf "$ssh/server/host_key" | cut -d' ' -f2)"
    says "ssh -p $port loopback"
    [ ! -s "$ssh/known_hosts" ]
    configure 'UserKnownHostsFile /dev/null'
    is_refused "is unknown"
    run -1 grep Accepted "$ssh/sshd.log"
}

@test "a host key that has changed, is revoked or is another host's is refused" {
    local key
    key=$(cat "$ssh/server/host_key.pub")
    configure 'StrictHostKeyChecking no'
    new_key other
    printf '# a comment\n[127.0.0.1]:%s %s\n127.0.0.1 %s\n' "$port" "$(cat other.pub)" "$key" >"$ssh/known_hosts"
    is_refused "has changed"
    says "line 2 of $ssh/known_hosts"
    printf '* %s\n@revoked * %s\n' "$key" "$key" >"$ssh/known_hosts"
    is_refused "is revoked"
    echo "*,!*127.0.0.1* $key" >"$ssh/known_hosts"
    is_refused "is unknown"
    echo "@cert-authority * $key" >"$ssh/known_hosts"
    is_refused "cannot verify host certificates"
    configure "RevokedHostKeys $work/other.pub"
    is_refused RevokedHostKeys
    run -1 grep Accepted "$ssh/sshd.log"
}

@test "known hosts may be hashed, in a second file, under an alias, or for the server's second key" {
    ssh-keygen -Hf "$ssh/known_hosts"
    configure "UserKnownHostsFile $work/absent $ssh/known_hosts"
    connects
    new_key second -t ecdsa
    restart_sshd "" "HostKey $work/second"
    printf 'Depot\t%s\r\n' "$(cat second.pub)" >"$ssh/known_hosts"
    configure 'HostKeyAlias depot'
    connects
}

@test "an alias gives the host, port, user and key, and the address overrides them" {
    # For ssh, ~ is the account's home whatever HOME says, so the key is named by the way from there.
    local from_home
    from_home=$(realpath --relative-to="$(getent passwd "$(id -u)" | cut -d: -f6)" "$work")
    mv "$ssh/user_key" key-of-my_nas
    printf '%s\n' 'Match originalhost my_nas' 'HostName 127.0.0.1' "Port $port" 'User somebody-else' \
        "IdentityFile ~/$from_home/key-of-%n" >included
    configure "Include $work/included"
    is_refused "accepted no key" my_nas
    grep somebody-else "$ssh/sshd.log"
    connects "$(id -un)@my_nas"
    configure 'NoSuchSetting yes'
    is_refused "Bad configuration option"
}

@test "a key with a passphrase works through the agent, and is never asked for" {
    start_agent
    ssh-add "$ssh/user_key"
    ssh-keygen -pf "$ssh/user_key" -N 'a long passphrase'
    connects
    configure 'IdentitiesOnly yes'
    connects
    configure 'IdentityAgent none'
    is_refused ssh-add
}

@test "IdentitiesOnly keeps the agent's other keys back, and a wrong key is tried once" {
    start_agent
    ssh-add "$ssh/user_key"
    rm "$ssh"/user_key*
    new_key "$ssh/user_key"
    connects
    configure 'IdentitiesOnly yes'
    restart_sshd "" "LogLevel VERBOSE"
    is_refused "accepted no key"
    [ "$(grep -c 'Failed publickey' "$ssh/sshd.log")" = 1 ]
}

@test "an RSA key logs in with its certificate" {
    new_key authority
    new_key rsa -t rsa -b 2048
    ssh-keygen -s authority -I test -n "$(id -un)" rsa.pub
    echo "cert-authority $(cat authority.pub)" >"$ssh/server/authorized_keys"
    configure "IdentityFile $work/rsa"
    connects
}

@test "ProxyJump and ProxyCommand lead to the server, whose key is checked all the same" {
    local jump_port
    jump_port=$(free_port)
    (start_sshd "$work/jump" "$jump_port")
    cat jump/known_hosts >>"$ssh/known_hosts"
    cp "$ssh/user_key.pub" jump/server/authorized_keys
    configure 'Host jumped' 'HostName 127.0.0.1' "ProxyJump $(id -un)@loopback:$jump_port" \
        'Host commanded' 'HostName 127.0.0.1' "ProxyCommand ssh -F $work/jump/ssh_config -i $ssh/user_key -W %h:%p loopback" \
        'Host broken' 'HostName 127.0.0.1' "ProxyCommand sh -c 'echo the gate is shut >&2'"
    connects jumped
    grep Accepted jump/sshd.log
    connects commanded
    run -1 connects broken
    says "the gate is shut"
    cp jump/known_hosts "$ssh/known_hosts"
    is_refused "is unknown" jumped
}

@test "if the server allows only one connection, the threads share it" {
    export REED_RETRY_SECONDS=60
    begin_on sftp:loopback:store --key-store keys
    cp "$ssh/ssh_config" direct
    configure "ProxyCommand flock -n $work/only-one ssh -F $work/direct -W %h:%p loopback"
    noise data/file 20M
    reed backup data --threads 8
    restores data latest --threads 8
}

# shellcheck disable=SC2016 # the shell must not expand these
@test "a user or a host that looks like an option or a command stays text" {
    configure "Match exec \"echo %r >>$work/seen\""
    run -2 connects '-oProxyCommand=touch ran'
    run -2 connects '$(touch ran)'
    is_refused "accepted no key" '$(touch ran)@loopback'
    is_refused "accepted no key" '-oProxyCommand=touch ran@loopback'
    grep -F '$(touch ran)' "$ssh/sshd.log"
    configure 'ProxyCommand echo %r'
    is_refused "not safe" '$(touch ran)@loopback'
    [ -s seen ]
    [ ! -e ran ]
}

@test "an IPv6 address works" {
    grep -qs '^0*1 ' /proc/net/if_inet6 || skip "needs ::1"
    restart_sshd "" "ListenAddress [::1]:$port"
    echo "[::1]:$port $(cat "$ssh/server/host_key.pub")" >"$ssh/known_hosts"
    reed init --data-store "sftp://[::1]:$port/data" --key-store 'sftp:[::1]:keys'
}

@test "without the ssh program the usual files serve, but a configuration is not passed over" {
    mkdir -p home/.ssh
    cp "$ssh/user_key" home/.ssh/id_ed25519
    cp "$ssh/known_hosts" home/.ssh
    local without_ssh=(env -u REED_SSH_CONFIG PATH=/nonexistent "$REED")
    "${without_ssh[@]}" init --data-store "sftp://127.0.0.1:$port/store"
    touch home/.ssh/config
    run -1 "${without_ssh[@]}" snapshots
    says "Install OpenSSH's client"
}

@test "a server without hard links can only be the data store, and one without fsync gets a warning" {
    restart_sshd "-P hardlink,fsync"
    run -1 reed init --data-store sftp:loopback:store
    says "lacks hard links"
    run -0 reed init --data-store sftp:loopback:store --key-store keys
    says "cannot sync files"
}

@test "a server that is read-only, is down or never speaks gets a clear error" {
    restart_sshd -R
    is_refused "Permission denied"
    stop_sshd "$ssh"
    run -1 connects
    says "Connection refused"
    configure 'ConnectTimeout 1' 'ProxyCommand sleep 600'
    run -1 connects
    says "did not answer in time"
}

@test "a full disk is named, and the backup leaves no part of a file" {
    needs_root
    mount -t tmpfs -o size=8M tmpfs "$ssh/files" || skip "cannot mount a tmpfs"
    begin_on sftp:loopback:store
    noise data/file 12M
    run -1 reed backup data
    says "no space left"
    [ -z "$(find "$ssh/files" -name '*.tmp-*')" ]
}

@test "a data rekey on SFTP" {
    begin_on sftp:loopback:store
    wrapped_life_cycle boss
    [ "$(size_of "$ssh/files/store/containers")" -lt 300000 ]
}
