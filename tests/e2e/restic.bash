# shellcheck shell=bash
# Repositories that the real restic fills. Its own key files take half a second to open, so they get a cheap one.
# shellcheck disable=SC2154 # helpers.bash sets work

use_restic() {
    [[ $(restic version 2>/dev/null) == 'restic 0.18.'* ]] || skip "needs restic 0.18, which scripts/setup installs"
    unset "${!RESTIC_@}"
    export RESTIC_PASSWORD=secret RESTIC_REPOSITORY=$work/restic RESTIC_CACHE_DIR=$work/restic-cache
}

to_hex() {
    od -An -v -tx1 | tr -d ' \n'
}

from_hex() {
    printf %s "${1^^}" | basenc --base16 -d
}

# restic_seal KEY: encrypts standard input. KEY is the 64 bytes that scrypt yields, in hex.
restic_seal() {
    local nonce body mask
    nonce=$(openssl rand -hex 16)
    body=$(openssl enc -aes-256-ctr -K "${1:0:64}" -iv "$nonce" | to_hex)
    mask=$(from_hex "$nonce" | openssl enc -aes-128-ecb -nopad -K "${1:64:32}" | to_hex)
    from_hex "$nonce$body"
    from_hex "$body" | openssl mac -binary -macopt "hexkey:${1:96:32}$mask" POLY1305
}

# restic_init FORMAT [PASSWORD]: makes $RESTIC_REPOSITORY.
restic_init() {
    local master salt derived data file
    mkdir -p "$RESTIC_REPOSITORY"/{data,index,keys,locks,snapshots}
    master=$(openssl rand -hex 64)
    salt=$(openssl rand -hex 64)
    derived=$(openssl kdf -binary -keylen 64 -kdfopt "pass:${2-$RESTIC_PASSWORD}" -kdfopt "hexsalt:$salt" \
        -kdfopt n:2 -kdfopt r:1 -kdfopt p:1 SCRYPT | to_hex)
    data=$(printf '{"encrypt":"%s","mac":{"k":"%s","r":"%s"}}' "$(from_hex "${master:0:64}" | base64)" \
        "$(from_hex "${master:64:32}" | base64)" "$(from_hex "${master:96:32}" | base64)" |
        restic_seal "$derived" | base64 -w0)
    file=$(printf '{"kdf":"scrypt","N":2,"r":1,"p":1,"salt":"%s","data":"%s"}' "$(from_hex "$salt" | base64 -w0)" "$data")
    printf %s "$file" >"$RESTIC_REPOSITORY/keys/$(printf %s "$file" | sha256sum | cut -c1-64)"
    printf '{"version":%s,"id":"%s","chunker_polynomial":"3da3358b4dc173"}' "$1" "${salt:0:64}" |
        restic_seal "$master" >"$RESTIC_REPOSITORY/config"
}

# state_of DIR: every name with its size and times of change, so that any write there shows.
state_of() {
    find "$1" -printf '%P %s %T@ %C@\n' | sort
}

# all_about DIR: all that a restore gives the files below it.
all_about() (
    cd "$1" || return
    export LC_ALL=C
    find . -mindepth 1 -print0 | sort -z | xargs -0 stat -c '%N %F %a %u:%g %.9Y %h %t,%T'
    find . -type f -print0 | sort -z | xargs -0r sha256sum
    find . -mindepth 1 -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex
)

# make_awkward_tree DIR
make_awkward_tree() (
    make_tree "$1"
    cd "$1" || return
    local name
    for name in $'not \xff\xfe utf8' $'line\nbreak\ttab' 'quote" back\slash\x41' $'nb\xc2\xa0sp é 😀 \xf3\xa0\x80\x81' \
        '<&>' -dash "$(printf 'n%.0s' {1..255})" a a-b a.b B; do
        echo "$name" >"$name"
    done
    ln -s $'to \xff "nowhere"\\' odd-link
    ln docs/small hard
    ln large docs/hard-large
    cp docs/numbers.txt twin
    mkfifo pipe
    truncate -s 9M sparse all-hole
    dd if=large of=sparse bs=4K seek=700 count=30 conv=notrunc status=none
    { seq 1000 && head -c 1500K /dev/zero && seq 2000 && head -c 70K /dev/zero; } >zeros
    touch -d '1901-12-14 01:02:03.000000004' a
    touch -d '2204-02-29 23:59:59.999999999' a-b
    touch -h -d '1969-12-31 23:59:59.5' link
    setfattr -n user.z -v 0x00ff00 a.b
    setfattr -n user.empty a.b
    setfattr -n user.a -v directory docs
    setfacl -m u:1234:r,g:4321:rw B
    setfacl -d -m u:1234:rx hollow
    if [ "$(id -u)" = 0 ]; then
        mknod character c 300 70000
        mknod block b 7 1
        chown 4000000000:12345 twin
        chown -h daemon:nogroup odd-link empty
    fi
    chmod 4711 empty
    chmod 2750 twin
    chmod 1777 hollow
)
