/* Repositories that the program makes, read back by a reader that follows docs/format.md. */
#include "crypto/seal.h"
#include "support/checkpoint.h"
#include "support/second_reader.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define PASSPHRASE "correct horse"

static char home[512];

static void run(const char *script) {
    setenv("SCRIPT", script, 1);
    if (system("PATH=$(dirname \"$REED\"):$PATH bash -euo pipefail -c \"$SCRIPT\" >log 2>&1 || ! cat log") !=
        0)
        fail_msg("this failed: %s", script);
}

static int enter_new_directory(void **state) {
    const char *temporary = getenv("TMPDIR");
    (void)state;
    snprintf(home, sizeof home, "%s/reed-test-XXXXXX", temporary ? temporary : "/tmp");
    if (crypto_start() != OK || !mkdtemp(home))
        return -1;
    setenv("XDG_CACHE_HOME", spell("%s/cache", home), 1);
    setenv("XDG_STATE_HOME", spell("%s/state", home), 1);
    setenv("XDG_CONFIG_HOME", spell("%s/config", home), 1);
    setenv("REED_REPO", "repo", 1);
    setenv("REED_PASSWORD", PASSPHRASE, 1);
    return chdir(home);
}

static int remove_directory(void **state) {
    (void)state;
    int result = system(spell("chmod -R u+rwX '%s' && rm -rf '%s'", home, home));
    release_scratch();
    return result || chdir("/");
}

/* Restores the snapshot whose id is in the file of that name, and compares it with data/. */
static page_snapshot restore_and_compare(const page_login *me, const page_vault *v, const char *id_file) {
    run("[ ! -e out ] || { chmod -R u+w out; rm -r out; }");
    page_snapshot s = page_restore(me, v, spell("%.64s", load(id_file).p), "out");
    run("describe() { cd $1; find . -printf '%p %y %m %T@ %n %l\\n' | sort; getfattr -hd *; }; "
        "diff <(describe data) <(describe out$PWD/data); diff -r --no-dereference -x fifo data out$PWD/data");
    return s;
}

#define SAVE(flags, id_file) "reed backup data --json " flags " | jq -r .snapshot_id >" id_file "; "

