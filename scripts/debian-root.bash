# shellcheck shell=bash
# Minimal Debian 12 roots, for checks that must not depend on this machine's packages, or change them. Source it,
# as root.

# make_root DIRECTORY: it gets this machine's settings for apt, conda and npm.
make_root() {
    local settings
    debootstrap --variant=minbase bookworm "$1"
    for settings in /etc/apt/apt.conf.d/*prox* /etc/hosts /root/.condarc /root/.mambarc /etc/conda /root/.npmrc \
        /usr/local/share/ca-certificates; do
        [ ! -e "$settings" ] || cp -rL --parents "$settings" "$1"
    done
    # This keeps a package from starting its service in there.
    printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$1/usr/sbin/policy-rc.d"
}

# in_root DIRECTORY SCRIPT: runs the script there, with mounts that end when it does.
in_root() {
    # shellcheck disable=SC2016
    unshare --mount sh -ec 'mount --rbind "$1" "$1"; mount -t proc proc "$1/proc"; mount --rbind /dev "$1/dev"
        mount --rbind /sys "$1/sys"; exec chroot "$1" bash -ec "$2"' sh "$1" "$2"
}
