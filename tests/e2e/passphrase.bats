# Passphrase files, as editors and shells save them.
load helpers

setup() {
    begin_test
    unset REED_PASSWORD
    phrase='grüne Pferde 馬'
}

teardown() {
    end_test
}

# utf16 LE|BE TEXT: with a byte order mark and CRLF, as Notepad and PowerShell write it.
utf16() {
    printf '\xef\xbb\xbf%s\r\n' "$2" | iconv -f UTF-8 -t "UTF-16$1"
}

# as_1_0_took FILE: a file that gives the passphrase that 1.0 took from FILE, which was its bytes less any final CR and
# LF. A UTF-8 byte order mark is dropped, and keeps what follows it from being decoded.
as_1_0_took() {
    printf '\xef\xbb\xbf'
    cat "$1"
}

@test "a UTF-16 file gives the passphrase that one would type" {
    local order
    for order in LE BE; do
        utf16 $order "$phrase" >saved
        run -0 reed -q -r $order init -p saved
        [ -z "$output" ]
        REED_PASSWORD=$phrase reed -r $order snapshots
        reed -r $order snapshots -p saved
        reed -r $order snapshots --password-command 'cat saved'
        reed -r $order snapshots --authority-password-file saved
        reed -r $order user add ann --out $order.id -p saved --new-password-file saved
        REED_PASSWORD=$phrase reed -r $order -i $order.id snapshots
    done
    utf16 LE wrong >saved
    run -12 reed -r LE snapshots -p saved
    utf16 LE '' >saved
    run -1 reed init -p saved
    says "the passphrase is empty"
}

@test "what 1.0 sealed with a UTF-16 file opens with that file, and can be mended" {
    local order
    for order in LE BE; do
        export REED_REPO=$work/$order
        utf16 $order "$phrase" >saved
        as_1_0_took saved >old
        reed -q init -p old
        reed -q user add ann --out $order.id -p old --new-password-file old
        reed -q authority export $order.authority -p old
        REED_PASSWORD=$phrase run -12 reed snapshots

        run -0 reed snapshots -p saved
        says "reed authority passwd --new-password-file"
        run -0 reed -i $order.id snapshots -p saved
        says "reed identity passwd --new-password-file"
        reed snapshots --password-command 'cat saved'
        reed snapshots --authority $order.authority --authority-password-file saved
        # A rotation seals the authority again, and 1.0 must still be able to open it.
        reed authority rotate --keep-passphrase -p saved
        reed snapshots -p old

        reed authority passwd -p saved --new-password-file saved
        reed -i $order.id identity passwd -p saved --new-password-file saved
        REED_PASSWORD=$phrase reed snapshots
        REED_PASSWORD=$phrase reed -i $order.id snapshots
    done
}

@test "random bytes that start like UTF-16 are taken as they are" {
    printf '\xff\xfe\x00\xd8\x01\x02\x03' >key
    as_1_0_took key >old
    reed -q init -p key
    reed snapshots -p key
    reed snapshots -p old
}

@test "what one would not notice in a passphrase is pointed out, when it is set and when it is wrong" {
    printf '%s' "$phrase" | iconv -f UTF-8 -t UTF-16LE >unmarked
    run -0 reed init -p unmarked
    says "is not UTF-8 text"
    printf 'horse\nuser: ann\n' >lines
    run -0 reed authority passwd -p unmarked --new-password-file lines
    says "several lines"
    printf 'horse \r\n' >spaced
    run -0 reed authority passwd -p lines --new-password-file spaced
    says "ends with a space"
    REED_PASSWORD='horse ' reed snapshots
    run -12 reed snapshots -p lines
    says "The one given has several lines"
    run -12 reed snapshots -p /dev/null
    says "The one given is empty"
}
