/* Rekeys that race, pile up or meet damage. */
#include "base/text.h"
#include "client/read/object_reader.h"
#include "crypto/sha256.h"
#include "support/check.h"
#include "support/fixture.h"
#include "support/requests.h"
#include "support/stolen_keys.h"

static status admin_shuts_bob_out(void *context) {
    fixture *l = context;
    return fixture_rekey(l, &l->w->admin, (vault_change){"ann"});
}

static status admin_shuts_bob_out_lazily(void *context) {
    fixture *l = context;
    return fixture_rekey(l, &l->w->admin, (vault_change){"ann", .lazy = true});
}

TEST(of_two_rekeys_at_once_one_wins) {
    OWNED(fixture) l = fixture_new("bob");
    intercept(&l->ann, (interception){OP_PUT_RECORD, admin_shuts_bob_out, l});
    assert_status(fixture_rekey(l, &l->ann, (vault_change){"dept:lab"}), ERR_STALE);
    assert_message("came first");
    assert_int_equal(vault_head(&l->v)->epoch, 2);
    assert_int_equal(vault_head(&l->v)->signer, l->w->admin.self->slot);
    SCOPED(stolen_keys) bob = {0};
    stolen_keys_take(&bob, "bob");
    assert_int_equal(bob.states.n, 0);
    assert_true(fixture_restores(l, "ann"));
    assert_ok(fixture_rekey(l, &l->ann, (vault_change){"dept:lab"}));
    assert_true(fixture_restores(l, "bob"));
}

/* How many of the objects under this one are still sealed in an epoch before the newest. */
static size_t count_old_objects(vault *v, const digest *id) {
    SCOPED(object_reader) src = {v};
    SCOPED(object) o = {0};
    object_view view;
    assert_ok(object_reader_get(&src, id, NULL, &o));
    assert_ok(object_parse(src.batch.pieces.at[0], &view));
    size_t count = view.epoch < vault_head(v)->epoch;
    vec_each (child, &o.objects)
        count += count_old_objects(v, child);
    return count;
}

TEST(a_backup_that_a_rekey_overtakes_commits_nothing_under_the_old_epoch) {
    static const opcode moments[] = {OP_PUT_PACKAGES, OP_PUT_OBJECTS, OP_COMMIT};
    OWNED(fixture) l = fixture_new("bob");
    for (size_t i = 0; i < 2 * COUNT(moments); i++) {
        SCOPED(history) h = {0};
        backup_report report = {0};
        history_item *made;
        assert_int_equal(shell("rm -r data"), 0);
        write_random_file("data/new", 10 + i, 100 * KIB);
        intercept(&l->ann, (interception){moments[i / 2],
                                          i % 2 ? admin_shuts_bob_out : admin_shuts_bob_out_lazily, l});
        assert_ok(backup_path(&l->ann, "lab", "data", &report));
        assert_ok(vault_refresh(&l->v));
        assert_ok(history_add(&h, &l->v));
        assert_ok(history_find(&h, hex_id(&report.snapshot).s, &made));
        assert_int_equal(made->root.epoch, i + 2);
        assert_int_equal(count_old_objects(&l->v, &made->root.summary), 0);
        assert_int_equal(count_old_objects(&l->v, &h.items.at[i].root.summary) > 0, i % 2 == 0);
        assert_true(fixture_restores(l, "ann"));
    }
}

TEST(an_overtaken_backup_still_heals_earlier_snapshots) {
    OWNED(fixture) l = fixture_new("bob");
    backup_report earlier = {0};
    write_random_file("data/large", 2, 2 * MIB);
    assert_int_equal(shell("ls repo/objects/*/* >old-packs"), 0);
    assert_ok(backup_path(&l->ann, "lab", "data", &earlier));
    const digest *first = &earlier.snapshot;
    /* The new pack begins with the recipe of the large file. */
    assert_int_equal(shell("pack=$(ls repo/objects/*/* | grep -vFf old-packs); chmod u+w $pack; "
                           "printf 12345678 | dd of=$pack bs=1 seek=8 conv=notrunc status=none; "
                           "reed -q -i ann.id repair >/dev/null 2>&1; true"),
                     0);
    assert_status(restore_path(&l->ann, "lab", first, "data", "hurt"), ERR_DAMAGED);
    intercept(&l->ann, (interception){OP_PUT_OBJECTS, admin_shuts_bob_out_lazily, l});
    assert_ok(backup_path(&l->ann, "lab", "data", NULL));
    assert_ok(restore_path(&l->ann, "lab", first, "data", "healed"));
    assert_int_equal(shell("diff -r data healed"), 0);
}

