# shellcheck shell=bash
# File systems for a test to work on. end_test unmounts them, which also frees their loop devices.

# mount_tmpfs DIR SIZE
mount_tmpfs() {
    needs_root
    mkdir -p "$1"
    mount -t tmpfs -o "size=$2" none "$1" || skip "cannot mount"
}

# mount_ext4 DIR: one of 64 MiB, on which an attribute has to fit into a block of 4 KiB.
mount_ext4() {
    needs_root
    mkdir -p "$1"
    mkfs.ext4 -q -b 4096 -N 4000 "$1.image" 64M
    mount -o loop "$1.image" "$1" || skip "cannot mount an image"
}

# mount_exfat DIR: it ignores case, and has no owners, modes, links or attributes.
mount_exfat() {
    local device mounted=0
    needs_root
    mkdir -p "$1"
    truncate -s 32M "$1.image"
    mkfs.exfat "$1.image" >/dev/null
    device=$(losetup --find --show "$1.image") || skip "no loop devices"
    mount.exfat-fuse "$device" "$1" 3>&- || mounted=$?
    losetup -d "$device"
    [ "$mounted" = 0 ] || skip "cannot mount exFAT"
}

# mount_sshfs SOURCE DIR [OPTION...]: each such mount has caches and locks of its own, as another machine would.
mount_sshfs() {
    needs_root
    [[ $(type -P sshfs) && -x /usr/lib/openssh/sftp-server ]] || skip "needs sshfs and sftp-server"
    mkdir -p "$1" "$2"
    sshfs -o "ssh_command=$REED_SOURCE/tests/e2e/sftp-without-ssh" "${@:3}" "here:$(realpath "$1")" "$2" 3>&- ||
        skip "cannot mount with sshfs"
}
