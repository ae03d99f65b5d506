# Machines that share a directory on an SFTP server, by its URL or by mounting it.
# shellcheck disable=SC2154,SC2030,SC2031 # the helpers set the variables, and each test is a subshell
load helpers
load machines
load mounts
load url
# shellcheck source=/dev/null
source "$BATS_TEST_DIRNAME/../../scripts/backends.bash"

setup() {
    begin_test
    unset SSH_AUTH_SOCK
    export HOME=$work/home REED_REPO=sftp:loopback:repo
    start_sshd "$work/ssh" "$(free_port)"
}

teardown() {
    stop_sshd "$work/ssh"
    end_test
}

@test "an SFTP URL is enough for every command, on any machine" {
    lives_at_its_url
}

@test "machines whose catalogs and caches know more follow a copy that is promoted at the same URL" {
    local files=$work/ssh/files kept
    on a reed -q init
    on a reed -q user add ann bo --out-dir .
    kept=$(on b save_new kept -i ann.id)
    cp -a "$files/repo" copy
    on a reed -q user revoke bo
    on b save_new later -i ann.id
    rm -r "$files/repo"
    mv copy "$files/repo"

    on c reed -q recover --promote --seen machines/a/state/reed/*
    on b reed -q -i ann.id backup later
    on_new_machine restores later latest --vault ann
    on a restores kept "$kept" --vault ann
    run -4 on_new_machine reed -i bo.id snapshots
}

@test "machines back up, prune and rekey on one SFTP server at once" {
    takes_several_machines_at_once
}

@test "backups at once through two sshfs mounts of one directory are all kept" {
    mount_sshfs real one
    mount_sshfs real two
    on a reed -q -r one/repo init
    noise common/shared 40K
    REED_REPO=$work/one/repo launch a on a keeps_backing_up a
    REED_REPO=$work/two/repo launch b on b keeps_backing_up b
    finish a
    finish b
    [ ! -e real/repo/catalog.db ]
    export REED_REPO=$work/real/repo
    [ "$(cat ./*.saved | wc -l)" = 6 ]
    while read -r id directory; do restores "$directory" "$id"; done < <(cat ./*.saved)
    reed check --read-data
}