TEST(a_new_reader_restores_a_snapshot_from_a_thousand_lazy_epochs_ago) {
    OWNED(fixture) l = fixture_new(NULL);
    SCOPED(rekey_report) report = {0};
    SCOPED(vault) v = {0};
    assert_ok(vault_open(&l->ann, "lab", &v));
    for (int i = 0; i < 1000; i++)
        assert_ok(vault_rekey(&v, &(vault_change){.lazy = true, .new_chain = i == 500}, &report));
    world_add_user(l->w, "cy", "");
    assert_false(fixture_restores(l, "cy"));
    assert_ok(fixture_rekey(l, &l->ann, (vault_change){"cy", .lazy = true}));
    assert_int_equal(vault_head(&l->v)->epoch, 1002);
    assert_true(fixture_restores(l, "cy"));
}

/* No client makes an object this large, but the server takes it from any writer. */
static STATUS put_object_of_size(const vault *v, size_t size, digest *id) {
    SCOPED(object_key) key;
    SCOPED(buf) head = {0};
    SCOPED(buf) body = {0};
    SCOPED(buf) sealed = {0};
    SCOPED(codec) compressor = {0};
    assert_ok(vault_sealing_key(v, &key));
    object_encode(&(object){.kind = OBJECT_RECIPE}, &compressor, &head, &body);
    object_seal(&key, buf_span(&head), buf_span(&body), &sealed);
    size_t padding = size - sealed.n;
    memset(buf_extend(&body, padding), 0, padding);
    digest body_hash = sha256(buf_span(&body));
    head.n -= sizeof body_hash;
    buf_value(&head, body_hash);
    sealed.n = 0;
    object_seal(&key, buf_span(&head), buf_span(&body), &sealed);
    assert_int_equal(sealed.n, size);
    *id = sha256(buf_span(&head));

    SCOPED(buf) fields = {0};
    SCOPED(buf) reply = {0};
    fields_put_object(&fields, vault_head(v), id, buf_span(&sealed));
    return service_call(v->s->storage, &(message){OP_PUT_OBJECTS, .fields = buf_span(&fields)}, &reply);
}

TEST(the_largest_object_is_resealed_when_its_epoch_takes_another_byte) {
    OWNED(fixture) l = fixture_new("bob");
    SCOPED(rekey_report) report = {0};
    SCOPED(vault) v = {0};
    digest id;
    assert_ok(vault_open(&l->ann, "lab", &v));
    assert_int_not_equal(put_object_of_size(&v, 3 * MIB + 1, &id), OK);
    assert_ok(put_object_of_size(&v, 3 * MIB, &id));
    while (vault_head(&v)->epoch < 127)
        assert_ok(vault_rekey(&v, &(vault_change){.lazy = true}, &report));
    for (int i = 0; i < 2; i++) {
        assert_ok(vault_rekey(&v, &(vault_change){0}, &report));
        assert_int_equal(report.unopenable, 0);
        assert_true(report.bytes > 3 * MIB);
    }
    assert_true(fixture_restores(l, "bob"));
}

static void assert_same_files(const raw_files *before, const char *directory) {
    SCOPED(raw_files) now = raw_files_read(directory);
    assert_int_equal(now.n, before->n);
    for (size_t i = 0; i < now.n; i++)
        assert_true(span_equal(buf_span(&now.at[i]), buf_span(&before->at[i])));
}

TEST(after_any_rekey_data_deduplicates_and_no_container_has_changed) {
    static const vault_change changes[] = {
        {.lazy = true}, {"ann"}, {.new_chain = true}, {"ann", "ann", "bob"}};
    OWNED(fixture) l = fixture_new("bob");
    SCOPED(raw_files) containers = raw_files_read("repo/containers");
    assert_true(containers.n > 0);
    for (size_t i = 0; i < COUNT(changes); i++) {
        backup_report report = {0};
        assert_ok(fixture_rekey(l, &l->ann, changes[i]));
        assert_int_equal(shell("rm -rf cache"), 0);
        assert_ok(backup_path(&l->ann, "lab", "data", &report));
        assert_int_equal(report.bytes_uploaded, 0);
        assert_same_files(&containers, "repo/containers");
    }
    SCOPED(session) bob = {0};
    backup_report report = {0};
    assert_ok(world_login(l->w, "bob", NULL, &bob));
    assert_ok(backup_path(&bob, "bob", "data", &report));
    assert_true(report.bytes_uploaded >= 100 * KIB);
    assert_same_files(&containers, "repo/containers");
}

