# shellcheck shell=bash
# What the suites on mirrors share. The mirror is $mirror, by default a directory.
# shellcheck disable=SC2154,SC2034 # helpers.bash sets the variables, and the suites use them

# Makes a repository with a user ann, as whom commands then run.
begin_mirrored_repository() {
    mirror=$work/mirror
    on_store -q init "$@"
    on_store -q user add ann --out ann.id
    export REED_IDENTITY=$work/ann.id
}

# update [FLAGS...]: without any identity or passphrase.
update() {
    env -u REED_IDENTITY -u REED_PASSWORD reed -r "$store" mirror "$mirror" "$@"
}

# in_mirror COMMAND...: runs a program or a function with the mirror as its repository.
in_mirror() {
    REED_REPO=$mirror "$@"
}

mirror_is_sound() {
    on_new_machine in_mirror admin -q check --read-data
}

# The names of a directory's files, but for those that are only a live repository's or only a mirror's.
stored_names() {
    find "$1" -type f -printf '%P\n' | grep -vE '^(catalog\.db|reserve|checkpoints/|(spare/)?mirrors?/)' | sort
}

mirror_has_the_same_files() {
    diff <(stored_names "$store") <(stored_names "$mirror")
}

# fingerprint DIR: changes if any name, byte or time in it does.
fingerprint() {
    find "$1" -printf '%p %T@\n' -type f -exec sha256sum {} + | sort | sha256sum
}

# newest_container [DIR]: its name, without the directory.
newest_container() {
    find "${1:-$store}/containers" -type f -printf '%T@ containers/%P\n' | sort | tail -n 1 | cut -d' ' -f2
}
