load helpers

setup() {
    begin_test
}

teardown() {
    end_test
}

# qemu64 is the processor that virtual machines get by default. It has no SSSE3, SSE4, AES-NI, AVX, BMI or ADX.
emulated() {
    qemu-x86_64 -cpu qemu64 "$REED" "$@"
}

@test "a plain x86-64 processor can init, back up, rekey and restore, and shares data with a newer one" {
    local stored
    [ "$(uname -m)" = x86_64 ] || skip "this is not an x86-64 build"
    ! is_sanitized || skip "the sanitizers do not work under emulation"
    make_tree data
    emulated -q init
    emulated -q user add ann bo cy --out-dir .
    emulated -q -i ann.id backup data
    emulated -q -i ann.id rekey ann --policy bo
    emulated -q -i bo.id restore "latest:$work/data" --vault ann --target emulated
    diff -r --no-dereference data emulated

    restores data latest -i bo.id --vault ann
    stored=$(size_of repo/containers)
    as cy -q backup data
    [ "$(size_of repo/containers)" = "$stored" ]
}

@test "the program neither lends its zstd to libarchive and libcurl, nor borrows theirs" {
    ! grep -qE '^REED_ZSTD:.*=system$' "$REED_BUILD/CMakeCache.txt" || skip "this build uses the system's zstd"
    # zstd has weak hooks for tracing, which nothing defines.
    run -0 nm --dynamic --no-weak "$REED"
    says archive_read_new
    [[ $output != *ZSTD_* ]]
}

@test "version names zstd, and warns if it is not the pinned one" {
    run -0 --separate-stderr reed version --json
    holds '.zstd_pinned == (.zstd == "1.5.7")'
    if [ "$(jq .zstd_pinned <<<"$output")" = true ]; then
        [ -z "$stderr" ]
    else
        says "may be stored twice"
    fi
}