static void a_team_s_history_is_read_with_the_passphrase_or_an_identity(void **state) {
    (void)state;
    run("mkdir -p data/many data/hollow; cd data; seq 300000 >large; seq 500 >small; echo tiny >$'\\xff'; "
        ": >empty; ln small second; ln -s small link; mkfifo fifo; truncate -s 1M sparse; echo end >>sparse; "
        "(cd many; seq 300 | xargs touch); chmod 2751 large; touch -d '1960-01-02 03:04:05.6' empty; "
        "setfattr -n user.note -v hello small");
    run("reed init --format 1 --chunk-size 2K; reed user add ann --out ann.id; reed user add dan --out "
        "dan.id; "
        "reed user add bob --attr a:1 --attr c:3 --out bob.id; reed user grant dan b:2; "
        "reed -i ann.id vault create lab --policy '(a:1 and dan) or 2 of (a:1, b:2, c:3)' --writers dan; "
        "reed user add web --write-only --vault lab --out web.id");
    run(SAVE("-i dan.id --vault lab --host desk --tag first --time @1000000000", "first"));
    run("reed -i ann.id rekey lab --lazy; reed -i ann.id rekey lab --lazy");
    run("reed upgrade; " SAVE("-i web.id", "second"));
    run("reed user revoke dan --lazy; reed service add keys --role keyd --address 127.0.0.1:1 --out keys.id");

    page_login founder = page_login_with_passphrase(PASSPHRASE);
    page_vault v = page_open_vault(&founder, "lab");
    assert_true(v.wound >= 1 && v.sealed >= 1);
    page_snapshot s = restore_and_compare(&founder, &v, "first");
    assert_string_equal(s.host, "desk");
    assert_string_equal(s.first_tag, "first");
    assert_string_equal(s.first_path, spell("%s/data", home));
    assert_int_equal(s.time, 1000000000);
    for (size_t i = 0; i < 5; i++)
        assert_true(s.kinds[i + 1] && s.tags[i % 4]);

    page_login ann = page_login_with_identity("ann.id", NULL),
               keys = page_login_with_identity("keys.id", NULL);
    assert_int_equal(page_open_vault(&ann, "lab").epochs, v.epochs);
    assert_true(same(keys.oprf_secret, founder.oprf_secret) && !ann.oprf_secret.n);
    assert_string_equal(keys.roster.slots[keys.slot].address, "127.0.0.1:1");

    run("reed service remove keys; echo other >new; reed -i bob.id identity passwd --new-password-file new; "
        "reed authority rotate; reed prune; "
        "reed rekey lab --lazy --policy '(a:1 and ann) or 2 of (a:1, ann, c:3)'");
    page_login bob = page_login_with_identity("bob.id", "other");
    v = page_open_vault(&bob, "lab");
    assert_false(restore_and_compare(&bob, &v, "second").by_reader);
    founder = page_login_with_passphrase(PASSPHRASE);
    assert_int_equal(founder.roster.generation, 2);
    assert_int_equal(page_open_vault(&founder, "lab").epochs, v.epochs);
    page_compare_with_stores(founder.state);

    run("reed user add gus --guest --expires @4000000000 --out gus.id; reed rekey lab --lazy --policy gus");
    page_login gus = page_login_with_identity("gus.id", NULL);
    assert_int_equal(gus.roster.slots[gus.slot].expires, 4000000000);
    assert_true(!gus.oprf_secret.n && !same(gus.chunker_secret, founder.chunker_secret));
    assert_int_equal(page_open_vault(&gus, "lab").epochs, v.epochs + 1);

    run("rm -r repo/{config,journal,starts,keys,snapshots}");
    founder = page_login_with_passphrase(PASSPHRASE);
    v = page_open_vault(&founder, "lab");
    restore_and_compare(&founder, &v, "second");
}

static void all_that_version_2_adds_is_where_the_page_says(void **state) {
    (void)state;
    run("mkdir -p data/a/b data/hollow data/many; cd data; for n in $(seq 300); do seq $n $((n + 99)) "
        ">many/$n; done; "
        "seq 500 >a/b/first; seq 600 >a/second; cp a/b/first a/third; echo tiny >a/tiny; seq 900000 | gzip "
        "-1 >large; "
        "setfacl -m u:root:r a/tiny; cd ..; reed init");
    run("TZ=XXX+3:30 reed backup data gone --json >result || [ $? = 3 ]; jq -r .snapshot_id result >id");
    page_login me = page_login_with_passphrase(PASSPHRASE);
    page_vault v = page_open_vault(&me, "admin");
    page_snapshot s = restore_and_compare(&me, &v, "id");
    assert_true(s.version == 2 && s.has_zone && s.zone == -12600 && s.incomplete && !s.stands_in);
    assert_string_equal(s.first_missing, spell("%s/gone", home));
    assert_true(s.nested_directories >= 2 && s.tags[5] && s.tags[6] && s.tags[7]);
    assert_non_null(strstr(s.remarks, "tiny: user 0 is root\n"));
    assert_non_null(strstr(s.remarks, spell("%s: marks 3\n", strrchr(home, '/') + 1)));

    run("reed tag latest --add new; reed snapshots --json | jq -r '.[].id' >id");
    me = page_login_with_passphrase(PASSPHRASE);
    v = page_open_vault(&me, "admin");
    s = restore_and_compare(&me, &v, "id");
    assert_true(s.stands_in && s.first_signer == me.slot && s.first_received >= s.time && s.zone == -12600);
    page_compare_with_stores(me.state);
}

