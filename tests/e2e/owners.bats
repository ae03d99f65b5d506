# Owners come back by name. Each test gives reed a /etc/passwd and /etc/group of its own.
load helpers

setup() {
    begin_test
    needs_root
    unshare --mount true || skip "cannot make a mount namespace"
    mkdir data
    echo text >data/file
    echo other >data/nameless
    ln -s file data/link
    chown -h 2001:3001 data data/file data/link
    chown 2009:3009 data/nameless
    setfacl -m u:2002:r--,g:3001:rw-,u:2009:--x data/file
    accounts old 2001 2002 3001
    accounts new 2002 2001 3500
}

teardown() {
    end_test
}

# accounts MACHINE IDA'S JOE'S LAB'S
accounts() {
    printf '%s:x:%s:0::/:/bin/false\n' root 0 ida "$2" joe "$3" >"$1.passwd"
    printf '%s:x:%s:\n' root 0 lab "$4" >"$1.group"
}

# on MACHINE COMMAND...
on() {
    unshare --mount sh -c 'mount --bind "$0.passwd" /etc/passwd && mount --bind "$0.group" /etc/group && exec "$@"' "$@"
}

# The numbers of the owners in a copy of data, and those in its file's ACL.
numbers_in() {
    (cd "$1" && stat -c %u:%g file link nameless && getfacl -cnE file | grep ':[0-9]') | xargs
}

as_saved='2001:3001 2001:3001 2009:3009 user:2002:r-- user:2009:--x group:3001:rw-'
by_name='2002:3500 2002:3500 2009:3009 user:2001:r-- user:2009:--x group:3500:rw-'

@test "owners and those in ACLs get the numbers that their names have, unless --numeric-owner is given" {
    begin_repository
    let_files_age data
    on old reed backup data
    run -0 on old reed backup data --json
    holds '.files_unchanged == 2'
    on new reed restore "latest:$work/data" --target out
    [ "$(numbers_in out)" = "$by_name" ]
    [ "$(stat -c %u:%g out)" = 2002:3500 ]
    run -0 on new reed restore "latest:$work/data" --target out --overwrite if-changed --json
    holds '.skipped == 2'
    on new reed restore "latest:$work/data" --target numeric --numeric-owner
    [ "$(numbers_in numeric)" = "$as_saved" ]
}

@test "a file is not made set-id for a stranger who has its owner's number" {
    begin_repository
    touch data/{both,group,unassigned}
    chown 2001:3001 data/both
    chown 0:3001 data/group
    chown 2002:0 data/unassigned
    chmod 6755 data/{both,group,unassigned}
    on old reed backup data
    printf '%s:x:%s:0::/:/bin/false\n' root 0 eve 2001 >other.passwd
    printf '%s:x:%s:\n' root 0 wheel 3001 >other.group
    run -0 on other reed restore "latest:$work/data" --target out
    [ "$(stat -c %a out/{both,group,unassigned} | xargs)" = "755 4755 6755" ]
    [ "$(grep -c 'set-id' <<<"$output")" = 1 ]
    says "--numeric-owner"
    run -0 on other reed restore "latest:$work/data" --target part --include file --quiet
    [ -z "$output" ]
    on other reed restore "latest:$work/data" --target out --overwrite if-changed --numeric-owner
    on new reed restore "latest:$work/data" --target known
    [ "$(stat -c %a {out,known}/{both,group} | xargs)" = "6755 6755 6755 6755" ]
}

@test "format 1 has only numbers" {
    begin_repository --format 1
    on old reed backup data
    on new reed restore "latest:$work/data" --target out
    [ "$(numbers_in out)" = "$as_saved" ]
    run -0 reed ls latest --json
    holds 'all(has("user") | not)'
}

@test "of two accounts with one name, each keeps its files" {
    begin_repository
    sed -i '1a ida:x:2777:0::/:/bin/false' old.passwd
    on old reed backup data
    on old reed restore "latest:$work/data" --target out
    [ "$(numbers_in out)" = "$as_saved" ]
}

@test "ls shows the saved names, and dump writes them" {
    begin_repository
    on old reed backup data
    run -0 reed ls -l latest "$work/data"
    says "  ida   lab "
    says " 2009  3009 "
    run -0 reed ls latest --json
    holds 'map({(.name): .}) | add | .file.user == "ida" and .file.group == "lab" and .file.uid == 2001 and (.nameless | has("user") | not)'
    reed dump latest "$work/data" >dump.tar
    mkdir out
    run -0 on new tar -xpf dump.tar --acls -C out
    [ -z "$output" ]
    [ "$(numbers_in "out$work/data")" = "$by_name" ]
}

@test "the names in an archive are kept" {
    begin_repository
    on old tar -cf data.tar --acls data
    on old reed backup --from-tar data.tar
    on new reed restore latest:/data --target out
    [ "$(numbers_in out)" = "$by_name" ]
    reed dump latest /data | reed backup --from-tar -
    on new reed restore latest:/data --target again
    [ "$(numbers_in again)" = "$by_name" ]
}
