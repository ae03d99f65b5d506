# A restore changes only what the snapshot saved and the user selected. The folder "root" stands for /.
load helpers
load mounts

setup() {
    begin_test
    begin_repository
}

teardown() {
    end_test
}

# in_place FLAGS...: restores the latest snapshot's "root" over itself.
in_place() {
    reed restore "latest:$work/root" --target root "$@"
}

# looks PATH...: what a restore must not change in them.
looks() {
    stat -c '%n %F %a %u %g %i' "$@"
    getfacl -p "$@"
}

@test "directories above the saved paths are left as they are, and made if they are absent" {
    noise root/home/ann/docs/report 1K
    noise root/home/ann/notes 1K
    chmod 751 root/home/ann
    reed backup root/home/ann/docs
    chmod 700 root/home/ann
    setfacl -m u:4321:r-x root/home/ann
    before=$(looks root/home root/home/ann root/home/ann/notes)
    rm -r root/home/ann/docs
    in_place --include report
    in_place --delete
    [ "$(looks root/home root/home/ann root/home/ann/notes)" = "$before" ]
    [ -f root/home/ann/docs/report ]
    reed restore "latest:$work/root" --target out
    [ "$(stat -c %a out/home/ann)" = 751 ]
}

@test "a directory that only holds what was selected is left as it is" {
    noise root/docs/wanted 1K
    noise root/docs/other 1K
    reed backup root
    chmod 500 root/docs
    before=$(stat -c '%a %i' root/docs root/docs/other)
    unprivileged restore "latest:$work/root" --target root --include wanted
    [ "$(stat -c '%a %i' root/docs root/docs/other)" = "$before" ]
    chmod 700 root/docs
    rm -r root/docs
    echo precious >root/docs
    run -1 in_place --include wanted
    says "root/docs: something that is not a directory has its name"
    [ "$(cat root/docs)" = precious ]
}

@test "a directory above the saved paths has its mode even if the restore is killed" {
    load hook
    noise root/home/docs/file 1K
    reed backup root/home/docs
    run -137 with_hook OPEN file 'kill -KILL $HOOK_PID' restore "latest:$work/root" --target out
    reed restore "latest:$work/root" --target out
    [ "$(stat -c %a out/home out/home/docs | xargs)" = "755 755" ]
}

@test "a link above the saved paths stays and is followed, and one within them is replaced" {
    noise root/data/home/ann/docs/file 1K
    mkdir root/elsewhere
    for destination in data/home "$work/root/data/home" elsewhere/../data/./home; do
        ln -sfn "$destination" root/home
        reed backup root/home/ann
        cp root/home/ann/docs/file expected
        mv root/home/ann/docs/file root/home/ann/extra
        rmdir root/home/ann/docs
        ln -s ../../../elsewhere root/home/ann/docs
        in_place --include file --verify
        [ "$(readlink root/home)" = "$destination" ]
        [ ! -L root/data/home/ann/docs ]
        cmp expected root/data/home/ann/docs/file
        [ -z "$(ls root/elsewhere)" ]
        in_place --delete
        [ ! -e root/data/home/ann/extra ]
    done
}

@test "a link that the backup was told to follow stays" {
    noise root/data/file 1K
    ln -s data root/way
    reed backup root/way/
    mv root/data/file expected
    in_place
    [ -L root/way ]
    cmp expected root/data/file
}

@test "an absolute link leads into a target that stands for the root" {
    echo saved | reed backup --stdin --stdin-filename /var/run/note
    mkdir -p root/var root/reed-test-run
    ln -s /reed-test-run root/var/run
    reed restore latest --target root
    [ "$(cat root/reed-test-run/note)" = saved ]
}

@test "no link is followed out of the target" {
    noise root/home/ann/file 1K
    reed backup root/home/ann
    mkdir -p out outside/ann
    echo precious >outside/ann/extra
    for destination in ../outside "$work/outside"; do
        ln -sfn "$destination" out/home
        run -1 reed restore "latest:$work/root" --target out --delete
        says "out/home: it is a symbolic link that leads out of the target"
        [ -L out/home ]
        [ "$(ls outside/ann)" = extra ]
    done
    ln -sfn home out/home
    run -1 reed restore "latest:$work/root" --target out
    says "cannot be followed"
}

@test "a user's link does not steer root's restore into a directory of somebody else" {
    needs_root
    noise root/home/ann/x/cron.d/job 1K
    mkdir root/etc root/home/ann/own
    reed backup root/home/ann/x/cron.d
    rm -r root/home/ann/x
    ln -s ../../etc root/home/ann/x
    chown -hR 1234 root/home/ann
    run -1 in_place
    says "whose owner does not own what it leads to"
    [ -z "$(ls root/etc)" ]
    ln -sfn own root/home/ann/x
    chown -h 1234 root/home/ann/x
    in_place
    [ -f root/home/ann/own/cron.d/job ]
}

