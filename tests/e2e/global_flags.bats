# The flags that every command accepts. --limit-upload is tested with a bucket in cloud.bats.
load helpers

setup() {
    begin_test
    begin_repository
}

teardown() {
    end_test
}

@test "--limit-upload holds a backup back" {
    obeys_upload_limit
}

@test "a global flag that promises what a command does not do draws a warning, and the command still runs" {
    local words
    reed -q vault create lab
    for words in check prune 'user list' 'vault list'; do
        # shellcheck disable=SC2086 # some commands have two words
        run -0 admin $words --vault lab
        says "--vault has no effect here: $words works on the whole repository"
    done
    run -0 reed rekey lab --vault other
    says "rekey works on its argument, lab"
    run -0 reed -r second init --vault lab --authority second.authority
    says "init makes no vault"
    echo phrase >phrase
    run -0 reed identity new --out new.id --password-file phrase
    says "takes a new passphrase from --new-password-file"
    run -1 reed serve -r "$store" -i missing.id --limit-upload 1M --threads 2
    says "--limit-upload has no effect"
    says "--threads has no effect"
}

@test "a variable, or a flag that misleads nobody, draws none" {
    reed -q vault create lab
    REED_VAULT=lab run -0 admin -q prune --threads 2 --limit-upload 1M --cache-dir cache
    [ -z "$output" ]
    run -0 reed -q rekey lab --vault lab
    [ -z "$output" ]
}
