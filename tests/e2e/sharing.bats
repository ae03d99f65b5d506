load helpers

setup() {
    begin_test
}

teardown() {
    end_test
}

@test "the commands of docs/sharing.md do what the page says" {
    awk '/^```/ { inside = /sh$/; next } inside' "$REED_SOURCE/docs/sharing.md" >walk.sh
    run -0 env -u REED_REPO -u REED_PASSWORD setsid -w bash -e walk.sh
    [ "$(grep -c '^refused with 4$' <<<"$output")" = "$(grep -c 'echo "refused' walk.sh)" ]
    says "loses access: di"
    says "rekeyed vault bo, which passes to ann"
    run -0 as ann-new vault show lab --json
    holds '.readers == ["ann", "di"] and .oldest_epoch == .epoch'
    diff -r results/paper for-rita
    restores results latest -i ann-new.id --vault lab
}

@test "a policy file is read however it was saved, and a mistake is shown where it is" {
    reed -q init
    reed -q user add ann bo cy --attr dept:lab --out-dir .
    export REED_IDENTITY=$PWD/ann.id
    reed -q vault create lab
    printf '\xef\xbb\xbf# readers\r\nbo,\r\n2 OF (cy, dept:lab, ann), Or (cy AND bo)' >windows
    printf 'bo\r\nor 2 of (cy, dept:lab, ann) or cy and bo\r\n' | iconv -t UTF-16 >wide
    local file
    for file in windows wide; do
        run -0 reed vault create "$file" --policy "@$file" --json
        holds '.policy == "ann or role:admin or (bo or 2 of (cy, dept:lab, ann) or (cy and bo))"'
    done
    printf 'bo\r\ncy\r\n' >column
    run -0 reed rekey lab --policy @column --dry-run --json
    holds '.gained == ["bo", "cy"]'
    printf 'bo or\r\n  (cy and di)\r\n' >wrong
    run -2 reed rekey lab --policy @wrong
    says "line 2, column 11: unknown member"
    run -2 reed rekey lab --writers 'dept:lba'
    says "writers: mistake in the policy at line 1, column 1: unknown attribute"
    run -2 reed rekey lab --policy '3 of (bo, cy)'
    run -2 reed rekey lab --policy 'bo, cy and ann'
    says ambiguous
    run -2 reed rekey lab --policy ''
    run ! reed rekey lab --policy @absent
    says absent

    yes 'bo,' | head -n 20001 >many
    run -2 reed rekey lab --policy @many
    says "limit of 20000 leaves"
    head -n 20000 many | reed -q rekey lab --policy @- --dry-run
    yes '(' | head -n 65 >deep
    run -2 reed rekey lab --policy @deep
    says "limit of 64 levels"
    run -0 reed vault show lab --json
    holds '.epoch == 1'
}
