# shellcheck shell=bash
# Cases for a repository that is only a URL, which is in REED_REPO. The suite of each kind of store runs them.
# shellcheck disable=SC2154 # helpers.bash sets the variables

lives_at_its_url() {
    local kept gone later port
    on a reed -q init
    kept=$(on a save_new kept)
    on_new_machine reed restore "latest:$work/kept" --target out
    diff -r kept out

    on a reed -q user add ann --out ann.id
    gone=$(on b save_new gone -i ann.id)
    on c reed user revoke ann
    run -4 on b reed -i ann.id backup gone
    on a restores gone "$gone" --vault ann
    on b reed rekey admin
    on c reed forget "$gone" --vault ann
    run -0 --separate-stderr on a reed prune --json
    holds '.packages > 0'

    port=$(free_port)
    on a reed -q service add depot --role server --address "127.0.0.1:$port" --out depot.id
    on a reed -q user add bo --out bo.id
    on server start depot reed serve -i depot.id
    later=$(REED_REPO=reeds://127.0.0.1:$port on d save_new later -i bo.id)
    on b restores later "$later" --vault bo
    on_new_machine restores kept "$kept"
    on_new_machine reed check --read-data
}

# keeps_backing_up NAME: three times, and notes each snapshot and its directory in NAME.saved.
keeps_backing_up() {
    local round id
    for round in 1 2 3; do
        cp -r common "$1-$round"
        id=$(save_new "$1-$round") || return
        echo "$id $1-$round" >>"$1.saved"
    done
}

twice() {
    "$@" && "$@"
}

takes_several_machines_at_once() {
    local name id directory
    on a reed -q init
    noise common/shared 40K
    on a reed forget "$(on a save common)"
    launch a on a keeps_backing_up a
    launch b on b keeps_backing_up b
    launch pruner on c twice reed prune
    launch rekeyer on d twice reed rekey admin
    for name in a b pruner rekeyer; do finish "$name"; done
    on c reed prune --abandon-after 0
    [ "$(cat ./*.saved | wc -l)" = 6 ]
    while read -r id directory; do on e restores "$directory" "$id"; done < <(cat ./*.saved)
    on e reed check --read-data
}

backs_up_what_another_machine_pruned() {
    local first
    on a reed -q init
    noise data/file 200K
    let_files_age data
    first=$(on b save data)
    on a reed forget "$first" --prune
    run -0 --separate-stderr on b reed backup data --json
    holds '.bytes_uploaded > 200000'
    on_new_machine restores data
    on a reed check --read-data
}
