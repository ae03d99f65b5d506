# shellcheck shell=bash
# What the tests of deleted-but-kept snapshots and of holds share.
# shellcheck disable=SC2154 # helpers.bash sets work and store

# Call it before a service is started. From then on, on_day moves the date for all of them.
use_moved_clock() {
    export MOVED_CLOCK=$work/clock
}

# on_day N: it is now that many days after the test began.
on_day() {
    echo $(($1 * 86400)) >"$MOVED_CLOCK.new"
    mv "$MOVED_CLOCK.new" "$MOVED_CLOCK"
}

# restart_server FLAGS...
restart_server() {
    stop depot
    start_server "$@"
}

# save_version N: backs up data/ with that version's contents, keeps a copy in vN/, and prints the snapshot's id.
save_version() {
    noise data/file 200K "version$1"
    cp -a data "v$1"
    save data
}

# has_version N SNAPSHOT [FLAGS...]: the snapshot comes back as vN/ is.
has_version() {
    local target
    target=$(mktemp -d "$work/out-XXXXXX")
    reed -q restore "$2:$work/data" --target "$target" "${@:3}" && diff -r "v$1" "$target"
}

# lists "IDS" ARGUMENTS...: reed snapshots, with those arguments, lists just these, in this order.
lists() {
    local listed
    listed=$(reed snapshots --json "${@:2}") || return
    listed=$(jq -r '[.[].id] | join(" ")' <<<"$listed")
    [ "$listed" = "$1" ] || {
        echo "listed: $listed, expected: $1" >&2
        return 1
    }
}

# Of ann's vault or any other.
stored_roots() {
    find "$store/snapshots" -type f | wc -l
}

newest_entry() {
    find "$store/journal" -type f -printf '%P\n' | sort | tail -n 1
}

# lose_entry NAME: as newest_entry prints it.
lose_entry() {
    rm "$store/journal/$1" "$store/spare/journal/$1"
}

lose_catalog() {
    rm -f "$store"/catalog.db*
}
