# shellcheck disable=SC2154 # the helpers set work and store
load helpers
load looking
load archives

# Nothing here depends on how the repository is reached, so the suite runs once.
setup() {
    begin_test
    reed -q init
}

teardown() {
    end_test
}

# records PATHS TAR_ARGUMENTS...: the snapshot of such an archive has these paths.
records() {
    tar -c "${@:2}" | reed -q backup --from-tar -
    [ "$(reed snapshots --json | jq -r '.[-1].paths | join(" ")')" = "$1" ]
}

@test "an archive without an end, or with bytes after it, is saved with a warning" {
    mkdir data
    noise data/one 10240
    tar -cf whole.tar --format=ustar data
    head -c 11264 whole.tar >endless.tar
    head -c 11300 whole.tar >cut-end.tar
    { cat endless.tar && echo; } >endless-newline.tar
    for archive in endless.tar cut-end.tar endless-newline.tar; do
        run -3 reed backup --from-tar "$archive"
        says "has no end block"
        comes_back data '%Ts'
        [ "$(marked)" = "data/:partial" ]
    done

    { cat whole.tar && echo; } >newline.tar
    { head -c 11776 whole.tar && echo; } | xz >short-end.tar.xz
    { gzip <whole.tar && echo; } >newline.tgz
    { bzip2 <whole.tar && echo; } >newline.tbz
    for archive in newline.tar short-end.tar.xz newline.tgz newline.tbz; do
        run -3 reed backup --from-tar - < <(cat "$archive")
        says "ignored 1 B after the end"
        comes_back data '%Ts'
        [ -z "$(marked)" ]
    done

    noise junk 600K
    run -3 reed backup --from-tar <(cat whole.tar junk)
    says "after the end of the archive"
    [ "$(marked)" = "data/:partial" ]
    cat whole.tar junk | zstd | head -c -3 >cut.tar.zst
    refused cut.tar.zst
    for packer in cat bzip2 lzma; do
        reed backup --from-tar <("$packer" <whole.tar && head -c 100 /dev/zero)
    done
}

