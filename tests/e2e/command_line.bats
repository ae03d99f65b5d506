load helpers

setup() {
    begin_test
}

teardown() {
    end_test
}

commands() {
    reed --help | sed -nE '/^Flags/q; s/^  ([a-z-]+( [a-z-]+)?)  .*/\1/p'
}

@test "every command has help with an example, a man page and completion" {
    reed generate man pages
    [ "$(commands | wc -l)" -gt 40 ]
    # shellcheck disable=SC1090
    source <(reed generate bash)
    while read -ra name; do
        run -0 reed "${name[@]}" --help
        [[ $output == *Examples:*"reed "* ]]
        grep -q EXAMPLES "pages/reed-$(tr ' ' - <<<"${name[*]}").1"
        COMP_WORDS=(reed -r somewhere "${name[@]}") COMP_CWORD=$((2 + ${#name[@]}))
        _reed
        [[ " ${COMPREPLY[*]} " == *" ${name[-1]} "* ]]
    done < <(commands)
    # shellcheck disable=SC2034
    COMP_WORDS=(reed user revoke bo --tra) COMP_CWORD=4
    _reed
    [ "${COMPREPLY[*]}" = --transfer-to ]
}

@test "zsh and fish take their completion scripts" {
    { command -v zsh && command -v fish; } || skip "needs zsh and fish"
    reed generate zsh >_reed
    run -0 zsh -c 'compadd() { print -l -- "$@"; }; words=(reed vault ""); CURRENT=3; f() { source ./_reed; }; f'
    says create
    reed generate fish >reed.fish
    run -0 fish --no-config -c 'source reed.fish; complete -C "reed -r x user revoke --tra"; complete -C "reed vault "'
    says --transfer-to
    says create
}

@test "wrong usage exits 2 and says what is wrong" {
    run -2 reed
    run -2 reed frobnicate
    says 'no command "frobnicate"'
    run -2 reed user
    says "user revoke"
    run -2 reed backup --frob x
    run -2 reed snapshots --target x
    says "snapshots has no flag --target"
    run -2 reed restore latest
    says "needs --target"
    run -2 reed backup
    run -2 reed backup --stdin x
    REED_REPO='' run -2 reed snapshots
    REED_SHA256=md5 run -2 reed snapshots
    run -0 reed --version
    [[ $output =~ ^reed\ [0-9]+\.[0-9]+\.[0-9]+$ ]]
}

@test "a missing repository exits 10, and a wrong passphrase 12" {
    run -10 reed snapshots
    says "no repository at $store"
    run -0 reed init
    says "Keep the passphrase safe"
    REED_PASSWORD=wrong run -12 reed snapshots
    run -1 reed init
    says "in use"
    reed snapshots
}

@test "the passphrase comes from a file or a command, and never from a pipe" {
    reed init
    printf '\xef\xbb\xbf%s\r\n' "$REED_PASSWORD" >phrase
    unset REED_PASSWORD
    reed --password-file phrase snapshots
    REED_PASSWORD_FILE=phrase reed snapshots
    reed snapshots --password-command 'cat phrase'
    run -1 reed snapshots --password-command false
    run -1 setsid -w reed snapshots <phrase
    says "no terminal"
    run -1 reed -r other init --password-file /dev/null
    [ ! -e other ]
}

@test "on a terminal it asks for the passphrase, and shows progress" {
    reed init
    type_when_asked() { eventually grep -qs Passphrase screen && echo 'correct horse' && eventually grep -q saved screen; }
    export progress='backing up +[0-9.]+ MiB +[0-9.]+ .iB/s'
    # The backup lasts until its progress is on the screen.
    cat >producer <<'END'
for _ in $(seq 500); do
    head -c 1M /dev/zero
    ! grep -qE "$progress" screen || break
    sleep 0.02
done
END
    type_when_asked | env -u REED_PASSWORD script -qefc 'reed backup --stdin-from-command -- sh producer' screen
    grep -E "$progress" screen
    run -1 grep 'correct horse' screen
}

@test "-q is silent, and output that cannot be written is an error" {
    reed init
    noise data/f 10
    run -0 reed -q backup data
    [ -z "$output" ]
    run -1 bash -c 'reed snapshots >/dev/full'
    run -0 reed -v backup --force data
    says "reading $work/data/f"
}

@test "a format from a later version is refused, and left alone" {
    reed init
    noise data/f 10K
    reed backup data
    # With a journal, a changed version byte is known for damage. Without one, recover must take the files' word.
    cp -a repo journaled
    rm -r repo/{journal,spare,starts} repo/catalog.db*
    cp -a repo whole
    for file in repo/snapshots/*/* repo/keys/vaults/*/records/* repo/keys/rosters/* repo/keys/authority/* repo/config; do
        if [ "$file" = repo/config ]; then
            sed -i 's/"version": 2/"version": 3/' "$file"
        else
            printf '\x03' | dd of="$file" bs=1 seek=4 conv=notrunc status=none
        fi
        run -1 reed recover
        [[ $output == *newer* || $output == *later* ]]
        [ -e "$file" ]
        rm -r repo
        cp -a whole repo
    done
    rm -r repo
    mv journaled repo
    sqlite3 repo/catalog.db 'UPDATE meta SET version = version + 1'
    run -1 reed backup data
    [[ $output == *newer* || $output == *later* ]]
}

@test "reed leaves no core dump" {
    reed init
    ulimit -c "$(ulimit -Hc)"
    reed backup --stdin-from-command -- sh -c 'grep "core file" /proc/$PPID/limits'
    run -0 reed dump latest /stdin
    [[ $output =~ size\ +0\ +0\ +bytes ]]
}

@test "another tool's address does not pass for a directory" {
    run -2 reed -r rclone:remote:backup init
    run -2 reed init --data-store b2:bucket:path
    [ -z "$(ls)" ]
    reed -r ./odd:name init
    HOME=$work reed --repo='~/odd:name' snapshots
}

@test ".. after a link leads where it does for other programs" {
    reed init
    mkdir -p disk/project
    noise disk/docs/file 1K right
    noise docs/file 1K wrong
    ln -s disk/project project
    (cd project && reed backup ../docs)
    restores disk/docs
}

@test "a source that would save less than it seems to is named" {
    reed init
    noise file 1K
    ln -s file link
    run -0 reed backup link
    says "only the link is saved"
    run -3 reed backup <(echo data)
    says "use --stdin"
    run -3 reed backup repo
    says "it is the repository"
    run -2 reed backup --stdin-from-command cat -n file
    says "write -- before"
    run -0 reed backup file --exclude ./build
    says "at any depth"
}

@test "status counts from when a host could first write, and lets a vault rest when its writers have left" {
    reed init
    noise file 1K
    reed user add web --write-only --vault servers --out web.id
    reed user add bo --out bo.id
    as bo backup file
    eventually is_stale bo
    reed rekey servers
    run -1 reed status --max-age 1s --vault servers
    says "1 stale writer, 0 unfinished rekeys"
    run -1 reed status --max-age 1s --vault bo
    reed user revoke bo
    run -0 reed status --max-age 1s --vault bo
    says "at rest"
    run -2 reed status --max-age 30m
}