@test "two paths that a link makes one never overwrite each other" {
    mkdir -p root/bin root/usr/bin
    echo first >root/bin/tool
    echo second >root/usr/bin/tool
    echo same | tee root/bin/twice root/usr/bin/twice
    reed backup root/bin/* root/usr/bin/*
    mkdir -p out/usr/bin
    ln -s usr/bin out/bin
    run -1 --separate-stderr reed restore "latest:$work/root" --target out --json
    says "out/usr/bin/tool: a link makes it the same path as another file"
    holds '.failed == 1 and .skipped == 1'
    [ "$(cat out/usr/bin/tool)" = first ]
}

@test "the directories that are made up for a stream keep their modes" {
    install -d -m 1777 root/tmp
    echo other >root/tmp/other
    echo dump | reed backup --stdin --stdin-filename /tmp/db.sql
    run -0 reed restore latest --target root --delete
    says "--delete has no effect"
    [ "$(stat -c %a root/tmp)" = 1777 ]
    [ "$(cat root/tmp/db.sql root/tmp/other | xargs)" = "dump other" ]
}

@test "--delete spares the directories from which the backup left something out" {
    for name in whole/a unreadable/secret excluded/a.o large/big marked/.nobackup marked/x shut/inner; do
        noise "root/$name" 1K
    done
    noise root/large/big 9K
    chmod 0 root/unreadable/secret root/shut
    run -3 unprivileged backup root --exclude '*.o' --exclude-larger-than 8K --exclude-if-present .nobackup
    chmod 700 root/shut
    touch root/whole/new root/new
    run -0 --separate-stderr in_place --delete --json
    holds '.deleted == 2 and .not_deleted == 4'
    says "--delete leaves 4 of the paths"
    [ "$(cd root && find . -type f | sort | xargs)" = \
        "./excluded/a.o ./large/big ./marked/.nobackup ./marked/x ./shut/inner ./unreadable/secret ./whole/a" ]
    [ "$(stat -c %a root/shut)" = 700 ]
}

@test "--delete spares what a list of more than 4,096 files did not name" {
    mkdir root
    (cd root && seq 4098 | xargs touch)
    find root -type f >list
    echo precious >root/unlisted
    reed backup --files-from list
    chmod 700 root
    reed restore "latest:$work" --target . --delete --overwrite if-changed
    [ -f root/unlisted ]
    [ "$(stat -c %a root)" = 700 ]
}

@test "--delete does not enter what is mounted, even from the same file system" {
    needs_root
    mkdir -p root/saved
    noise precious/file 1K
    reed backup root
    mkdir root/extra
    mount --bind precious root/extra || skip "cannot mount"
    mount --bind precious root/saved
    run -0 in_place --delete
    says "does not enter root/extra"
    says "does not enter root/saved"
    [ -f precious/file ]
}

@test "with --delete a full directory gives way to a file, even a read-only one" {
    noise root/name 1K
    cp root/name expected
    reed backup root
    rm root/name
    noise root/name/deep/file 1K
    noise root/name/keep.me 1K
    chmod 555 root/name/deep
    run -1 in_place
    says "--delete replaces it"
    run -1 unprivileged restore "latest:$work/root" --target root --delete --exclude '*.me'
    [ "$(ls root/name)" = keep.me ]
    in_place --delete --overwrite never
    [ -f root/name/keep.me ]
    reed restore "latest:$work/root/name" --target root --delete
    cmp expected root/name
}

@test "if-newer keeps a newer file where the snapshot has a directory" {
    noise root/name/file 1K
    reed backup root
    rm -r root/name
    echo newer >root/name
    touch -d '1 hour' root/name
    in_place --overwrite if-newer
    [ "$(cat root/name)" = newer ]
}

@test "a restore does not write into the repository that it reads" {
    served && skip "the repository is elsewhere"
    mkdir -p root/repo
    echo old >root/repo/config
    reed backup root
    run -1 reed restore "latest:$work/root" --target .
    says "it is the repository that is being read"
    reed check
}

@test "a pattern that matches nothing is named" {
    noise 'root/report [final].txt' 1K
    noise root/notes 1K
    reed backup root
    run -0 --separate-stderr reed restore latest --target out --json --include notes \
        --include 'report [final].txt' --exclude typo
    says '--include report [final].txt matches nothing'
    holds '.unmatched_patterns == ["report [final].txt", "typo"] and .files == 1 and .user == "ann"'
    run -0 reed restore latest --target out --include 'report \[final].txt'
    [[ $output != *"matches nothing"* ]]
    says "signed by ann"
    echo '# nothing' >empty
    run -2 reed restore latest --target out --include-file empty
}

@test "a full directory does not give way to a file that is damaged, or whose directory was not saved" {
    noise root/name 1K
    reed backup root
    rm root/name "$store"/containers/*/*
    noise root/name/precious 1K
    run -5 in_place --delete
    echo dump | reed backup --stdin --stdin-filename /name
    run -1 reed restore latest --target root --delete
    run -1 reed restore latest:/name --target root --delete
    [ -f root/name/precious ]
}

@test "a source that is named through a link in another source leaves that link a link" {
    mkdir -p root/app root/v1 root/v2
    echo one >root/v1/conf
    echo two | tee root/v2/conf root/v2/precious
    ln -s ../v1 root/app/current
    run -0 reed backup root/app root/app/current/conf
    says "is saved as $work/root/v1/conf"
    ln -sfn ../v2 root/app/current
    rm root/v1/conf
    in_place --delete
    [ "$(readlink root/app/current)" = ../v1 ]
    [ "$(cat root/v1/conf root/v2/conf root/v2/precious | xargs)" = "one two two" ]
}

@test "an ordinary user comes to a read-only directory twice, and leaves its mode" {
    noise root/a/large 3M
    noise root/a/small 1K
    ln -s a root/b
    reed backup root/a/large root/b/small
    rm root/a/*
    chmod 555 root/a
    unprivileged restore "latest:$work/root" --target root
    [ "$(cd root/a && echo *) $(stat -c %a root/a)" = "large small 555" ]
}