@test "a directory is partial if the archive's list of it may be" {
    mkdir -p top/{whole,pattern,large,fault,dots,link,implies/sub,beneath}
    touch top/{whole/a,pattern/a.o,fault/a,dots/a,link/a,implies/sub/a,beneath/a,beneath/b}
    noise top/large/a 2K
    ln top/link/a top/link/b
    tar -cPf odd.tar --no-recursion top top/* top/{whole,pattern,large,fault,dots,link,beneath,implies/sub}/* \
        --transform "s,fault/a,fault/$(printf 'n%.0s' {1..1024})," --transform 's,dots/a,dots/../a,' \
        --transform 's,link/a,link/absent,RSh' --transform 's,beneath/b,beneath/a/b,'
    run -3 reed backup --from-tar odd.tar --exclude '*.o' --exclude-larger-than 1K
    [ "$(marked)" = "$(printf 'top/%s/:partial\n' beneath dots fault implies large link pattern)" ]

    tar -cf incremental.tar -g listed top/whole
    reed -q backup --from-tar incremental.tar
    [ "$(marked)" = "top/whole/:partial" ]

    chmod 700 top/whole
    reed -q backup --from-tar <(tar -c top/whole) --exclude whole --exclude '!a'
    [ "$(marked)" = "top/whole/:not saved" ]
    reed -q restore latest --target out
    [ "$(stat -c %a out/top/whole)" = 700 ]
}

@test "a snapshot records what the archive holds, and not the directories that lead to it" {
    mkdir -p etc/nginx root package/lib srv/a srv/b
    touch etc/nginx/conf root/.profile package/{index,lib/util} srv/{a,b}/file
    records /etc/nginx etc/nginx
    records /root/.profile root/.profile
    records '/package/index /package/lib/util' package/index package/lib/util
    touch package/{1..32}
    records /package package/{1..32} package/lib/util
    records '/etc/nginx /root/.profile /srv/a /srv/b' etc/nginx root/.profile srv/a srv/b
    records '/a /b' -C srv .

    for day in 1 2 3; do
        for site in a b; do
            tar -c "srv/$site" | reed -q backup --from-tar - --tag daily --time "2020-03-0$day 12:00"
        done
    done
    reed -q forget --tag daily --keep-daily 3
    run -0 reed snapshots --json --tag daily
    holds 'length == 6'
}

@test "--as puts the archive's root under a path" {
    mkdir -m 750 site
    echo text >site/first
    ln site/first site/second
    touch site/log
    tar -cf site.tar -C site .
    reed -q backup --from-tar site.tar --as /srv//www/ --exclude /srv/www/log --exclude-if-present www
    [ "$(paths)" = "/srv /srv/www /srv/www/first /srv/www/second" ]
    run -0 reed snapshots --json
    holds '.[0].paths == ["/srv/www"]'
    reed -q restore latest --target out
    [ out/srv/www/first -ef out/srv/www/second ]
    [ "$(stat -c %a out/srv/www) $(cat out/srv/www/second)" = "750 text" ]

    tar -c site/first | reed -q backup --from-tar - --as /opt
    run -0 reed snapshots --json
    holds '.[-1].paths == ["/opt"]'
    run -2 reed backup --from-tar site.tar --as "/$(printf 'n%.0s' {1..1024})"
}

@test "markers leave out their directories, wherever they come in the archive" {
    mkdir -p d/{cache/sub,copy,fake,clone/.git,headed,kept}
    echo 'Signature: 8a477f597d28d172789f06886806bc55' >d/cache/CACHEDIR.TAG
    ln d/cache/CACHEDIR.TAG d/copy/CACHEDIR.TAG
    echo 'Signature: other' >d/fake/CACHEDIR.TAG
    echo 'skip it' >d/headed/.note
    echo 'keep it' >d/kept/.note
    touch d/{copy,fake,clone,headed}/a d/clone/.git/config
    noise d/cache/sub/bulk 1M
    noise d/cache/shared 100K
    ln d/cache/shared d/kept/link
    tar -czf d.tgz --no-recursion d d/* d/*/a d/cache/{sub,sub/bulk,shared} d/kept/link d/*/CACHEDIR.TAG \
        d/*/.note d/clone/.git/config
    flags=(--exclude-caches --exclude-if-present .git --exclude-if-present .note:skip)
    expected=$(printf '/d/%s\n' cache/CACHEDIR.TAG clone/.git/config copy/CACHEDIR.TAG fake/{CACHEDIR.TAG,a} \
        headed/.note kept/{.note,link})

    run -0 reed backup --json --dry-run --from-tar d.tgz "${flags[@]}"
    holds '.files == 8 and .bytes_uploaded < 200000'
    run -0 reed backup --json --from-tar d.tgz "${flags[@]}"
    holds '.files == 8 and .bytes_uploaded < 200000'
    from_file=$(jq -r .snapshot_id <<<"$output")
    [ "$(reed ls --json latest | jq -r '.[] | select(.type == "file") | .path')" = "$expected" ]
    reed dump latest /d/kept/link | cmp - d/cache/shared
    [ "$(marked)" = "$(printf 'd/%s/:partial\n' cache clone copy headed)" ]

    run -0 reed backup --dry-run --from-tar <(cat d.tgz) "${flags[@]}"
    says "these figures include all that is in the 4 marked directories"
    reed -q backup --from-tar <(cat d.tgz) "${flags[@]}"
    run -0 reed diff --json --metadata "$from_file" latest
    holds '. == []'
    [ "$(marked)" = "$(printf 'd/%s/:partial\n' cache clone copy headed)" ]
}

