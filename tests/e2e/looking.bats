# shellcheck disable=SC2016,SC2154 # jq has variables too; the helpers set work and store
load helpers
load looking

setup() {
    begin_test
    begin_repository
}

teardown() {
    end_test
}

@test "ls and find list what is there, without any file's data" {
    make_tree data
    add_odd_names data/odd
    chmod 4750 data/docs/tiny
    touch -d '2020-02-03 04:05:06.5' data/docs/tiny
    first=$(save data --tag old)
    echo more >data/docs/NOTES.TXT
    second=$(save data)
    lose_all_data

    run -0 reed ls --json latest
    holds --argjson count "$(find data -mindepth 1 -printf . | wc -c)" --arg top "$work/data/" \
        'map(select(.path | startswith($top))) | length == $count'
    holds 'map({(.name): .}) | add | .large.size == 3145728 and .link.target == "docs/tiny" and
        .hollow.type == "dir" and .tiny.mode == 2536 and (.tiny.mtime | startswith("2020-02-03T04:05:06.5"))'
    holds 'any(.name_base64 == "/w==") and any(.name == "new\nline\u001b[31m") and any(.target_base64 == "dG//")'
    run -0 reed ls latest "$work/data"
    [ "$output" = "$(printf "$work/data%s\n" '' /docs /empty /hollow /large /link /odd)" ]
    # Release 1.0's server means format 1, which has no names.
    if [ -z "${REED_SERVICES-}" ]; then by_name=yes; fi
    run -0 reed ls -l "${first:0:6}:$work" data --recursive
    says "-rwsr-x--- $(printf '%5s %5s' "$(id -u ${by_name:+-n})" "$(id -g ${by_name:+-n})")            5 2020-02-03 04:05:06 $work/data/docs/tiny"
    says 'odd-link -> to\xff'
    says 'new\x0aline\x1b[31m'
    run -1 reed ls latest --tag old "$work/data/docs/NOTES.TXT"
    says "the snapshot has no"
    run -1 reed ls latest "$work/data/link/below"
    run -2 reed ls yesterday
    run -1 reed ls 0123456789abcdef

    run -0 reed find --json '*.txt'
    holds --arg a "$first" --arg b "$second" \
        'map([.snapshot_id, .vault, .name]) == [[$a, "ann", "numbers.txt"], [$b, "ann", "numbers.txt"]]'
    run -0 reed find --json --ignore-case --snapshot latest '*.txt' "$work/**/tiny"
    holds 'map(.name) == ["NOTES.TXT", "numbers.txt", "tiny"]'
    run -0 reed find --tag old $'\xff' 'new?line*'
    [ "${#lines[@]}" = 2 ]
    says "$work/data/odd/\\xff"
    [[ $output == "${first:0:8} "* && $output != *$'\e'* ]]
    run -0 reed find --json nothing
    holds '. == []'
    run -2 reed find '[a'

    admin -q user add bob --out bob.id
    run -4 as bob ls latest --vault ann
    run -0 as bob find --json '*'
    holds '. == []'
}

@test "diff names each kind of change, without any file's data" {
    make_tree data
    add_odd_names data/odd
    first=$(save data)
    printf X | dd of=data/large bs=1 seek=2000000 conv=notrunc status=none
    echo TINY >data/docs/tiny
    touch -d 2001-01-01 data/docs/small
    rm data/empty data/odd/$'\xff'
    mkdir data/empty
    echo new >data/empty/$'in\nside'
    ln -sfn large data/link
    reed -q backup data
    reed -q vault create other
    copy=$(save data --vault other)
    lose_all_data

    run -0 reed diff "$first:$work/data" "latest:$work/data"
    [ "${output//$work\/data/}" = 'M  /docs/tiny
T  /empty/
+  /empty/in\x0aside
M  /large
M  /link
-  /odd/\xff
1 added, 1 removed, 4 changed' ]
    run -0 reed diff --json --metadata latest "$first"
    holds 'any(.name == "small" and .change == "metadata") and any(.name_base64 == "/w==" and .change == "added")
        and any(.name == "in\nside" and .change == "removed") and all(.name != "numbers.txt")'
    run -0 reed diff --json latest "$copy"
    holds '. == []'
    run -0 reed diff "latest:$work/data/hollow" "latest:$work/data/empty"
    says '+  /in\x0aside'
    run -1 reed diff latest "latest:/missing"
}

@test "dump writes a file's bytes, and a directory as an archive that tar restores exactly" {
    make_tree data
    add_odd_names data/odd
    sparse data/sparse
    truncate -s 1M data/all-hole
    ln data/large data/second-name
    mkdir -p "data/$(printf 'long%.0s' {1..60})/$(printf 'name%.0s' {1..60})"
    setfattr -n user.note -v 0x00ff data/docs/tiny
    setfacl -m u:12345:r data/docs/small
    reed -q backup data

    for name in large docs/tiny empty sparse all-hole odd/$'\xff'; do
        reed dump latest "$work/data/$name" | cmp - "data/$name"
    done
    reed dump "latest:$work/data/sparse" >copy
    cmp copy data/sparse
    [ "$(stat -c %b copy)" -lt 2048 ]
    run -1 reed dump latest "$work/data/link"
    says "symbolic link to docs/tiny"
    run -1 bash -c "reed dump latest $work/data >/dev/full"
    says "No space left"

    reed dump latest "$work/data" >data.tar
    [ "$(stat -c %s data.tar)" -lt 4000000 ]
    mkdir out
    tar -xpf data.tar -C out --xattrs --acls --warning=no-unknown-keyword
    same_tree data "out$work/data" '%T@ %n'
    [ "$(getfattr -e hex -n user.note "out$work/data/docs/tiny" | sed -n 2p)" = user.note=0x00ff ]
    getfacl -n "out$work/data/docs/small" | grep -x 'user:12345:r--'

    before=$(reed snapshots --json | jq -r '.[0].id')
    reed -q backup --from-tar data.tar
    run -0 reed diff --json --metadata "$before:$work/data" "latest:$work/data"
    holds '. == []'

    lose_all_data
    run -5 reed dump latest "$work/data/large"
    says "large is damaged"
    run -5 bash -c "reed dump latest $work/data >cut.tar"
    run ! reed backup --from-tar cut.tar
}

@test "each fetches only what it needs" {
    noise data/huge 8M
    noise data/wanted/file 100K
    mkdir data/many
    noise bulk 6M
    split -b 400 -a 4 bulk data/many/
    first=$(save data)
    echo new >data/wanted/new
    reed -q backup data
    [ "$(size_of "$store/objects")" -gt 700000 ]

    run ! reads_under 8000000 reed dump latest "$work/data/huge"
    reads_under 350000 reed dump latest "$work/data/wanted/file"
    cmp output data/wanted/file
    reads_under 250000 reed dump latest "$work/data/many/acaa"
    reads_under 250000 reed ls latest "$work/data"
    reads_under 450000 reed find "$work/data/wanted/*"
    reads_under 450000 reed diff "$first" latest
}