/* An archive can have what the files of an ordinary user cannot. */
static void inode_flags_and_skipped_names_are_where_the_page_says(void **state) {
    (void)state;
    run("mkdir data; echo text >data/a; ln data/a data/b; seq 100 >data/log; "
        "tar -cf all.tar --format pax --pax-option SCHILY.fflags:=nodump --sort name data; "
        "tar --delete -f all.tar data/a; reed init; "
        "reed backup --from-tar all.tar --json >result || [ $? = 3 ]; jq -r .snapshot_id result >id");
    page_login me = page_login_with_passphrase(PASSPHRASE);
    page_vault v = page_open_vault(&me, "admin");
    page_snapshot s = page_restore(&me, &v, spell("%.64s", load("id").p), "out");
    assert_int_equal(s.kinds[7], 1);
    assert_string_equal(s.remarks, ": marks 3\ndata: flags 4\ndata: skipped b\nlog: flags 4\n");
}

static void layers_of_rosters_are_read_after_rosters_of_version_1(void **state) {
    (void)state;
    run("mkdir data; seq 1000 >data/file; reed init --format 1; reed user add $(seq -f m%g 40) --attr a:1 "
        "--out-dir .; "
        "reed upgrade; reed -i m1.id vault create lab --policy m2");
    run("reed -i m1.id backup data --vault lab; reed user revoke m1 --attr a:1 --lazy; reed user add ann "
        "--attr b:2 --out ann.id; "
        "reed user replace m2 --out next.id --lazy; reed user revoke m1 --transfer-to ann");
    page_login ann = page_login_with_identity("ann.id", NULL);
    page_login next = page_login_with_identity("next.id", NULL);
    assert_true(ann.roster.version == 2 && ann.roster.bases >= 1 && ann.roster.slots[1].removed);
    assert_int_equal(next.roster.slots[next.slot].id, 2);
    assert_int_equal(page_open_vault(&ann, "lab").epochs, page_open_vault(&next, "lab").epochs);
}

/* Logging in as a key manager holds its share against the commitments. */
static void shares_fit_their_commitments_in_whole_rosters_and_in_layers(void **state) {
    (void)state;
    run("reed init; for n in 1 2 3; do reed service add k$n --role keyd --address 127.0.0.1:1 --out k$n.id; "
        "done; "
        "reed service threshold 3 --despite-unreachable");
    page_login first = page_login_with_identity("k1.id", NULL);
    assert_true(first.roster.threshold == 3 && first.roster.bases == 0);
    assert_false(same(first.oprf_secret, page_login_with_passphrase(PASSPHRASE).oprf_secret));

    run("reed user add $(seq -f m%g 40) --out-dir .; "
        "reed service add k4 --role keyd --address 127.0.0.1:1 --out k4.id; reed user add ann --out ann.id");
    page_login last = page_login_with_identity("k4.id", NULL);
    assert_true(last.roster.threshold == 3 && last.roster.bases > 0);
    assert_same(last.roster.oprf_public, first.roster.oprf_public);
    assert_false(same(page_login_with_identity("k1.id", NULL).oprf_secret, first.oprf_secret));
}

/* A checkpoint is reed's own account of the state, which the reader holds against the one that it derives. */
static const page_state *run_and_follow(const char *script) {
    run(script);
    assert_int_equal(make_checkpoint("repo"), OK);
    const page_state *s = page_read_journal();
    assert_true(s->checkpoints > 0);
    return s;
}