static void damage_files(const char *globs) {
    assert_int_equal(shell("for f in %s; do rm $f && echo damage >$f || exit; done", globs), 0);
}

TEST(a_damaged_key_state_stops_a_re_encryption_and_costs_no_object) {
    OWNED(fixture) l = fixture_new("bob");
    assert_ok(admin_shuts_bob_out_lazily(l));
    assert_int_equal(shell("cp -a repo/keys/vaults saved"), 0);
    damage_files("repo/keys/vaults/*/state/*");
    assert_true(fixture_restores(l, "ann"));
    damage_files("repo/spare/keys/vaults/*/state/*");
    assert_status(fixture_revoke(l, "bob", NULL, false), ERR_DAMAGED);
    assert_int_equal(shell("cp -af saved/. repo/keys/vaults"), 0);
    assert_true(fixture_restores(l, "ann"));
    assert_ok(fixture_revoke(l, "bob", NULL, false));
    assert_true(fixture_restores(l, "ann"));
}

TEST(a_derivation_key_without_a_good_copy_is_replaced) {
    OWNED(fixture) l = fixture_new("bob");
    assert_ok(fixture_rekey(l, &l->ann, (vault_change){.lazy = true}));
    damage_files("repo/keys/derivation/*");
    assert_ok(fixture_rekey(l, &l->ann, (vault_change){.lazy = true}));
    assert_int_not_equal(vault_head(&l->v)->link_kind, LINK_SEALED);
    damage_files("repo/keys/derivation/* repo/spare/keys/derivation/*");
    for (link_kind kind = LINK_SEALED; kind > LINK_NONE; kind--) {
        assert_ok(fixture_rekey(l, &l->ann, (vault_change){.lazy = true}));
        assert_int_equal(vault_head(&l->v)->link_kind, kind);
    }
    assert_true(fixture_restores(l, "bob"));
}

static status endorse_many_more(roster_change *a, const void *count) {
    for (size_t i = 0; i < *(const size_t *)count; i++)
        random_bytes(vec_push(&a->draft->endorsed), sizeof(digest));
    return OK;
}

TEST(endorsements_of_what_is_gone_give_way_when_there_are_many) {
    static const size_t counts[] = {10, 100000};
    OWNED(fixture) l = fixture_new("bob");
    for (size_t i = 0; i < COUNT(counts); i++) {
        SCOPED(roster_change) a = world_roster_change(l->w);
        assert_ok(roster_change_apply(&a, endorse_many_more, &counts[i]));
        fixture_grant(l, "bob", "site:hk");
        assert_ok(i ? fixture_revoke(l, "bob", "site:hk", true) : fixture_revoke(l, "ann", NULL, true));
        /* Ann signed one record and one snapshot. */
        assert_int_equal(l->w->admin.roster->endorsed.n, i ? 2 : 2 + counts[0]);
    }
    assert_true(fixture_restores(l, "bob"));
}

RUN_TESTS(cmocka_unit_test(endorsements_of_what_is_gone_give_way_when_there_are_many),
          cmocka_unit_test(of_two_rekeys_at_once_one_wins),
          cmocka_unit_test(the_largest_object_is_resealed_when_its_epoch_takes_another_byte),
          cmocka_unit_test(a_backup_that_a_rekey_overtakes_commits_nothing_under_the_old_epoch),
          cmocka_unit_test(an_overtaken_backup_still_heals_earlier_snapshots),
          cmocka_unit_test(a_new_reader_restores_a_snapshot_from_a_thousand_lazy_epochs_ago),
          cmocka_unit_test(after_any_rekey_data_deduplicates_and_no_container_has_changed),
          cmocka_unit_test(a_damaged_key_state_stops_a_re_encryption_and_costs_no_object),
          cmocka_unit_test(a_derivation_key_without_a_good_copy_is_replaced))