@test "a hard link gets its contents from a member that a pattern leaves out" {
    noise d/first.o 100K
    ln d/first.o d/second.o
    ln d/first.o d/third
    touch d/small
    tar -cf d.tar d/first.o d/second.o d/third d/small
    reed -q backup --from-tar - --exclude '*.o' <d.tar
    [ "$(paths)" = "/d /d/small /d/third" ]
    reed dump latest /d/third | cmp - d/third
    run -3 reed backup --from-tar <(cat d.tar) --exclude '*.o'
    says "skipped d/third: it is a hard link to a file that is excluded"
    reed -q backup --from-tar <(cat d.tar) --exclude-larger-than 1K
    [ "$(paths)" = "/d /d/small" ]
}

@test "attribute names, early times and ACLs come from GNU tar exactly" {
    add_awkward_attributes data
    for flags in '--xattrs --acls' --xattrs; do
        # shellcheck disable=SC2086 # one or two flags
        tar -c $flags data | reed -q backup --from-tar -
        comes_back data
        diff -a <(all_xattrs data) <(all_xattrs out/data)
    done
    tar -c --acls data | reed -q backup --from-tar -
    comes_back data
    diff -a <(all_xattrs data system) <(all_xattrs out/data system)
}

@test "an attribute that libarchive wrote under both its keys is taken once, with its true name" {
    touch file
    # GNU tar would escape the percent signs.
    tar -c --format=pax --pax-option='LIBARCHIVE.xattr.user.a@20b:=dg,SCHILY.xattr.user.a@20b:=v' file |
        sed 's/@20/%20/g' >both.tar
    reed -q backup --from-tar both.tar
    reed -q restore latest --target out
    [ "$(getfattr -d out/file | sed 1d)" = 'user.a b="v"' ]
}

@test "restore --delete mirrors only the directories that an archive has whole" {
    mkdir -p etc/nginx/{sites,logs} out/etc/nginx/{sites,logs}
    touch etc/nginx/{conf,sites/main,logs/access.log}
    touch out/etc/passwd out/etc/nginx/{stale,sites/stale,logs/access.log}
    tar -c etc/nginx | reed -q backup --from-tar - --exclude '*.log'
    reed -q restore latest --target out --delete
    [ "$(cd out/etc && find . -type f | LC_ALL=C sort | paste -sd' ')" = \
        "./nginx/conf ./nginx/logs/access.log ./nginx/sites/main ./passwd" ]
}

@test "a restore leaves alone the directories that an archive or a stream only implies" {
    mkdir -p root out/{root,tmp}
    chmod 700 out/root
    chmod 1777 out/tmp
    touch root/.profile out/{root,tmp}/other
    tar -c root/.profile | reed -q backup --from-tar -
    reed -q restore latest --target out --delete
    echo rows | reed -q backup --stdin --stdin-filename /tmp/db.sql
    reed -q restore latest --target out --delete
    [ "$(stat -c %a out/root out/tmp | paste -sd' ')" = "700 1777" ]
    ls out/root/{.profile,other} out/tmp/{db.sql,other}
}

@test "what an archive says and a snapshot cannot keep is reported" {
    noise big 30K
    echo small >small
    tar -cM -L 20 -f first.tar -f second.tar big small
    run -3 reed backup --from-tar second.tar
    says "continued from another volume"
    [ "$(paths)" = /small ]
    tar -cf defaults.tar --format=pax --pax-option=uid=1234 small
    run -3 reed backup --from-tar defaults.tar
    says "global header"
    tar -cf nfs.tar --format=pax --pax-option='SCHILY.acl.ace:=owner@:rw::allow' small
    run -3 reed backup --from-tar nfs.tar
    says "the ACL of /small"
}

@test "--as overrides a pattern that matches a directory above it" {
    mkdir site
    touch site/index site/x.o
    reed backup --from-tar <(tar -c -C site .) --as /srv/cache/site --exclude cache --exclude '*.o'
    [ "$(paths)" = "/srv /srv/cache /srv/cache/site /srv/cache/site/index" ]
}