static void every_kind_of_change_has_the_effect_that_the_page_says(void **state) {
    (void)state;
    run_and_follow("mkdir data; seq 100000 >data/kept; seq 7 7 700000 >data/gone; reed init --keys chunk; "
                   "reed user add ann --out ann.id; reed user add bob --out bob.id; "
                   "reed -i ann.id vault create lab --policy bob --writers bob");
    run(SAVE("-i bob.id --vault lab", "old") "rm data/gone");
    run(SAVE("-i ann.id --vault lab", "id"));
    run_and_follow(SAVE("-i bob.id", "bobs"));

    /* A backup that fails after it has stored something leaves its run behind. */
    run("echo 'count() { find repo/containers -type f | wc -l; }; enough=$(($(count) + 2)); "
        "while [ $(count) -lt $enough ]; do head -c 1M /dev/urandom; done; exit 1' >producer; "
        "if reed -i ann.id backup --vault lab --stdin-from-command -- sh producer; then false; fi");
    /* Under a new secret, a small package would heal by a substitution, and nothing would clear a suspect. */
    run_and_follow("reed user revoke bob --keep-oprf; reed -i ann.id rekey lab");
    run("mkdir -p repo/containers/00; echo stray >repo/containers/00/$(printf %032d 0)");
    const page_state *s =
        run_and_follow("reed -i ann.id forget --vault lab $(cat old); reed prune --abandon-after 0s");
    page_compare_with_stores(s);

    /* A backup heals the first damage while it is suspect. Another vault's heals the second once it is lost.
     */
    const char *damage = "for file in repo/containers/*/*; do chmod u+w $file; "
                         "printf rot | dd of=$file bs=1 seek=9 conv=notrunc; done; "
                         "if reed check --read-data; then false; fi";
    run_and_follow(damage);
    run_and_follow(SAVE("-i ann.id --vault lab", "id"));
    run_and_follow(spell("%s; reed repair || [ $? = 5 ]", damage));
    s = run_and_follow(SAVE("", "admins") "reed prune");
    page_compare_with_stores(s);

    /* The new line counts the lost packages as empty, so healing them changes the vault's used bytes. */
    run("rm repo/{,spare/}journal/0000000/0000000003 repo/checkpoints/* repo/containers/*/*; "
        " reed recover || [ $? = 5 ]");
    const page_state *first_line = s;
    s = run_and_follow(SAVE("-i ann.id --vault lab", "id") "reed prune --abandon-after 0s");
    assert_true(s->line_start > first_line->newest_entry);
    page_compare_with_stores(s);
    /* Other tests have the later kinds. */
    for (size_t kind = 1; kind <= 24; kind++)
        if (!first_line->changes[kind] && !s->changes[kind])
            fail_msg("no entry has a change of kind %zu", kind);
    page_login ann = page_login_with_identity("ann.id", NULL);
    page_vault v = page_open_vault(&ann, "lab");
    restore_and_compare(&ann, &v, "id");
}

static void check_suspension(const page_login *me, const page_row *row, uint64_t sequence, uint64_t purpose) {
    const page_roster *roster = &me->roster;
    octets whole = row->b[SUSPENSION_BYTES], in = whole;
    get_header(&in, "RSUS");
    assert_same(get_bytes(&in, 32), me->repository);
    assert_int_equal(get_var(&in), row->n[SUSPENSION_SLOT]);
    uint64_t roster_number = get_var(&in);
    assert_int_equal(get_var(&in), sequence);
    assert_int_equal(row->n[SUSPENSION_ORDINAL], roster_number << 32 | sequence);
    uint64_t signer = get_var(&in);
    assert_true(signer < roster->slot_count && roster->slots[signer].is_admin);
    get_recent_time(&in);
    assert_int_equal(get_var(&in), purpose);
    assert_int_equal(get_var(&in), purpose == 4);
    if (purpose == 4)
        assert_string_equal(get_text(&in), "dept:lab");
    octets statement = consumed(whole, in);
    check_signature(roster->slots[signer].sign_key, "reed suspension", statement, get_bytes(&in, 64));
    check_signature(roster->root, "reed suspension root", statement, get_bytes(&in, 64));
    get_end(&in);
}

static void suspensions_and_lifts_are_what_the_page_says(void **state) {
    (void)state;
    const page_state *s = run_and_follow("reed init; reed user add ann bob --attr dept:lab --out-dir .; "
                                         "reed user revoke bob --attr dept:lab; reed user suspend bob");
    page_login ann = page_login_with_identity("ann.id", NULL);
    static const uint64_t purposes[] = {4, 0, 1};
    assert_int_equal(s->tables[SUSPENSIONS].count, 3);
    for (size_t i = 0; i < 3; i++)
        check_suspension(&ann, &s->tables[SUSPENSIONS].rows[i], i + 1, purposes[i]);
}

