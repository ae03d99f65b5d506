# The commands of docs/team.md, as they are written there but for the ports.
load helpers

setup() {
    begin_test
    unset REED_REPO
}

teardown() {
    end_test
}

@test "the guide leads from one directory to a team" {
    {
        echo "trap 'jobs -p | xargs -r kill; wait' EXIT"
        # shellcheck disable=SC2016 # the fences of Markdown
        sed -n '/^```sh$/,/^```$/p' "$REED_SOURCE/docs/team.md" |
            sed "/^\`\`\`/d; s/:7400/:$(free_port)/g; s/:7401/:$(free_port)/g"
    } >guide.sh
    run -0 bash -e guide.sh 3>&-
    [ "$(grep -c 'refused with exit code 4$' <<<"$output")" = 2 ]
    [ ! -e stolen ]
    diff -r notes again
    grep -q 'web1: add a snapshot to vault servers: ok' store1.log
    grep -q stopped store1.log
    grep -q stopped keys1.log
}
