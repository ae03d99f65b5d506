# shellcheck shell=bash
# What the tests of archives that go in and come out share.

# add_awkward_attributes DIR: what libarchive and GNU tar write in different ways.
add_awkward_attributes() {
    local name
    mkdir -p "$1/inherits"
    touch "$1"/{names,1960,1969,masked,granted,denied}
    for name in 'a b' 'a%20b' 'a=b' 'a%3Db' '100%' 'café' $'\xff' $'new\nline'; do
        setfattr -n "user.$name" -v "0x00$(printf %s "$name" | od -An -tx1 | tr -d ' ')" "$1/names"
    done
    setfattr -n user.empty "$1/names"
    touch -d '1960-01-01 00:00:00.25' "$1/1960"
    touch -d '1969-12-31 23:59:59.999999999' "$1/1969"
    setfacl --set u::rw,u:12345:rw,g::rw,o::- "$1/masked"
    chmod 600 "$1/masked"
    setfacl --set u::rw,u:12345:rw,g::-,o::- "$1/granted"
    setfacl --set u::rw,u:12345:-,g::r,o::r "$1/denied"
    setfacl -d -m g:12345:rx "$1/inherits"
}

# all_xattrs DIR [NAMESPACE]: of everything in it, ACLs too.
all_xattrs() {
    (cd "$1" && find . -print0 | LC_ALL=C sort -z | xargs -0 getfattr -hd -e hex -m "^${2-}")
}

# The directories that a dump of the latest snapshot marks, as NAME:partial or NAME:not saved.
marked() {
    reed -q dump latest / | tr '\0' '\n' | LC_ALL=C awk '
        /comment=reed: / { mark = /not saved/ ? "not saved" : "partial" }
        mark && /\/$/ { print $0 ":" mark; mark = "" }'
}

# comes_back DIR [FORMAT]: from the latest snapshot, with those attributes too.
comes_back() {
    rm -rf out
    reed -q restore latest --target out && same_tree "$1" "out/$1" "${@:2}"
}

paths() {
    reed ls latest | paste -sd' '
}

# refused FILE
refused() {
    run -1 reed backup --from-tar "$1"
    says "no snapshot was made"
}