static void retired_and_lost_bundles_are_read_through_their_substitutions(void **state) {
    (void)state;
    const char *fill = "for n in $(seq 10 29); do seq $n $n $((n * 200)) >data/$n; done";
    run(spell("reed init; mkdir data; %s; " SAVE("", "all") "rm data/2?; " SAVE("", "id"), fill));
    const page_state *s = run_and_follow("reed forget $(cat all); reed prune --compact");
    assert_true(s->changes[25] == 1 && s->changes[26] == 1);
    page_compare_with_stores(s);
    page_login me = page_login_with_passphrase(PASSPHRASE);
    page_vault v = page_open_vault(&me, "admin");
    assert_true(restore_and_compare(&me, &v, "id").kinds[6] > 0);

    /* The new bundle is lost, and a backup heals it with another. */
    run_and_follow(SAVE("", "again") "rm repo/containers/*/*; reed repair; mv data kept; cp -a kept data; "
                                     "seq 500 >data/more; reed backup data; rm -r data; mv kept data");
    me = page_login_with_passphrase(PASSPHRASE);
    restore_and_compare(&me, &v, "id");

    /* A host has no cache of the vault, and so uploads the first bundle again. */
    s = run_and_follow(spell("%s; reed user add web --write-only --vault admin --out web.id; "
                             "reed -i web.id backup data; reed prune",
                             fill));
    assert_int_equal(s->changes[25], 2);
    page_compare_with_stores(s);
}

/* Returns how many packages the founder unmasks to restore the snapshot from lab. */
static size_t count_wrapped(void) {
    page_login me = page_login_with_passphrase(PASSPHRASE);
    page_vault v = page_open_vault(&me, "lab");
    page_compare_with_stores(me.state);
    return restore_and_compare(&me, &v, "id").wrapped;
}

static void a_wrapped_vault_is_read_with_the_passphrase(void **state) {
    (void)state;
    run("mkdir data; seq 100000 >data/kept; seq 7 7 7000000 | gzip -1 >data/gone; reed init; "
        "reed user add ann --out ann.id; reed -i ann.id vault create lab; reed -i ann.id backup data");
    run(SAVE("-i ann.id --vault lab", "old") "rm data/gone; " SAVE("-i ann.id --vault lab", "id"));
    const page_state *s = run_and_follow("reed -i ann.id rekey lab --data");
    assert_true(s->changes[27] > 0 && s->changes[28] == 2);
    const page_row *rekey = &s->tables[DATA_REKEYS].rows[0];
    assert_true(rekey->n[DATA_REKEY_EPOCH] == 2 && !rekey->n[DATA_REKEY_UNFINISHED]);
    size_t wrapped = count_wrapped();
    assert_true(wrapped > 0);

    /* Damage to the shared copies counts only for the vault that still reads them. */
    run_and_follow("for file in repo/containers/*/*; do chmod u+w $file; "
                   "printf rot | dd of=$file bs=1 seek=9 conv=notrunc; done; "
                   "if reed check --read-data; then false; fi");
    run_and_follow("rm repo/containers/*/*; reed repair || [ $? = 5 ]");

    /* A second layer replaces the first, a prune moves it, and the reader unwinds to its epoch. */
    run_and_follow("reed rekey lab --data; seq 3 3 30000 >data/new; " SAVE("-i ann.id --vault lab", "id"));
    run_and_follow("reed -i ann.id forget --vault lab $(cat old) --prune; reed -i ann.id rekey lab");
    assert_int_equal(count_wrapped(), wrapped);
}

