# shellcheck disable=SC2154 # the helpers set work and store
load helpers
load looking

# Nothing here depends on how the repository is reached, so the suite runs once.
setup() {
    begin_test
    reed -q init
    mkdir data
}

teardown() {
    end_test
}

# put FILE OFFSET: writes standard input there.
put() {
    dd of="$1" bs=64K oflag=seek_bytes seek="$2" conv=notrunc status=none
}

# Saves data as it is, and then with every hole written out. The second is in `written`.
save_both_ways() {
    holed=$(save data)
    cp -a --sparse=never data written
    reed -q backup written
}

# changes_are NAME...
changes_are() {
    run -0 --separate-stderr reed diff --json "$holed:$work/data" "latest:$work/written"
    [ "$(jq -r '.[] | select(.change == "modified") | .path[1:]' <<<"$output" | paste -sd' ')" = "$*" ]
}

@test "zeros are the same as a hole, and no data is needed to tell" {
    truncate -s 5M data/zeros
    truncate -s $((1024 * 1024 + 7)) data/tail
    save_both_ways
    changes_are
    echo x | put written/zeros 3000000
    reed -q backup written
    lose_all_data
    changes_are zeros
    [ -z "$stderr" ]
}

@test "equal bytes that holes cut differently are the same, and any other byte is a change" {
    noise run 300K
    truncate -s 3M data/mixed
    put data/mixed 1000000 <run
    echo short | put data/mixed 2000000
    echo end >>data/mixed
    save_both_ways
    changes_are
    for offset in 0 999000 1150000 1307199 2000001 3145729; do
        cp --sparse=never data/mixed written/mixed
        dd if=data/mixed bs=1 skip="$offset" count=1 status=none | tr '\0-\377' '\1-\377\0' |
            put written/mixed "$offset"
        reed -q backup written
        changes_are mixed
    done

    cp --sparse=never data/mixed written/mixed
    reed -q backup written
    lose_all_data
    changes_are mixed
    says "cannot be compared, and counts as changed"
}
