# shellcheck shell=bash disable=SC2154 # helpers.bash sets work and store
# What the suites on promotion share. Every member has a machine of their own; the founder's is the test's.

# Ann owns the vault lab, which bo reads, and into which the host web writes.
begin_team() {
    on_store -q init "$@"
    on_store -q user add ann bo --attr dept:lab --out-dir .
    on_store -q vault create lab --owner ann --policy dept:lab --writers dept:lab
    on_store -q user add web --write-only --vault lab --out web.id
    noise data/first 100K
}

# at NAME ARGUMENTS...: runs reed as that member, on their machine.
at() {
    XDG_STATE_HOME=$work/$1.state XDG_CACHE_HOME=$work/$1.cache as "$@"
}

# elsewhere ARGUMENTS...: runs it as the founder, on a machine that the promoting admin does not have.
elsewhere() {
    XDG_STATE_HOME=$work/other.state admin "$@"
}

make_copy() {
    cp -a "$store" "$work/copy"
}

# The copy takes the original's place.
lose_original() {
    mv "$store" "$work/lost"
    mv "$work/copy" "$store"
}

promote() {
    on_store recover --promote "$@"
}

# backs_up NAME: that member saves a new file into lab, and ann gets it back.
backs_up() {
    noise "data/$SRANDOM" 20K
    at "$1" -q backup data --vault lab
    rm -rf back
    at ann -q restore "latest:$work/data" --vault lab --target back
    diff -r data back
}

# noted LIST NAME WHAT: the JSON of the last promotion says so.
noted() {
    # shellcheck disable=SC2016 # jq's variables
    holds --arg list "$1" --arg name "$2" --arg what "$3" '.[$list] | any(.name == $name and .what == $what)'
}
