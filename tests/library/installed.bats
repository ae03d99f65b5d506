# libreed as a program outside the project finds it: installed, through pkg-config.
load ../e2e/helpers

setup() {
    begin_test
    ! ldd "$REED" | grep -qE 'lib[at]san' || skip "a build with sanitizers is not for installing"
    cmake --install "$REED_BUILD" --prefix "$work/prefix" >/dev/null
    PKG_CONFIG_PATH=$(dirname "$(find "$work/prefix" -name reed.pc)")
    export PKG_CONFIG_PATH
    LD_LIBRARY_PATH=$(pkg-config --variable=libdir reed)
    export LD_LIBRARY_PATH
    read -ra flags < <(pkg-config --cflags --libs reed)
}

teardown() {
    end_test
}

@test "the manual's example backs up, lists and restores" {
    awk '/^```/ { inside = /^```c$/; next } inside' prefix/share/doc/reed/docs/library.md >example.c
    "$CC" -std=c17 -Wall -Wextra -Wpedantic -Werror example.c "${flags[@]}" -o example
    reed init
    make_tree data
    run -0 ./example "$store" "$work/data" restored
    says "$work/data/docs/numbers.txt"
    diff -r --no-dereference data "restored$work/data"
    restores data

    REED_PASSWORD=wrong run -1 ./example "$store" "$work/data" restored
    says "wrong passphrase"
}

@test "it exports just the functions that reed.h declares, and each starts with reed_" {
    echo '#include <reed.h>' >header.c
    "$CC" -E -P header.c "${flags[0]}" | tr '\n;' ' \n' | grep -v typedef | grep -oP '\breed_\w+(?=\()' | sort >declared
    nm --dynamic --defined-only --format=just-symbols "$LD_LIBRARY_PATH/libreed.so" | sort >exported
    grep -qx reed_backup exported
    diff declared exported
    readelf --dynamic "$LD_LIBRARY_PATH/libreed.so" | grep -F '[libreed.so.1]'
}

@test "reed.h serves C99 and C++" {
    printf '#include <reed.h>\nint main(void) { return *reed_status_name(REED_OK) != *"ok"; }\n' >use.c
    "$CC" -std=c99 -Wall -Wextra -Wpedantic -Werror use.c "${flags[@]}" -o use
    ./use
    command -v c++ >/dev/null || skip "needs a C++ compiler"
    c++ -x c++ -std=c++11 -Wall -Wextra -Wpedantic -Werror use.c "${flags[@]}" -o use
    ./use
}
