# shellcheck disable=SC2016,SC2154 # jq has variables too; the helpers set work and store
load helpers

setup() {
    begin_test
    begin_repository
    mkdir data
    echo ann >data/file
}

teardown() {
    end_test
}

# enrol NAME...: write-only hosts in ann's vault.
enrol() {
    local name
    for name; do admin -q user add "$name" --write-only --vault ann --out "$name.id"; done
}

# claim NAME HOST [FLAGS...]: NAME backs up its own name as a file of HOST.
claim() {
    echo "$1" >data/file
    as "$1" -q backup data --host "$2" "${@:3}"
}

# latest_file FLAGS...
latest_file() {
    reed dump latest "$work/data/file" "$@"
}

@test "a host that another member may have claimed needs --user" {
    enrol web1 web2
    claim web2 web2
    [ "$(latest_file --host web2)" = web2 ]
    claim web1 web2
    for command in 'restore latest --target out' 'ls latest' 'dump latest' 'diff latest latest' 'snapshots latest' \
        'find --snapshot latest file' 'forget latest' 'tag latest --add x'; do
        # shellcheck disable=SC2086
        run -1 reed $command --host web2
        says "signed by web1, but the host may be that of web2"
        says "--user"
    done
    [ ! -e out ]
    [ "$(latest_file --host web2 --user web2)" = web2 ]
    [ "$(latest_file --host web2 --user web1)" = web1 ]
    run -0 --separate-stderr latest_file
    says "its host may be that of web2"
    run -0 reed snapshots --latest 1 --json
    holds 'map(.user) == ["web2", "web1"]'
    claim web2 web2
    [ "$(latest_file --host web2)" = web2 ]
}

@test "the doubt needs no snapshot of the real host, and no filter hides it" {
    enrol web1 web2
    claim web1 web2
    run -1 latest_file --host web2
    claim web1 WEB2.example.com
    run -1 latest_file --host WEB2.example.com
    claim web2 shop
    claim web1 shop --tag nightly
    run -1 latest_file --host shop --tag nightly
    says "that of web2"
}

@test "ordinary use needs no --user" {
    enrol fleet web2
    admin -q user add bo --out bo.id
    reed -q rekey ann --policy bo --writers 'bo or fleet or web2'
    claim fleet db1
    claim fleet db2
    run -0 latest_file --host db1
    [ "$output" = fleet ]
    run -0 latest_file
    [ "$output" = fleet ]
    claim ann desk
    claim bo desk --vault ann
    run -0 latest_file --host desk
    [ "$output" = bo ]
    claim ann web2
    run -0 latest_file --host web2 -i bo.id --vault ann
    [ "$output" = ann ]
}

@test "--user, --before and --after narrow as --host does" {
    enrol web
    for day in 1 2 3 4; do
        echo "$day" >data/file
        reed -q backup data --time "2020-03-0$day"
    done
    claim web web --time 2020-02-01
    [ "$(latest_file --before 2020-03-03)" = 2 ]
    [ "$(latest_file --user ann)" = 4 ]
    run -0 reed snapshots --json --after 2020-03-02 --before 20200304T000000Z --before 2021-01-01
    holds 'map(.time[8:10]) == ["02", "03"]'
    run -0 reed snapshots --json --after yesterday
    holds 'map(.user) == ["web"]'
    run -0 reed find --json file --user ann --after 2020-03-04
    holds 'length == 1'
    run -0 reed forget --json --keep-last 1 --before 2020-03-03
    holds '[.keep[].time[8:10], .remove[].time[8:10]] == ["02", "01"]'
    admin -q user revoke web
    run -0 reed forget --json latest --user web
    holds '.remove | map(.user) == ["web"]'

    run -1 reed forget --keep-last 1 --user nobody
    says 'there is no user "nobody"'
    run -2 reed forget --keep-last 1 --before soon
    says "--before"
    run -2 reed snapshots --after 2020-03-03 --before 2020-03-02
    run -0 reed snapshots --json
    holds 'length == 3'
}

@test "a word or a flag that cannot apply is reported" {
    run -0 reed snapshots latest --json
    holds '. == []'
    id=$(save data --host here)
    run -2 reed snapshots zzz
    run -2 reed snapshots ''
    run -1 reed snapshots "$id" 0123456789
    says "there is no snapshot 0123456789"
    for command in snapshots ls forget 'find file --snapshot'; do
        # shellcheck disable=SC2086
        run -1 reed $command "$id" --host elsewhere
        says "does not pass the filters"
    done
    run -0 reed forget --keep-last 1 --host elsewhere
    says "no snapshot passes the filters"
    run -0 reed find file --host elsewhere
    says "no snapshot passes the filters"
    run -0 reed find '!file'
    says "has no effect"
    run -0 reed tag latest --add a --remove a
    says "--remove a has no effect"
    REED_VAULT=ann run -0 reed forget latest --dry-run --group-by tags --all-vaults --abandon-after 1h
    for flag in group-by all-vaults abandon-after; do says "--$flag has no effect"; done
}

@test "a snapshot dated in the future is not the latest, and pushes nothing out" {
    old=$(save data)
    today=$(save data)
    future=$(save data --time 2096-01-01)
    run -0 --separate-stderr reed snapshots latest --json
    holds --arg id "$today" 'map(.id) == [$id]'
    says "snapshot ${future:0:8} is dated in the future"
    run -0 --separate-stderr reed snapshots --latest 1 --json
    holds --arg id "$today" 'map(.id) == [$id]'
    says "in the future"
    run -0 --separate-stderr reed forget --keep-last 1 --json
    holds --arg id "$old" '.remove | map(.id) == [$id]'
    says "dated in the future are kept"

    skewed=$(save data --time "@$(($(date +%s) + 120))")
    reed -q forget "$future"
    run -0 reed snapshots latest --json
    holds --arg id "$skewed" 'map(.id) == [$id]'
}

@test "patterns match by character, and know the home directory, whatever the environment" {
    touch data/{ÜBUNG.txt,café.tmp,Ärger,private,secret}
    printf '%s\n' '$HOME/secret' '$NOT_SET/file' >excludes
    LC_ALL=C HOME=$work/data run -0 reed backup data --iexclude 'übung*' --exclude 'caf?.tmp' \
        --exclude=~/private --exclude-file excludes
    says 'excludes, line 2: $NOT_SET is not set'
    HOME=$work run -0 reed ls latest "$work/data" --json --path=~/data
    holds 'map(.name) == ["data", "file", "Ärger"]'
    LC_ALL=C run -0 reed find --ignore-case 'äRGER' --json
    holds 'length == 1'
}
