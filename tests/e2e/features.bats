# The optional parts of a build. CI runs this suite in a build that has them all, and in one that has none.
load helpers

setup() {
    begin_test
}

teardown() {
    end_test
}

# lacks_feature NAME: skips the case in a build that has it.
lacks_feature() {
    ! has_feature "$1" || skip "this build has $1"
}

@test "the program names the features that it was built with, and links the libraries of no others" {
    local pair feature library
    readelf --dynamic "$REED" >linked
    for pair in postgresql:libpq fuse:libfuse3 metrics:libmicrohttpd sftp:libssh gcrypt:libgcrypt; do
        feature=${pair%:*} library=${pair#*:}
        if grep -qiE "^REED_WITH_$feature:BOOL=(on|1|true|yes)$" "$REED_BUILD/CMakeCache.txt"; then
            has_feature "$feature"
            grep -F "[$library.so" linked
        else
            run ! has_feature "$feature"
            run -1 grep "$library" linked
        fi
    done
    reed version --json | jq -e '.features - ["postgresql", "fuse", "metrics", "sftp", "gcrypt"] == []'
}

@test "without PostgreSQL, such a catalog is refused with the way to get it" {
    lacks_feature postgresql
    run -1 reed init --catalog "postgresql://reed@127.0.0.1:$(free_port)/reed"
    says REED_WITH_POSTGRESQL
    [ ! -e "$store/config" ]
}

@test "without FUSE, mount is refused with the way to get it" {
    lacks_feature fuse
    reed -q init
    mkdir mnt
    run -1 timeout 60 reed mount mnt
    says REED_WITH_FUSE
}

@test "without metrics, the services refuse --metrics with the way to get them, and serve without it" {
    lacks_feature metrics
    reed -q init
    reed -q user add ann --out ann.id
    serve_repository
    make_tree data
    REED_IDENTITY=ann.id reed -q backup data
    REED_IDENTITY=ann.id restores data
    stop depot
    stop keys
    run -1 timeout 60 reed serve -i depot.id -r "$store" --metrics "127.0.0.1:$(free_port)"
    says REED_WITH_METRICS
    run -1 timeout 60 reed keyd -i keys.id -r "$store" --state keys.state --metrics "127.0.0.1:$(free_port)"
    says REED_WITH_METRICS
}

@test "without SFTP, such a store is refused with the way to get it" {
    lacks_feature sftp
    run -1 reed init --data-store sftp:host.invalid:reed
    says REED_WITH_SFTP
    [ ! -e "$store/config" ]
}
