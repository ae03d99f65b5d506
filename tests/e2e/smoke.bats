load helpers

setup() {
    begin_test
    begin_repository
}

teardown() {
    end_test
}

@test "a tree comes back" {
    make_tree data
    run -0 reed backup --json data
    holds '.files == 5'
    restores data
}