static void check_writer(const char *flags, bool key_per_chunk) {
    run(spell("rm -rf repo data; mkdir data; seq 30000 >data/a; seq 7 7 70000 | gzip >data/b; "
              "reed init --format 1 --chunk-size 2K --segment-size 16K %s; " SAVE("", "id"),
              flags));
    page_login me = page_login_with_passphrase(PASSPHRASE);
    page_vault v = page_open_vault(&me, "admin");
    page_snapshot s = restore_and_compare(&me, &v, "id");
    page_compare_with_stores(me.state);
    assert_true(s.by_reader && me.roster.chunk_size == 2048 && me.roster.segment_size == 16384);
    size_t chunks = 0, keys = page_check_keys(&me, &s);
    for (const char **path = matching("data/*"); *path; path++)
        for (octets rest = load(*path); rest.n > 128; chunks++)
            assert_same(s.chunks[chunks].bytes, get_bytes(&rest, page_cut(&me, rest)));
    assert_int_equal(chunks, s.chunk_count);
    assert_in_range(keys, key_per_chunk ? chunks : 5, key_per_chunk ? chunks : chunks / 2);
}

static void chunks_and_keys_are_what_the_page_says_under_every_setting(void **state) {
    (void)state;
    check_writer("", false);
    check_writer("--chunker rabin --scheme basic --keys chunk --oprf rsa", true);
    check_writer("--chunker fixed --keys chunk --compression none --no-padding --single-writer", true);
}

static void a_mirror_is_read_as_of_its_head(void **state) {
    (void)state;
    run("mkdir data; seq 9000 >data/a; reed init; reed backup data; reed mirror copy; seq 7000 >data/b");
    run(SAVE("", "id") "reed rekey admin; reed mirror copy; mv repo live; mv copy repo");
    page_compare_with_stores(page_read_journal());

    run("reed -r live forget $(cat id); cp -rn live/journal repo; cp -rn live/spare/journal repo/spare");
    page_login me = page_login_with_passphrase(PASSPHRASE);
    page_vault v = page_open_vault(&me, "admin");
    restore_and_compare(&me, &v, "id");
}

static void a_dispersal_has_the_blobs_of_a_plain_store(void **state) {
    (void)state;
    run("mkdir data; seq 90000 >data/a; reed init; reed backup data; seq 7000 >data/b; "
        "reed move --need 3 $(seq -f '--data-store site%g' 5)");
    run(SAVE("", "id") "rm -r site1; reed recover || [ $? = 3 ]; reed repair");
    page_join_sites("site?");
    page_login me = page_login_with_passphrase(PASSPHRASE);
    page_vault v = page_open_vault(&me, "admin");
    restore_and_compare(&me, &v, "id");
    page_compare_with_stores(me.state);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_dispersal_has_the_blobs_of_a_plain_store, enter_new_directory,
                                        remove_directory),
        cmocka_unit_test_setup_teardown(a_mirror_is_read_as_of_its_head, enter_new_directory,
                                        remove_directory),
        cmocka_unit_test_setup_teardown(a_team_s_history_is_read_with_the_passphrase_or_an_identity,
                                        enter_new_directory, remove_directory),
        cmocka_unit_test_setup_teardown(all_that_version_2_adds_is_where_the_page_says, enter_new_directory,
                                        remove_directory),
        cmocka_unit_test_setup_teardown(inode_flags_and_skipped_names_are_where_the_page_says,
                                        enter_new_directory, remove_directory),
        cmocka_unit_test_setup_teardown(layers_of_rosters_are_read_after_rosters_of_version_1,
                                        enter_new_directory, remove_directory),
        cmocka_unit_test_setup_teardown(shares_fit_their_commitments_in_whole_rosters_and_in_layers,
                                        enter_new_directory, remove_directory),
        cmocka_unit_test_setup_teardown(every_kind_of_change_has_the_effect_that_the_page_says,
                                        enter_new_directory, remove_directory),
        cmocka_unit_test_setup_teardown(suspensions_and_lifts_are_what_the_page_says, enter_new_directory,
                                        remove_directory),
        cmocka_unit_test_setup_teardown(retired_and_lost_bundles_are_read_through_their_substitutions,
                                        enter_new_directory, remove_directory),
        cmocka_unit_test_setup_teardown(a_wrapped_vault_is_read_with_the_passphrase, enter_new_directory,
                                        remove_directory),
        cmocka_unit_test_setup_teardown(chunks_and_keys_are_what_the_page_says_under_every_setting,
                                        enter_new_directory, remove_directory)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
