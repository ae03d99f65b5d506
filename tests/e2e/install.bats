load helpers

setup() {
    begin_test
    ! is_sanitized || skip "a build with sanitizers is not for installing"
}

teardown() {
    end_test
}

# The installed program stands alone, and runs the manual's commands as an ordinary user.
works_from() {
    local ordinary=()
    run -0 ldd "$1/bin/reed"
    [[ $output != *"$REED_BUILD"* && $output != *"not found"* ]]
    run -0 readelf --dynamic "$1/bin/reed"
    [[ $output != *RUNPATH* && $output != *RPATH* ]]
    # A library that the program does not load is built in, and then its licence must come along.
    [[ $output == *libblst* ]] || grep Apache "$1/share/doc/reed/blst.notice"
    [[ $output == *libzstd* ]] || grep Redistribution "$1/share/doc/reed/zstd.notice"
    man -M "$1/share/man" reed-user-revoke | grep -q EXAMPLES
    ls "$1"/share/{bash-completion/completions/reed,zsh/vendor-completions/_reed,fish/vendor_completions.d/reed.fish}
    ls "$1"/lib/systemd/system/reed-{serve.service,keyd.service,backup.service,backup.timer}
    mkdir home
    awk '/^```/ { inside = /sh$/; next } inside' "$1"/share/doc/reed/{README.md,docs/usage.md} >home/walk.sh
    if [ "$(id -u)" = 0 ]; then
        chown nobody home
        ordinary=(setpriv --reuid=nobody --regid=nogroup --clear-groups)
    fi
    run -0 "${ordinary[@]}" env -iC home "HOME=$work/home" "PATH=$1/bin:/usr/bin:/bin" bash -eo pipefail walk.sh
    says "snapshot"
}

@test "cmake --install" {
    cmake --install "$REED_BUILD" --prefix "$work/prefix"
    works_from "$work/prefix"
}

@test "the Debian package" {
    cpack --config "$REED_BUILD/CPackConfig.cmake" -B package
    dpkg-deb --field package/reed_*.deb Depends | grep libsodium
    dpkg-deb --extract package/reed_*.deb root
    works_from "$work/root/usr"
}

@test "the systemd units name commands and flags that exist" {
    local unit words
    for unit in "$REED_SOURCE"/packaging/systemd/*.service; do
        read -ra words < <(sed -n 's/^ExecStart=reed //p' "$unit" | sed 's/ [$]FLAGS//')
        reed "${words[@]}" --help
    done
}
