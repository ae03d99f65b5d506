# Mirrors between the kinds of store.
# shellcheck disable=SC2154,SC2034 # helpers.bash and cloud.bash set the variables, and mirror.bash reads them
load helpers
load machines
load cloud
load mirror

teardown() {
    stop_sshd "$work/ssh"
    end_test
}

# follows_changes: mirrors a backup, and then its replacement by another, with a rekey.
follows_changes() {
    local gone kept
    gone=$(save_new gone)
    update
    kept=$(save_new kept)
    reed forget "$gone" --prune
    reed rekey admin
    run -0 --separate-stderr update --max-deleted 100% --json
    holds '.bytes_removed > 40000'
    on_new_machine in_mirror lists "$kept"
    on_new_machine in_mirror restores kept
    mirror_is_sound
}

@test "a bucket with its catalog in PostgreSQL is mirrored to another bucket, which is refilled" {
    needs_feature postgresql
    reed -q init --data-store "$s3" --catalog "$pg"
    mirror=$(new_bucket "$bucket-mirror")/reed
    follows_changes
    minio_request "$minio_port" DELETE "$bucket-mirror/$(listing "$bucket-mirror" reed/containers/ Key)"
    run -0 --separate-stderr update --json
    holds '.files_copied == 1'

    mirror=$s3/inside run -2 update
    mirror=${s3/127.0.0.1/localhost}/inside run -2 update
    says "cannot lie inside its source"
}

@test "a mirror needs no put-if-absent" {
    reed -q init
    start_rclone
    mirror=$s3
    follows_changes
}

@test "a bucket is mirrored to SFTP, and that to a directory" {
    needs_feature sftp
    unset SSH_AUTH_SOCK
    export HOME=$work/home REED_REPO=$s3
    start_sshd "$work/ssh" "$(free_port)"
    store=$s3 mirror=sftp:loopback:mirror
    reed -q init
    follows_changes
    store=$mirror mirror=$work/third
    update
    mirror_is_sound
}
