# --json-events: all that reed says on standard error is one JSON object a line.
load helpers

setup() {
    begin_test
    begin_repository
    make_tree data
}

teardown() {
    end_test
}

# events EXIT_CODE COMMAND...: runs it with the flag, and leaves its events in $output as an array.
events() {
    local code=0
    "${@:2}" --json-events >result 2>events.jsonl || code=$?
    [ "$code" = "$1" ]
    run -0 jq --null-input --raw-input --compact-output '[inputs | fromjson]' events.jsonl
    holds 'all(.event and .time)'
}

@test "progress begins, ends, and reaches the size of the data" {
    events 0 reed backup data --json
    holds 'map(select(.activity == "backing up")) | (first.finished | not) and last.finished'
    holds --argjson size "$(size_of data)" 'last | .event == "progress" and .unit == "bytes" and .done == $size'
    jq -e .snapshot_id result

    events 0 reed restore latest --target out
    holds --argjson size "$(size_of data)" 'last | .activity == "restoring" and .finished and .done == $size'
}

@test "a skipped file is named exactly, and exit code 3 is no error" {
    local name=$'data/secret\n\e[31m\xff'
    echo hidden >"$name"
    chmod 0 "$name"
    events 3 unprivileged backup data
    holds --arg exact "$(printf %s "$work/$name" | base64 -w0)" \
        'map(select(.event == "skipped")) | length == 1 and first.path_base64 == $exact and first.cause'
    holds 'all(.event != "error")'
    run -1 grep -P '[^ -~]' events.jsonl
}

@test "a file that a restore cannot write is a skipped file, and the error comes last" {
    reed backup data
    mkdir -p out/large/occupied
    events 1 reed restore "latest:$work/data" --target out
    holds 'map(select(.event == "skipped")) | length == 1 and (first.path | endswith("/large"))'
    holds 'last | .event == "error" and .exit_code == 1'
}

@test "an error has its cause and its exit code, also one in the command line itself" {
    reed backup data
    events 1 reed ls 0123abcd
    holds 'last | .event == "error" and .cause == "absent" and .exit_code == 1 and (.message | contains("0123abcd"))'
    events 2 reed backup --no-such-flag
    holds 'length == 1 and first.cause == "usage" and first.exit_code == 2'
    events 2 reed
    holds 'length == 1 and first.cause == "usage"'
}

@test "--quiet leaves only the problems, and --verbose adds each file" {
    events 0 reed backup data --quiet --exclude ./docs
    holds 'length == 1 and first.event == "warning"'
    events 0 reed backup data --verbose --force
    holds --arg path "$work/data/large" 'any(.event == "detail" and .path == $path)'
}
