# What a snapshot records of the files that it lacks, and what --delete makes of that.
load helpers

setup() {
    begin_test
    noise data/readable 1K
    noise data/small 1K
    noise data/large 2M
    noise data/shut/inner 1K
    noise data/blind/hidden 1K
    chmod 0 data/{small,large,shut}
    chmod 444 data/blind
}

teardown() {
    end_test
}

mirror() {
    chmod 700 data/{shut,blind}
    touch data/{.,shut,blind}/new
    run -0 --separate-stderr reed restore "latest:$work/data" --target data --delete --json
}

files_left() {
    (cd data && find . -type f -printf '%P\n' | sort | xargs)
}

@test "--delete mirrors a directory but for the names that were skipped" {
    begin_repository
    run -3 unprivileged backup data
    mirror
    holds '.deleted == 2 and .not_deleted == 3'
    chmod 700 data/blind
    [ "$(files_left)" = "blind/hidden large readable shut/inner shut/new small" ]
}

@test "in format 1 it deletes nothing in such a directory, and nothing says what was skipped" {
    begin_repository --format 1
    run -3 unprivileged backup data
    mirror
    holds '.deleted == 0'
    run -0 reed snapshots --json
    holds '.[0].incomplete == false'
    run -1 reed ls latest --skipped
    says "made in format 1"
}

@test "an incomplete snapshot says so, and what it lacks, even after a change of tags" {
    begin_repository
    whole=$(save data/readable)
    touch data/a.o
    run -3 unprivileged backup data gone --exclude '*.o'
    reed tag latest --add new
    run -0 reed snapshots --json
    holds 'map(.incomplete) == [false, true]'
    run -0 reed snapshots
    [ "$(grep -c '(incomplete)' <<<"$output")" = 1 ]
    run -0 reed ls latest --skipped
    [ "$(xargs <<<"${output//$work\//}")" = \
        "missing gone skipped data/large skipped data/small skipped data/blind/hidden unlisted data/shut" ]
    run -0 reed ls latest --skipped "$work/data/blind" --json
    holds --arg path "$work/data/blind/hidden" '. == [{path: $path, reason: "skipped"}]'
    run -0 reed ls "$whole" --skipped --json
    holds '. == []'
}

@test "a directory with more skipped names than fit is spared whole" {
    begin_repository
    mkdir many
    (cd many && seq -f %0200g 400 | xargs touch && chmod 0 ./*)
    run -3 unprivileged backup many
    touch many/new
    run -0 --separate-stderr reed restore "latest:$work/many" --target many --delete --json
    holds '.deleted == 0 and .not_deleted == 401'
    run -0 reed ls latest --skipped --json
    holds 'length > 300 and last.reason == "more"'
}

@test "a member that an archive cannot give is named, and spared" {
    begin_repository
    mkdir top
    echo text | tee top/first top/other
    ln top/first top/second
    tar -cf top.tar --sort=name top
    tar --delete -f top.tar top/first
    run -3 reed backup --from-tar top.tar
    run -0 reed ls latest --skipped
    [ "$output" = "skipped   /top/second" ]
    reed restore latest:/top --target top --delete
    [ "$(cd top && echo *)" = "other second" ]
}

@test "in either format, --delete spares all that a list of 4,098 files did not name" {
    mkdir listed
    (cd listed && seq 4098 | xargs touch)
    find listed -type f >list
    for format in 1 2; do
        export REED_REPO=$work/repo$format
        reed init --format "$format"
        reed backup --files-from list
        rm listed/7
        noise listed/7/unlisted 1K
        run -1 reed restore "latest:$work/listed/7" --target listed --delete
        mv listed/7/unlisted listed/
        reed restore "latest:$work/listed" --target listed --delete --overwrite if-changed
        [ -f listed/7 ]
        [ -f listed/unlisted ]
    done
}
