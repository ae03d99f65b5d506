load helpers

setup() {
    begin_test
}

teardown() {
    end_test
}

@test "the commands of docs/history.md do what the page says" {
    awk '/^```/ { inside = /sh$/; next } inside' "$REED_SOURCE/docs/history.md" >walk.sh
    run -0 env -u REED_REPO -u REED_PASSWORD setsid -w bash -e walk.sh
    says "0 snapshots copied"
    run -0 names
    [ "$output" = lab/patients/4712.txt ]
    REED_REPO=$work/archive run -0 names
    [ "$output" = "lab/build/output lab/patients/4712.txt" ]
}
